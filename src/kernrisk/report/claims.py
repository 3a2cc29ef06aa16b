"""A check on the results for each claim that the open study's prose makes in words.

A page says its prose `if found.holds(...)`, and otherwise reports the numbers in neutral words.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from kernrisk.geo.levels import ALPHA
from kernrisk.plot.contours import passes
from kernrisk.report import linkage
from kernrisk.report.display import report_failed
from kernrisk.report.evidence import Estimate, Evidence
from kernrisk.study.context.composition import MODELS, PAPER
from kernrisk.study.context.named_places import NAMED_PLACES
from kernrisk.study.context.slopes import REFERENCE
from kernrisk.study.geography import CENSUS_REGIONS

_ADDED = [name for name in MODELS if name != PAPER]
SIZE_AND_LEVEL = ("log_enrolment", "level_middle", "level_high")
_ATLANTIC = {"NJ", "DE", "MD", "VA", "NC", "SC", "GA"}
_CHECKS: dict[str, Callable[[Evidence], object]] = {}


def _check(function: Callable[[Evidence], object]) -> Callable[[Evidence], object]:
    _CHECKS[function.__name__.lstrip("_")] = function
    return function


def includes(estimate: Estimate, value: float = 1) -> bool:
    return estimate.low <= value <= estimate.high


def differs(found: Evidence, place: str) -> bool:
    """Whether a named place's interval lies on the side of 1 that the paper says."""
    ratio = found.place(place).ratio
    return ratio.low > 1 if NAMED_PLACES[place].direction == "raised" else ratio.high < 1


@_check
def _size_and_level(found: Evidence) -> bool:
    return all(found.odds_ratio(term).low > 1 for term in SIZE_AND_LEVEL)


@_check
def _no_slope_for_sex(found: Evidence) -> bool:
    return includes(found.odds_ratio("male"))


@_check
def _same_directions(found: Evidence) -> bool:
    return found.odds_ratio("white").high < 1 < found.odds_ratio("deprivation").low


@_check
def _no_clear_curve(found: Evidence) -> bool:
    return all(includes(found.odds_ratio(f"{term}_squared")) for term in ("white", "deprivation"))


@_check
def _other_level_is_coding(found: Evidence) -> bool:
    agreeing = found.varied_odds_ratio("levels_agree", "level_other")
    return found.odds_ratio("level_other").low > 1 and includes(agreeing)


@_check
def _indoors_differs(found: Evidence) -> bool:
    """Indoors, under half of the slope for the share White is left, and level matters more."""
    usual, indoors = (
        {term: found.varied_odds_ratio(name, term).value for term in ("white", "level_high")}
        for name in (REFERENCE, "indoors")
    )
    weaker = abs(np.log(indoors["white"])) < abs(np.log(usual["white"])) / 2
    return weaker and indoors["level_high"] > usual["level_high"]


@_check
def _corridor(found: Evidence) -> bool:
    return differs(found, "corridor") and found.region_in("corridor")["region"] == 1


@_check
def _one_band(found: Evidence) -> bool:
    """The only raised region takes in the corridor and the Northwest, from coast to coast."""
    named = set(found.region_in("northwest")["states"].split())
    alone = len(found.passing("raised")) == len(found.regions_in("corridor")) == 1
    return alone and bool(named & _ATLANTIC) and bool(named & {"WA", "OR"})


@_check
def _band_is_sparse_between(found: Evidence) -> bool:
    """The rest of the band has less of its expected cases than of its area, and is raised."""
    rest, whole = found.part("rest"), found.region_in("corridor")
    is_sparse = rest.expected / whole["expected"] < found.share_of_area_in_rest
    return is_sparse and rest.ratio.low > 1


@_check
def _band_lasts(found: Evidence) -> bool:
    """In space and time, the only raised region holds the same cases as the band."""
    regions = found.passing("raised", "spacetime")
    return list(regions["observed"]) == [found.region_in("corridor")["observed"]]


@_check
def _lows_may_mirror(found: Evidence) -> bool:
    return bool(found.passing("lowered")["mirrors_excess"].all())


