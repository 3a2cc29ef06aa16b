"""The colours and the Plotly template that every figure shares."""

from html import escape
from typing import Any

import plotly.graph_objects as go
from plotly.colors import diverging

INK = "#1f2933"
MUTED = "#66717e"
RULE = "#e3e7eb"

# Okabe and Ito's palette, which stays distinct under the common colour-vision deficiencies.
BLUE = "#0072b2"
VERMILION = "#d55e00"
GREEN = "#009e73"
ORANGE = "#e69f00"
PURPLE = "#cc79a7"
SKY = "#56b4e9"
CATEGORICAL = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)

# ColorBrewer's blue-to-red without its darkest ends, so that contours stay visible on top.
DIVERGING = tuple(diverging.RdBu_r[1:-1])
# For regions that pass the cluster test: dark enough to show on both ends of that scale.
VIOLET = "#5b2a86"
SEQUENTIAL = "Cividis"

FONT = "system-ui, -apple-system, 'Segoe UI', Roboto, 'Helvetica Neue', Arial, sans-serif"

_AXIS = {
    "automargin": True,
    "gridcolor": RULE,
    "linecolor": MUTED,
    "tickcolor": MUTED,
    "title": {"standoff": 10, "font": {"size": 13}},
    "zeroline": False,
}

TEMPLATE = go.layout.Template(
    layout={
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
)


def figure(*traces: Any, **layout: Any) -> go.Figure:
    """A figure in the house style."""
    return go.Figure(list(traces), layout={"template": TEMPLATE, **layout})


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
