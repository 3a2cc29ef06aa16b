"""How to read a map. Only what is drawn is explained."""

from collections.abc import Iterable

from kernrisk.geo.basemap import CREDIT
from kernrisk.plot.backdrop import Mark
from kernrisk.plot.content import MOST_LABELS, MapContent
from kernrisk.plot.findings import is_mirror, is_trend
from kernrisk.plot.text import count, joined

PAPER_BASELINE = (
    "The paper's model (Davies et al.) maps an odds multiplier at one bandwidth. There, 1 is the "
    "weighted average of its own smooth, which need not be the overall odds."
)
_MEANINGS = {
    "cluster": "A solid black line encloses a region of raised risk that passes the test.",
    "lowered": "A dashed black line encloses a region of lowered risk that passes the test.",
    "speck": "A red dot stands for such a region where it is too small to outline.",
    "peak": "A dotted line encloses a family-wise exceedance of 0.95.",
    "frame": "A square marks what is enlarged.",
    "outer": "Inside a dashed violet line, the paper's map is higher than in 95% of its refits; "
    "such pointwise contours often appear by chance.",
    "inner": "A solid violet line marks 99.5%.",
    "sparse": "Under hatching, less than one case is expected nearby.",
    "blank": "Grey parts are too far from the records to map.",
    "unknown": "Grey areas have no value to show.",
    "strongest": "A dotted line encloses the strongest region, which does not pass the test.",
    "reach": "A blue circle is the farthest that the search reached from a given place.",
}
_OWN_RATIO = "a region's own ratio, which unlike the colours is not smoothed"


def _mirrors(content: MapContent) -> list[str]:
    labels = [region.label for _, region in content.findings.passing() if is_mirror(region)]
    return [f"Perhaps low only as a mirror of the excess: {joined(labels)}."] if labels else []


def _periods(content: MapContent) -> list[str]:
    """When each region was, on a map that shows all times at once."""
    found = content.findings
    if found.times is None or content.timed:
        return []
    regions = [found.strongest_failing(), *(region for _, region in found.passing())]
    dated = [f"{one.label} ({found.period(one)})" for one in regions if one is not None]
    return [f"Periods: {', '.join(dated[:MOST_LABELS])}."] if dated else []


def figure_note(content: MapContent, marks: Iterable[Mark]) -> str:
    """What a figure must say of itself when it travels without a caption."""
    notes, found = [], content.findings
    outlined = {mark.pen for mark in marks} & {"cluster", "lowered"}
    if content.layers[0] != "paper":
        if outlined:
            smoothed = content.layers[0] not in ("ratio", "regions")
            notes.append(f"×: {_OWN_RATIO}." if smoothed else "×: a region's own ratio.")
        if hidden := sum(found.withheld.values()):
            notes.append(f"Withheld to protect small counts: {count(hidden, 'region')}.")
        elif found.can_reject and not found.passing():
            notes.append("No region passes the test.")
        if trends := [region.label for _, region in found.passing() if is_trend(region)]:
            notes.append(f"Only the overall trend in time: {joined(trends)}.")
        notes += _mirrors(content) + _periods(content)
        if unseen := content.unseen_regions:
            notes.append(f"Regions that pass only at other times: {', '.join(unseen)}.")
    if "ratio" in content.layers[1:]:
        notes.append("Raw ratio: an area's cases over those expected.")
    if "paper" in content.layers[1:]:
        notes.append(
            "Fixed bandwidth: the odds multiplier of Davies et al., where 1 is the average of "
            "that map."
        )
    return " ".join([*notes, CREDIT] if content.backdrop.basemap else notes)


def how_to_read(content: MapContent, marks: Iterable[Mark]) -> str:
    pens, layers = {mark.pen for mark in marks}, content.layers
    sentences = []
    if layers[0] != "paper" and content.scale:
        sentences.append(f"A value of 1 means {content.baseline}; red is more and blue less.")
    if "ratio" in layers:
        sentences.append(
            "The raw ratio is an area's cases over those expected. Where they are few, it is "
            "mostly chance."
        )
    regions = ("cluster", "speck", "lowered", "strongest", "peak", "reach")
    sentences += [_MEANINGS[pen] for pen in regions if pen in pens]
    if layers[0] not in ("paper", "ratio", "regions") and pens & {"cluster", "lowered"}:
        sentences.append(f"Each label gives {_OWN_RATIO}.")
    if layers[0] == "regions" and pens & {"cluster", "lowered", "strongest"}:
        sentences += ["× gives a region's cases over those expected."] * bool(
            content.findings.passing()
        )
        sentences += _periods(content)
    sentences += _mirrors(content) if "lowered" in pens else []
    sentences += [_MEANINGS["frame"]] * bool(content.close_ups)
    sentences += [PAPER_BASELINE] * ("paper" in layers)
    others = ("outer", "inner", "sparse", "blank", "unknown")
    sentences += [_MEANINGS[pen] for pen in others if pen in pens]
    sentences += ["The sea is left blank."] * content.backdrop.hides_sea
    return " ".join([*sentences, CREDIT] if content.backdrop.basemap else sentences)