@_check
def _southwest(found: Evidence) -> bool:
    return differs(found, "southwest") and len(found.regions_in("southwest")) > 0


@_check
def _northwest(found: Evidence) -> bool:
    return differs(found, "northwest")


@_check
def _low_in_new_york(found: Evidence) -> bool:
    return any("NY" in states.split() for states in found.passing("lowered")["states"])


@_check
def _northeast_is_least_linked(found: Evidence) -> bool:
    p = linkage.homogeneity_p(linkage.linked_shares(found.prepared.links, "region"))
    return p is not None and p <= ALPHA and found.linked.idxmin() == "Northeast"


@_check
def _papers_contours_agree(found: Evidence) -> bool:
    return found.contoured("corridor") > 2 * found.contoured(None)


@_check
def _papers_contours_in_the_west(found: Evidence) -> bool:
    return found.contoured("northwest") > found.contoured(None) > found.contoured("southwest")


def _varied(found: Evidence, *analyses: str) -> pd.DataFrame:
    return found.results.supplement.comparison.set_index("analysis").loc[list(analyses)]


@_check
def _bandwidth_matters_little(found: Evidence) -> bool:
    rows = _varied(found, "bandwidth_0.75", "bandwidth_1.5")
    return bool(((rows["map_correlation"] > 0.8) & (rows["largest_shift"] < 0.5)).all())


@_check
def _constraint_moves_slopes(found: Evidence) -> bool:
    rows = _varied(found, "unrestricted")
    return bool(((rows["map_correlation"] > 0.9) & (rows["largest_shift"] > 1)).all())


@_check
def _repeats_matter_little(found: Evidence) -> bool:
    rows = _varied(found, "one_per_school")
    return bool((rows["map_correlation"] > 0.95).all() and passes(rows["global_p"].min()))


@_check
def _papers_contours_grow(found: Evidence) -> bool:
    return found.contoured("corridor", late=True) > 2 * found.contoured("corridor", late=False)


@_check
def _excess_grew(found: Evidence) -> bool:
    return found.row("change", test="step")["p"] <= ALPHA and found.step.value > 1


@_check
def _excess_was_there_before(found: Evidence) -> bool:
    return found.half(late=False).ratio.low > 1


@_check
def _slow_change_is_preferred(found: Evidence) -> bool:
    return found.best_years >= 2 * found.used_years


@_check
def _replicates(found: Evidence) -> bool:
    return found.later()["p"] <= ALPHA


@_check
def _outline_is_smaller(found: Evidence) -> bool:
    """The fixed outline is smaller than the corridor's region, and lies mostly within it."""
    fixed, region = found.fixed_outline, found.region_in("corridor")["geometry"].buffer(0)
    return fixed.area < region.area and fixed.intersection(region).area > fixed.area / 2


@_check
def _both_maps_predict(found: Evidence) -> bool:
    return found.score("paper").low > 0 and found.score("ours").low > 0


def _mostly_removed(found: Evidence, place: str) -> bool:
    """Under each coding, over half of the place's excess or deficit goes."""
    before = found.place(place, PAPER)
    return all(0.5 < before.share_removed_by(found.place(place, m)) < 1 for m in _ADDED)


@_check
def _composition_removes_most(found: Evidence) -> bool:
    return _mostly_removed(found, "corridor")


@_check
def _outlines_keep_more(found: Evidence) -> bool:
    corridor = found.place("corridor", PAPER).share_removed_by(found.place("corridor", "both"))
    return all(
        0 < found.composed(name).share_removed_by(found.composed(name, "both")) < corridor
        for name in ("fixed", found.region_in("corridor")["label"])
    )


@_check
def _composition_fills_southwest(found: Evidence) -> bool:
    return _mostly_removed(found, "southwest")


@_check
def _northwest_outlasts_composition(found: Evidence) -> bool:
    before = found.place("northwest", PAPER).ratio.value
    after = [found.place("northwest", model).ratio for model in _ADDED]
    return all(ratio.value >= before and ratio.low > 1 for ratio in after)


