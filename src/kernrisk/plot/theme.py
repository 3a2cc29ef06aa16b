"""The colours, line styles and Plotly template that every figure shares.

Importing Plotly and validating a figure take longer than drawing it. So the library's figures are
built as a `Spec` of plain dicts, and become Plotly's objects only when a user asks for one.
"""

from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    import plotly.graph_objects as go

Spec: TypeAlias = dict[str, Any]

INK = "#1f2933"
MUTED = "#66717e"
RULE = "#e3e7eb"
BORDER = "#6b7480"

# Okabe and Ito's palette, which stays distinct under the common colour-vision deficiencies.
BLUE = "#0072b2"
VERMILION = "#d55e00"
GREEN = "#009e73"
ORANGE = "#e69f00"
PURPLE = "#cc79a7"
SKY = "#56b4e9"
CATEGORICAL = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)

# ColorBrewer's blue-to-red without its darkest ends, so that contours stay visible on top.
DIVERGING_RGB = (
    *((33, 102, 172), (67, 147, 195), (146, 197, 222), (209, 229, 240), (247, 247, 247)),
    *((253, 219, 199), (244, 165, 130), (214, 96, 77), (178, 24, 43)),
)
DIVERGING = tuple("rgb({},{},{})".format(*colour) for colour in DIVERGING_RGB)
# For the paper's contours: dark enough to show on both ends of that scale.
VIOLET = "#5b2a86"
SEQUENTIAL = "Cividis"

FONT = "system-ui, -apple-system, 'Segoe UI', Roboto, 'Helvetica Neue', Arial, sans-serif"


@dataclass(frozen=True)
class Pen:
    """How one kind of mark is drawn on a map. Sizes are in points."""

    colour: str = INK
    width: float = 0
    dash: tuple[float, float] | None = None
    fill: str | None = None
    hatched: bool = False
    marker: str | None = None
    size: float = 0


# In the order of drawing.
PENS = {
    "sparse": Pen(INK, hatched=True),
    "blank": Pen(fill="#d5d7da"),
    "outer": Pen(VIOLET, 0.65, (4, 3)),
    "inner": Pen(VIOLET, 0.95),
    "peak": Pen("#000000", 0.6, (1, 2)),
    "surround": Pen(fill="#ffffff"),
    "land": Pen(fill="#ebe8e1"),
    "studied": Pen(fill="#f7f7f7"),
    "unknown": Pen(fill="#b4b8bd"),
    "deficit": Pen(fill="#92c5de"),
    "excess": Pen(fill="#f4a582"),
    "graticule": Pen("#cfd3d8", 0.25),
    "state": Pen("#7d858f", 0.25),
    "coast": Pen("#66717e", 0.3),
    "country": Pen("#5c6570", 0.5),
    "edge": Pen("#4a545f", 0.4),
    "control": Pen("#66717e", marker="circle", size=0.9),
    "case": Pen("#000000", marker="circle", size=1.6),
    "reach": Pen(BLUE, 0.5),
    "strongest": Pen("#4a545f", 0.7, (2, 2)),
    "lowered": Pen("#000000", 0.8, (5, 3)),
    "cluster": Pen("#000000", 1.0),
    "speck": Pen("#000000", 0.6, fill="#b2182b", marker="circle", size=4),
    "frame": Pen("#4a545f", 0.5),
    "leader": Pen(INK, 0.4),
    "casing": Pen("#ffffff", 2.4),
    "bar": Pen(INK, 0.9),
    "landmark": Pen("#000000", 0.7, fill="#ffffff", marker="triangle-up", size=4.5),
    "label": Pen("#000000"),
}

_AXIS = {
    "automargin": True,
    "gridcolor": RULE,
    "linecolor": MUTED,
    "tickcolor": MUTED,
    "title": {"standoff": 10, "font": {"size": 13}},
    "zeroline": False,
}

PLAIN_TEMPLATE: Spec = {
    "layout": {
        "annotationdefaults": {"showarrow": False, "font": {"size": 13}},
        "coloraxis": {"colorbar": {"outlinewidth": 0, "thickness": 12}},
        "colorway": CATEGORICAL,
        # Dragging scrolls the page on a phone; zoom is in the toolbar.
        "dragmode": False,
        "font": {"family": FONT, "size": 12, "color": INK},
        "hoverlabel": {"bgcolor": "white", "bordercolor": RULE, "font": {"color": INK}},
        "hovermode": "closest",
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
        "margin": {"l": 10, "r": 10, "t": 36, "b": 10},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "title": {"font": {"size": 14}, "x": 0.5},
        "xaxis": {**_AXIS, "showgrid": False, "showline": True, "ticks": "outside"},
        "yaxis": _AXIS,
    }
}


def spec(*traces: Any, **layout: Any) -> Spec:
    """A figure in the house style, as plain data."""
    return {"data": list(traces), "layout": {"template": PLAIN_TEMPLATE, **layout}}


def validated(content: Spec) -> "go.Figure":
    import plotly.graph_objects as go

    return go.Figure(content)


def figure(*traces: Any, **layout: Any) -> "go.Figure":
    """A figure in the house style."""
    return validated(spec(*traces, **layout))


def proportions(aspect: float, extra: int = 0) -> dict[str, Any]:
    """Layout for a figure whose height on a page is `aspect` times its width plus `extra` px."""
    return {"height": round(760 * aspect) + extra, "meta": {"aspect": aspect, "extra": extra}}


def plain(text: str) -> str:
    """A user's text, with nothing left that Plotly would read as markup or as a template."""
    return escape(text, quote=False).replace("%{", "%&#123;")


def translucent(colour: str, opacity: float) -> str:
    """A #rrggbb colour as rgba, for bands and fills."""
    red, green, blue = bytes.fromhex(colour.removeprefix("#"))
    return f"rgba({red},{green},{blue},{opacity})"


def pop_css_height(layout: dict[str, Any]) -> str:
    """Take the height out of a figure's layout, as CSS that follows any `proportions`."""
    fixed = layout.pop("height", 400)
    if "aspect" in (shape := layout.get("meta", {})):
        return f"calc({100 * shape['aspect']:.1f}cqw + {shape['extra']}px)"
    return f"{fixed}px"
