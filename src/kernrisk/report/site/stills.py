"""A page's Plotly charts and scenes, drawn again by Matplotlib for print.

Plotly's own export needs a browser. This reads only what the manuscript's figures use, and refuses
any other kind of trace. Maps do not come here, since they have a printed form of their own.
"""

import base64
import io
import re
from collections.abc import Sequence
from html import unescape
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from kernrisk.base.errors import BuildError
from kernrisk.plot import theme
from kernrisk.plot.theme import Spec

DPI = 220
_WIDTH_INCHES = 6.4
# The figures are laid out for a page 760 pixels wide.
_PIXELS_AN_INCH = 760 / _WIDTH_INCHES
_POINTS_A_PIXEL = 72 / _PIXELS_AN_INCH
_SETTINGS: Any = {
    "font.size": 7.5,
    "font.sans-serif": ["Arial", "Liberation Sans", "DejaVu Sans"],
    "text.parse_math": False,
    "text.color": theme.INK,
    "axes.edgecolor": theme.MUTED,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "legend.frameon": False,
}
_MARKERS = {"circle": "o", "diamond": "D", "square": "s"}
_DASHES = {"solid": "-", "dash": "--", "dot": ":"}
# A scene is seen from above the south-east and from the south: azimuth and elevation, in degrees.
_VIEWS = {"From above the south-east": (16, 27), "From the south": (0, 0)}


def _array(values: Any) -> np.ndarray:
    """Plotly writes numbers as base64 or as a list with nulls, and dates as text."""
    if isinstance(values, dict):
        return np.frombuffer(base64.b64decode(values["bdata"]), values["dtype"])
    if not any(isinstance(value, str) for value in values):
        return np.array(values, dtype=float)
    if re.match(r"\d{4}-\d\d-\d\d", values[0]):
        return pd.to_datetime(values).to_numpy()
    return np.array([_text(value) for value in values])


def _text(marked_up: Any) -> str:
    text = marked_up.get("text", "") if isinstance(marked_up, dict) else marked_up or ""
    return unescape(re.sub(r"</?[a-z]+>", "", text.replace("<br>", "\n")))


def _colour(css: str) -> Any:
    if not css.startswith("rgb"):
        return css
    red, green, blue, *opacity = map(float, re.findall(r"[\d.]+", css))
    return (red / 255, green / 255, blue / 255, *opacity)


def _line(line: Spec, colour: str = theme.INK) -> Spec:
    return {
        "color": _colour(line.get("color", colour)),
        "lw": line.get("width", 2) * _POINTS_A_PIXEL,
        "ls": _DASHES[line.get("dash", "solid")],
    }


def _draw_trace(axes: Axes, trace: Spec) -> None:
    if trace["type"] not in ("scatter", "bar"):
        raise BuildError(f"A {trace['type']} has no printed form. Give `show` a `still` of it.")
    x, y, marker = _array(trace["x"]), _array(trace["y"]), trace.get("marker", {})
    colour, mode = _colour(marker.get("color", theme.BLUE)), trace.get("mode", "")
    label = _text(trace.get("name")) if trace.get("showlegend", True) else None
    if trace["type"] == "bar":
        axes.bar(x, y, np.diff(x).max() if len(x) > 1 else 1, color=colour, lw=0, label=label)
    if trace.get("fill") == "toself":
        gaps = np.flatnonzero(np.isnan(x))
        rings = np.split(np.column_stack([x, y]), gaps)
        shapes = [ring[~np.isnan(ring[:, 0])] for ring in rings]
        fill = {"fc": _colour(trace["fillcolor"]), "lw": 0, "label": label}
        axes.add_collection(PolyCollection([shape for shape in shapes if len(shape)], **fill))
        axes.autoscale_view()
    if "lines" in mode:
        axes.plot(x, y, label=label, **_line(trace.get("line", {})))
    for axis in "xy":
        if bars := trace.get(f"error_{axis}"):
            reach: Any = {f"{axis}err": [_array(bars["arrayminus"]), _array(bars["array"])]}
            axes.errorbar(x, y, fmt="none", color=bars.get("color", colour), lw=1, **reach)
    if "markers" in mode:
        dots = {"marker": _MARKERS[marker.get("symbol", "circle")], "alpha": marker.get("opacity")}
        size = 0.9 * marker.get("size", 6) * _POINTS_A_PIXEL
        axes.plot(x, y, ls="", mew=0, ms=size, color=colour, label=label, **dots)


def _draw_axis(axes: Axes, name: str, axis: Spec) -> None:
    is_log, drawn = axis.get("type") == "log", getattr(axes, f"{name}axis")
    if is_log:
        axes.set(**{f"{name}scale": "log"})
        drawn.set_major_formatter("{x:g}")
    drawn.set_label_text(_text(axis.get("title")))
    if "tickvals" in axis:
        limits = getattr(axes, f"get_{name}lim")()
        drawn.set_ticks(_array(axis["tickvals"]), [_text(text) for text in axis["ticktext"]])
        axes.set(**{f"{name}lim": limits})
    if "range" in axis:
        axes.set(**{f"{name}lim": 10 ** _array(axis["range"]) if is_log else axis["range"]})
    elif axis.get("rangemode") == "tozero":
        axes.set(**{f"{name}lim": (0, None)})
    axes.minorticks_off()