@_check
def _either_share_serves(found: Evidence) -> bool:
    """Either share alone closes at least three quarters of the gap that both close."""
    before = found.place("corridor", PAPER)
    removed = {m: before.share_removed_by(found.place("corridor", m)) for m in _ADDED}
    return min(removed.values()) >= 0.75 * removed["both"]


@_check
def _shares_differ_by_place(found: Evidence) -> bool:
    east, west = (found.row("composition_shares", place=name) for name in ("corridor", "southwest"))
    return east["black"] > east["hispanic"] and west["hispanic"] > west["black"]


@_check
def _clusters_remain(found: Evidence) -> bool:
    return all(passes(found.row("composition_tests", model=model)["global_p"]) for model in _ADDED)


@_check
def _excess_moves_west(found: Evidence) -> bool:
    """With both shares, the strongest region lies mostly in the West."""
    region = found.row("composition_regions", model="both", direction="raised")
    largest = region["states"].split()[:5]
    return sum(CENSUS_REGIONS[state] == "West" for state in largest) > len(largest) / 2


@_check
def _midwest_still_passes(found: Evidence) -> bool:
    """With both shares, a weaker region that lies mostly in the Midwest passes too."""
    first, second = (
        found.row("composition_regions", model="both", direction="raised", region=n) for n in "12"
    )
    largest = second["states"].split()[:5]
    in_midwest = sum(CENSUS_REGIONS[state] == "Midwest" for state in largest) > len(largest) / 2
    return in_midwest and second["relative_risk"] < first["relative_risk"]


@_check
def _slopes_hold_within_states(found: Evidence) -> bool:
    for model in ("hispanic", "black"):
        national, within = (found.added_slope(model, s) for s in ("national", "within_states"))
        if includes(within) or not 2 / 3 < np.log(within.value) / np.log(national.value) < 3 / 2:
            return False
    return True


@_check
def _shares_predict_later(found: Evidence) -> bool:
    """Both shares improve the held-out score, and a map on top of them gains less, but gains."""
    on_top = found.gain("both", "map")
    is_less = on_top.value < found.gain(PAPER, "map").value
    return found.gain("both", "terms").low > 0 and on_top.low > 0 and is_less


@_check
def _later_excess_shrinks(found: Evidence) -> bool:
    return 1 < found.later("both")["relative_risk"] < found.later(PAPER)["relative_risk"]


@_check
def _homicide_and_ownership(found: Evidence) -> bool:
    """Alone, these two measures have intervals above 1, and no other term's excludes 1."""
    alone = found.extension.table("context").query("model != 'all'")
    alone = alone[[term.startswith(model) for model, term in alone[["model", "term"]].to_numpy()]]
    clear = alone[alone["p"] <= ALPHA]
    is_these = set(clear["term"]) == {"county_homicide", "firearm_ownership"}
    return is_these and bool((clear["estimate"] > 0).all())


@_check
def _context_overlaps(found: Evidence) -> bool:
    """Together, ownership is unclear. Few states hold the information on laws."""
    laws = found.row("context", model="firearm_laws", term="firearm_laws")
    return includes(found.context("firearm_ownership", "all")) and laws["degrees_of_freedom"] < 4


@_check
def _context_removes_less(found: Evidence) -> bool:
    by_composition = found.composed("fixed").share_removed_by(found.composed("fixed", "both"))
    return 0 < found.removed_by_context < min(0.5, by_composition)


class Claims(Evidence):
    """A study's evidence, and which claims it bears out."""

    def is_true(self, claim: str) -> bool:
        """A claim about a result that the study lacks is false."""
        check = _CHECKS[claim]
        try:
            return bool(check(self))
        except LookupError:
            return False

    def holds(self, *claims: str) -> bool:
        """Whether prose that makes these claims may be said. It was written of `open` alone."""
        if self.prepared.study.name != "open":
            return False
        failed = [claim for claim in claims if not self.is_true(claim)]
        for claim in failed:
            report_failed(claim)
        return not failed
