"""What users of other tools ask for and this one does not do, refused in their own words."""

import re

from kernrisk.base.errors import InputError, Option

SURVEY_WEIGHTS = re.compile(
    r"(survey|svy|sampl(e|ing)|samp|design|final|post|person|p|ip|ipt|llcp|per|pers)(weight|wg?t)s?"
    r"|wt(mec|int|fa)\w*|iptw|ipw"
)
_SMOOTHS = ("s", "te", "ti", "t2", "lo", "gp", "Matern")
_SPLINES = ("ns", "rcs", "cr", "cc", "pspline")


def cases_alone(finding: str) -> InputError:
    return InputError(
        f"{finding} Cases alone cannot be mapped. Add controls, or count them by area with a ",
        Option("population"),
        ". To test whether dated cases bunch, use `kernrisk scan` with ",
        *(Option("time"), ", and with any column of counts as its ", Option("formula"), "."),
    )


def survival_times(finding: str) -> InputError:
    return InputError(
        f"{finding} Survival times (time-to-event outcomes) are not offered. Use the event alone "
        "as the outcome, or count events among person-years with ",
        Option("population"),
        ".",
    )


def survey_weights(finding: str = "") -> InputError:
    return InputError(
        f"{finding} Survey weights are not offered: the tests would take them for numbers of "
        "people. Put the variables of the sampling design in the formula. If the numbers do count "
        "people, use cbind(cases, controls) or ".lstrip(),
        Option("population"),
        ".",
    )


def random_effects() -> InputError:
    return InputError(
        "Random effects, such as (1 | site), are not offered. For records that are not "
        "independent, name the column with ",
        *(Option("unit"), " or ", Option("cluster"), "; for matched sets, write strata(site)."),
    )


def refuse_foreign_call(name: str, arguments: str) -> None:
    """Raise if the function is another tool's, and say what takes its place here."""
    call = f"{name}({arguments})"
    if name == "Surv":
        raise survival_times(f"The formula has {call}.")
    if name in ("weights", "weight", "svydesign"):
        raise survey_weights(f"The formula has {call}.")
    if name in _SMOOTHS:
        variables = re.sub(r"\w+\s*=.*", "", arguments).strip(", ")
        curve = "" if "," in variables else f" For a covariate, write bs({variables}, df=4)."
        raise InputError(
            f"Drop {call} from the formula: the smooth of place is built in, as is that of time "
            "with ",
            Option("time"),
            f".{curve}",
        )
    if name in _SPLINES:
        raise InputError(f"A formula cannot call {name}(). For a curve, write bs(age, df=4).")
    if name == "relevel":
        raise InputError("To choose a reference level, write C(level, Treatment('High')).")
    if name == "offset":
        raise InputError(
            "An offset goes in the formula of a table's fit, added as a term of its own: "
            "'cases ~ age + offset(log(expected))'."
        )
    if name == "trials":
        raise InputError(
            f"A formula cannot hold {call}. For counts of cases, drop it and name the people or "
            "person-years at risk with ",
            Option("population"),
            ".",
        )
    if name in ("cluster", "frailty"):
        raise InputError(f"Drop {call} from the formula, and give ", Option("cluster"), ".")
    if name == "strata":
        raise InputError(
            "Matched sets go in the formula of a table's fit, as a term of their own that names "
            "columns: 'case ~ exposed + strata(pair)'."
        )
