"""How to read a map. Only what is drawn is explained."""

from collections.abc import Iterable

from kernrisk.geo.basemap import CREDIT
from kernrisk.plot.backdrop import Mark
from kernrisk.plot.panels import Atlas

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
    "such pointwise contours appear by chance on almost any map.",
    "inner": "A solid violet line marks 99.5%.",
    "sparse": "Under hatching, less than one case is expected nearby.",
    "blank": "Grey ground is too far from the records to map.",
}


def footnote(atlas: Atlas, marks: Iterable[Mark]) -> str:
    """What a figure must say of itself when it travels without a caption."""
    notes = []
    if "relative_risk" in atlas.surface and {mark.pen for mark in marks} & {"cluster", "lowered"}:
        notes.append("×: a region's own ratio, which is not shrunk as the colours are.")
    if atlas.layers[0] != "paper":
        if atlas.findings.can_reject and not atlas.findings.passing():
            notes.append("No region passes the test.")
        if unseen := atlas.unseen_regions:
            notes.append(f"Regions that pass only at other times: {', '.join(unseen)}.")
    if "paper" in atlas.layers[1:]:
        notes.append(
            "Fixed bandwidth: odds multiplier in the model of Davies et al., "
            "1 = the mean of its smooth."
        )
    return " ".join([*notes, CREDIT] if atlas.ground.basemap else notes)


def caption(atlas: Atlas, marks: Iterable[Mark]) -> str:
    pens, layers = {mark.pen for mark in marks}, atlas.layers
    sentences = []
    if layers[0] != "paper":
        sentences.append(f"A relative risk of 1 means {atlas.baseline}; red is more and blue less.")
    sentences += [_MEANINGS[pen] for pen in ("cluster", "speck", "lowered", "peak") if pen in pens]
    if layers[0] != "paper" and pens & {"cluster", "lowered"}:
        sentences.append(
            "Labels give each region's own ratio, which unlike the colours is not shrunk."
        )
    sentences += [_MEANINGS["frame"]] * bool(atlas.close_ups)
    sentences += [PAPER_BASELINE] * ("paper" in layers)
    sentences += [_MEANINGS[pen] for pen in ("outer", "inner", "sparse", "blank") if pen in pens]
    sentences += ["The sea is left blank."] * atlas.ground.hides_sea
    return " ".join([*sentences, CREDIT] if atlas.ground.basemap else sentences)