def _draw_chart(axes: Axes, figure: Spec) -> None:
    layout = figure["layout"]
    for trace in figure["data"]:
        _draw_trace(axes, trace)
    for guide in layout.get("shapes", ()):
        if guide["type"] == "line" and guide["xref"].endswith("domain"):
            axes.axhline(guide["y0"], zorder=1, **_line(guide["line"]))
        elif guide["type"] == "line":
            axes.axvline(guide["x0"], zorder=1, **_line(guide["line"]))
    for note in layout.get("annotations", ()):
        along = axes.get_yaxis_transform() if note.get("xref") == "paper" else axes.transData
        style = {"ha": note.get("xanchor", "center"), "va": "center", "weight": "bold"}
        axes.text(note["x"], note["y"], _text(note), transform=along, **style)
    for name in "xy":
        _draw_axis(axes, name, layout.get(f"{name}axis", {}))
    if layout.get("yaxis", {}).get("showgrid", True):
        axes.grid(axis="y", color=theme.RULE, lw=0.5)
    if "scaleanchor" in layout.get("yaxis", {}):
        axes.set_aspect("equal")
        axes.set_axis_off()
    if layout.get("showlegend", True) and any(axes.get_legend_handles_labels()):
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0.2)


class _Camera:
    """An orthographic view of a scene. It gives each point's place on the page, then its depth."""

    def __init__(self, scene: Spec, azimuth: float, elevation: float) -> None:
        self.limits = np.array([scene[f"{axis}axis"]["range"] for axis in "xyz"], dtype=float).T
        self._scale = np.array([scene["aspectratio"][a] for a in "xyz"]) / np.ptp(self.limits, 0)
        turn, tilt = np.radians([azimuth, elevation])
        right = np.array([np.cos(turn), np.sin(turn), 0])
        eye = np.array([np.sin(turn) * np.cos(tilt), -np.cos(turn) * np.cos(tilt), np.sin(tilt)])
        self._axes = np.column_stack([right, np.cross(eye, right), eye])

    def __call__(self, points: Any) -> np.ndarray:
        return (points - self.limits.mean(axis=0)) * self._scale @ self._axes


def _draw_solids(axes: Axes, solids: list[tuple[Spec, np.ndarray]]) -> None:
    """The faces of all solids, shaded, and painted from the back to the front."""
    faces, colours = [], []
    for trace, seen in solids:
        corners = seen[np.column_stack([_array(trace[name]) for name in "ijk"]).astype(int)]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        lit = abs(normals @ [-0.3, 0.5, 0.8]) / (np.linalg.norm(normals, axis=1) + 1e-12)
        colour = np.tile(to_rgba(trace["color"], trace["opacity"]), (len(lit), 1))
        colour[:, :3] *= 0.6 + 0.4 * lit[:, None]
        faces.append(corners)
        colours.append(colour)
    order = np.argsort(np.concatenate(faces)[..., 2].mean(axis=1))
    flat, paint = list(np.concatenate(faces)[order, :, :2]), np.concatenate(colours)[order]
    axes.add_collection(PolyCollection(flat, fc=paint, lw=0, antialiased=False, zorder=3))


def _draw_scene(axes: Axes, figure: Spec, camera: _Camera) -> list[Any]:
    """Returns the legend's entries."""
    (west, south, first), (east, north, last) = camera.limits
    for time in range(5 * int(np.ceil(first / 5)), int(last) + 1, 5):
        wall = camera(np.array([[west, south, time], [west, north, time], [east, north, time]]))
        axes.plot(*wall.T[:2], color="#c9ced4", lw=0.5, zorder=1)
        axes.text(wall[0, 0], wall[0, 1], f"{time} ", ha="right", va="center")
    entries: list[Any] = []
    solids = []
    for trace in figure["data"]:
        seen = camera(np.column_stack([_array(trace[axis]) for axis in "xyz"]))
        if trace["type"] == "mesh3d":
            solids.append((trace, seen))
            opacity = min(1, 2 * trace["opacity"])
            entries.append(Patch(fc=trace["color"], alpha=opacity, label=_text(trace["name"])))
        elif marker := trace.get("marker"):
            dots = {"ms": marker["size"], "color": marker["color"], "alpha": marker.get("opacity")}
            entries += axes.plot(*seen.T[:2], "o", mew=0, label=_text(trace["name"]), **dots)
        else:
            axes.plot(*seen.T[:2], color=theme.MUTED, lw=0.4)
    if solids:
        _draw_solids(axes, solids)
    axes.set_aspect("equal")
    axes.set_axis_off()
    return entries


def draw_still(panels: Sequence[Spec]) -> bytes:
    """A PNG of a figure's panels side by side, or of a scene from two sides."""
    first = panels[0]
    scene = first["layout"].get("scene")
    height = 2.9 if scene else first["layout"].get("height", 400) / _PIXELS_AN_INCH
    with rc_context(_SETTINGS):
        figure = Figure((_WIDTH_INCHES, height), layout="constrained")
        places = figure.subplots(1, len(_VIEWS if scene else panels), squeeze=False)[0]
        if scene:
            for axes, (title, view) in zip(places, _VIEWS.items(), strict=True):
                entries = _draw_scene(axes, first, _Camera(scene, *view))
                axes.set_title(title, size=7.5)
            figure.legend(handles=entries, loc="outside lower center", ncols=3, markerscale=2)
        else:
            for axes, panel in zip(places, panels, strict=True):
                _draw_chart(axes, panel)
        stream = io.BytesIO()
        figure.savefig(stream, format="png", dpi=DPI)
    return stream.getvalue()
