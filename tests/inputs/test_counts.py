"""Offsets, expected counts, suppressed counts and idle options are read as they are meant."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from kernrisk import InputError
from kernrisk.inputs.example import example_areas
from kernrisk.inputs.options import Reading
from kernrisk.inputs.records import load_records
from kernrisk.inputs.time.periods import number_periods
from kernrisk.model import Estimates, Sample, fit_logistic
from kernrisk.model.censored import complete_counts
from kernrisk.results.uncertainty import allow_for_design

DISTRICTS = example_areas(80)
TABLE = pd.DataFrame(DISTRICTS.drop(columns="geometry")).assign(
    x=DISTRICTS.centroid.x, y=DISTRICTS.centroid.y, logE=np.log(DISTRICTS["expected"]), years=2
)
SMALL = TABLE["cases"] < 15


def read(table=TABLE, formula="cases ~ deprivation", **options):
    cautions = []
    return load_records(table, formula, Reading(**options), False, cautions), cautions


def withheld(mark, table=TABLE):
    return table.assign(cases=table["cases"].astype(object).mask(SMALL, mark))


@pytest.mark.parametrize(
    ("terms", "scale"),
    [
        ("deprivation + offset(log(expected))", 1),
        ("offset(logE) + deprivation", 1),
        ("deprivation + stats::offset( np.log(`population` / 1e9) )", 2e-6),
        ("offset(log(population)) + deprivation + offset(log(years))", 4000),
        ("deprivation + offset(log(expected * years) + 1)", 2 * np.e),
    ],
)
def test_an_offset_is_expected_counts_on_any_scale(terms, scale):
    plain = fit_logistic(read(expected="expected")[0].sample)
    records, cautions = read(formula=f"cases ~ {terms}")
    assert not cautions
    np.testing.assert_allclose(records.expected, scale * TABLE["expected"][records.positions])
    shifted = plain.coefficients - [np.log(scale), 0]
    np.testing.assert_allclose(fit_logistic(records.sample).coefficients, shifted, atol=1e-5)


def test_a_row_that_expects_no_case_adds_nothing():
    empty = pd.concat([TABLE, TABLE[:1].assign(cases=0, expected=0, x=50)])
    fits = [
        fit_logistic(read(t, "cases ~ offset(log(expected))")[0].sample) for t in (TABLE, empty)
    ]
    assert fits[0].coefficients == pytest.approx(fits[1].coefficients)


@pytest.mark.parametrize(
    ("cells", "formula", "options", "message"),
    [
        ({"expected": 0}, "cases ~ 1", {"expected": "expected"}, "expects none in row 3"),
        ({"expected": -1}, "cases ~ 1", {"expected": "expected"}, "negative in row 3"),
        ({"expected": -1}, "cases ~ offset(log(expected))", {}, "without a value in row 3"),
        (
            {"expected": np.nan},
            "cases ~ offset(log(expected))",
            {},
            "'expected' is missing in row 3",
        ),
        ({}, "cases ~ offset(population)", {}, r"write offset\(log\(E\)\)"),
        ({"expected": 3}, "cases ~ offset(expected / 10)", {}, r"write offset\(log\(E\)\)"),
        ({}, "cases ~ deprivation:offset(logE)", {}, "a term of its own"),
        ({}, "cases ~ offset(logE)", {"expected": "expected"}, "not both"),
        ({}, "cases ~ 1", {"population": "expected"}, "name it with `expected`"),
        ({"cases": np.nan}, "cases ~ 1", {"expected": "expected"}, "suppressed.*biases the map"),
        ({"cases": -9}, "cases ~ 1", {"expected": "expected"}, "negative.*suppressed='1-4'"),
        ({}, "cases ~ offset(log10(expected))", {}, "natural logarithm"),
        ({}, "~ 1", {}, "kernrisk scan"),
    ],
)
def test_bad_expected_counts_are_refused(cells, formula, options, message):
    table = TABLE.astype({"cases": float})
    table.loc[2, list(cells)] = list(cells.values())
    with pytest.raises(InputError, match=message):
        read(table, formula, **options)


@pytest.mark.parametrize(
    ("mark", "option", "limits"),
    [
        ("<15", None, (0, 14)),
        ("≤ 14", None, (0, 14)),
        ("1–14", None, (1, 14)),
        ("fewer than 15", "1-14", (1, 14)),
        ("Suppressed", None, (0, TABLE["cases"][~SMALL].min() - 1)),
        ("n<15*", None, (0, 14)),
        ("14 or fewer deaths", None, (0, 14)),
        ("Between 1 and 14", None, (1, 14)),
        ("not for release", "1-14", (1, 14)),
        ("14-Jan", "1-14", (1, 14)),
        ("*", "2 to 14", (2, 14)),
        (None, 15, (0, 14)),
        (-9, "<15", (0, 14)),
    ],
)
def test_a_withheld_count_is_drawn_within_its_range(mark, option, limits):
    records, (caution,) = read(withheld(mark), population="population", suppressed=option)
    hidden, drawn = records.censoring.hidden, records.sample.outcome
    assert f"{SMALL.sum()} count(s)" in caution and "from {} to {}".format(*limits) in caution
    np.testing.assert_array_equal(hidden, SMALL[records.positions])
    np.testing.assert_array_equal(drawn[~hidden], TABLE["cases"][records.positions][~hidden])
    assert limits[0] <= drawn[hidden].min() and drawn[hidden].max() <= limits[1]
    backwards = read(withheld(mark)[::-1], population="population", suppressed=option)[0]
    np.testing.assert_array_equal(backwards.sample.outcome, drawn)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (withheld("*"), {"expected": "expected", "suppressed": "1-20"}, "shown lie within"),
        (withheld("<15"), {"expected": "expected", "suppressed": "1-9"}, "has no effect"),
        (TABLE, {"expected": "logE"}, r"offset(logE)"),
        (TABLE.eval("size = log(population)"), {"expected": "size"}, "looks like a logarithm"),
        (TABLE.eval("size = population / 170"), {"population": "size"}, "not in whole people"),
    ],
)
def test_a_doubtful_range_or_denominator_is_questioned(table, options, message):
    assert any(message in caution for caution in read(table, **options)[1])


def test_where_zeros_are_shown_a_withheld_count_is_not_zero():
    table = withheld("<15")
    table.loc[SMALL.idxmax(), "cases"] = 0
    assert "from 1 to 14" in read(table, expected="expected")[1][0]


def test_a_word_whose_range_cannot_be_told_is_refused():
    table = withheld("Suppressed")
    table.loc[SMALL.idxmax(), "cases"] = 1
    with pytest.raises(InputError, match=r"suppressed='1-4'.*biases the map"):
        read(table, expected="expected")
    with pytest.raises(InputError, match=r"censored.*biases the map"):
        read(table, "cbind(cases, population - cases) ~ 1")


def test_coefficients_and_errors_are_those_of_the_censored_likelihood():
    slope = TABLE["deprivation"].to_numpy()
    cases = np.random.default_rng(1).poisson(TABLE["expected"] / 2 * np.exp(0.5 * slope))
    table = TABLE.assign(cases=np.where(cases < 10, "<10", cases.astype(str)))
    records = read(table, expected="expected")[0]
    drawn = fit_logistic(records.sample)
    found = allow_for_design(records, Estimates(drawn.coefficients, drawn.covariance), None)[0]

    def deviance(beta):
        counts = stats.poisson(TABLE["expected"] * np.exp(beta[0] + beta[1] * slope))
        return -np.where(cases < 10, counts.logcdf(9), counts.logpmf(cases)).sum()

    best = optimize.minimize(deviance, [0, 0]).x
    steps = 1e-3 * np.eye(2)
    slopes = [
        [optimize.approx_fprime(best + s * h, deviance, 1e-5) for h in steps] for s in (1, -1)
    ]
    hessian = np.subtract(*slopes) / 2e-3
    np.testing.assert_allclose(found.estimate, best, atol=1e-4)
    np.testing.assert_allclose(found.covariance, np.linalg.inv(hessian), rtol=0.01)


@pytest.mark.parametrize("noise", [0, 0.5])
def test_drawn_counts_have_the_mean_and_variance_of_the_true_ones(noise):
    generator = np.random.default_rng(2)
    people = generator.lognormal(9, 0.7, 4000).round()
    risk = 1e-3 * (generator.gamma(1 / noise, noise, 4000) if noise else 1)
    cases = generator.poisson(people * risk).astype(float)
    hidden = cases < 10
    sample = Sample(
        np.where(hidden, 4.5, cases), np.ones((4000, 1)), np.zeros((4000, 2)), trials=people
    )
    drawn = complete_counts(sample, np.where(hidden, 0, np.nan), np.where(hidden, 9, np.nan), 0)[0]
    assert drawn.outcome[hidden].mean() == pytest.approx(cases[hidden].mean(), rel=0.04)
    assert drawn.outcome[hidden].var() == pytest.approx(cases[hidden].var(), rel=0.1)


def test_shared_times_are_periods_and_others_are_run_together():
    generator = np.random.default_rng(0)
    places = np.tile(generator.random((8, 2)), (50, 1))
    weeks = np.repeat(np.arange(50), 8)
    np.testing.assert_array_equal(number_periods(np.c_[places, 7 * weeks]), weeks)
    scattered = generator.random((2500, 3))
    periods = number_periods(scattered)
    assert set(np.bincount(periods)) == {50}
    assert (np.diff(periods[scattered[:, 2].argsort()]) >= 0).all()
    assert number_periods(scattered, most=12).max() == 11


@pytest.mark.parametrize(
    "option",
    [{"time_trend": "removed"}, {"day_first": True}, {"date_origin": "excel"}, {"sheet": "a"},
     {"encoding": "latin-1"}, {"suppressed": "<5"}, {"case_label": 1}],
)  # fmt: skip
def test_an_option_with_nothing_to_do_says_so(option):
    (caution,) = read(formula="cbind(cases, population) ~ 1", **option)[1]
    assert caution.startswith(f"`{next(iter(option))}` has no effect")
