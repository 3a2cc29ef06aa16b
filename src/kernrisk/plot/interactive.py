"""A map as a Plotly figure of plain data, animated if it has times."""

from typing import Any

import numpy as np
import shapely

from kernrisk.plot import choropleth_traces, page_layout, theme
from kernrisk.plot.area_map import AreaMap
from kernrisk.plot.backdrop import Mark
from kernrisk.plot.captions import how_to_read
from kernrisk.plot.content import MapContent
from kernrisk.plot.geometry import rings
from kernrisk.plot.page_layout import Place
from kernrisk.plot.panels import Fills, Raster
from kernrisk.plot.scale import Scale
from kernrisk.plot.theme import PENS, Spec

_PIXELS_A_POINT = 1.8
# As shares of the figure's width on a phone: a line of text, and a letter.
_LINE, _LETTER = 0.055, 0.018
# Solid white round each letter, so that a label can be read on the darkest red.
_HALO = ", ".join(f"{x}px {y}px 0.5px white" for x in range(-2, 3) for y in range(-2, 3))
_ORDER = {pen: rank for rank, pen in enumerate(PENS)}


def _rgb(colours: np.ndarray) -> list[str]:
    return ["rgb({:.0f},{:.0f},{:.0f})".format(*colour) for colour in colours]


def _colouring(scale: Scale | None) -> Spec:
    """A trace holds the ratio itself, for the hover text, so the colour stops carry the log."""
    assert scale is not None
    stops = ((scale.ratios(33) - scale.low) / (scale.high - scale.low)).round(9).tolist()
    colours = list(zip(stops, _rgb(scale.colours(33)), strict=True))
    return {"zmin": scale.low, "zmax": scale.high, "colorscale": colours, "showscale": False}


def _heatmap(content: MapContent, raster: Raster, stride: int) -> Spec:
    every = slice(None, None, stride)
    hover = [f"{raster.name} %{{z:.2f}}"]
    hover += [f"{name} %{{customdata[{i}]:.3~f}}" for i, name in enumerate(raster.readings)]
    planar = "x %{x:,.5~r}, y %{y:,.5~r}"
    hover.append("%{x:,.1f} km east, %{y:,.1f} km north" if content.canvas.projected else planar)
    trace = {
        "type": "heatmap",
        "x": raster.x[every],
        "y": raster.y[every],
        "z": raster.ratios[every, every],
        "zsmooth": "best" if raster.smooth else False,
        **_colouring(content.scale),
        "hoverongaps": False,
        "hovertemplate": "<br>".join(hover) + "<extra></extra>",
    }
    if raster.readings:
        trace["customdata"] = np.dstack(list(raster.readings.values()))[every, every]
    return trace


def _position(mark: Mark) -> Spec:
    x, y = mark.xy
    texts = {"text": [theme.plain(text) for text in mark.texts]} if mark.pen == "label" else {}
    return {"type": "scatter", "x": x, "y": y} | texts


def trace_of(mark: Mark, small: bool = False) -> Spec:
    pen, size = PENS[mark.pen], _PIXELS_A_POINT * (0.7 if small else 1)
    dash = "{}px,{}px".format(*pen.dash) if pen.dash else "solid"
    line = {"color": pen.colour, "width": pen.width * size, "dash": dash}
    trace = _position(mark) | {"mode": "lines", "line": line, "hoverinfo": "skip"}
    trace |= {"showlegend": False, "legendrank": 1 if mark.pen == "cluster" else 1000}
    trace |= {"name": mark.name} if mark.name else {}
    if mark.pen == "label":
        return trace | {"mode": "text", "textfont": {"size": 12, "color": "black", "shadow": _HALO}}
    if pen.marker:
        marker = {"symbol": pen.marker, "size": pen.size * _PIXELS_A_POINT}
        marker |= {"color": pen.fill or pen.colour, "line": {"width": pen.width, "color": "black"}}
        return trace | {"mode": "markers", "marker": marker}
    if pen.hatched:
        hatch = {"shape": "/", "size": 7, "solidity": 0.07, "fgcolor": pen.colour}
        return trace | {"fill": "toself", "fillpattern": hatch | {"bgcolor": "rgba(0,0,0,0)"}}
    return trace | ({"fill": "toself", "fillcolor": pen.fill} if pen.fill else {})


def colour_bar(scale: Scale, title: str) -> tuple[Spec, Spec]:
    """A trace for the top of a figure, far from any axis, and its title. Plotly's own slips."""
    positions, labels = scale.ticks()
    bar = {
        **{"orientation": "h", "lenmode": "pixels", "len": 300, "thickness": 10, "outlinewidth": 0},
        **{"y": 1, "yanchor": "bottom", "ypad": 12},
        **{"tickvals": positions.tolist(), "ticktext": labels, "tickangle": 0},
    }
    ends = {"cmin": positions[0], "cmax": positions[-1]}
    stops = list(zip(np.linspace(0, 1, 33).tolist(), _rgb(scale.colours(33)), strict=True))
    marker = {"color": [0], "colorbar": bar, "colorscale": stops, **ends}
    trace = {"type": "scatter", "x": [None], "y": [None], "mode": "markers", "marker": marker}
    place = {"xref": "paper", "yref": "paper", "x": 0.5, "y": 1, "yanchor": "bottom", "yshift": 46}
    return trace | {"showlegend": False}, {"text": title, "font": {"size": 12}} | place


def _domains(place: Place, height: float) -> list[list[float]]:
    across = [place.left, place.left + place.width]
    up = [1 - (place.top + place.height) / height, 1 - place.top / height]
    return np.clip([across, up], 0, 1).tolist()


def _axes(content: MapContent, place: Place, suffix: str, height: float) -> Spec:
    west, south, east, north = place.panel.bounds
    ticks = content.backdrop.ticks if place.panel.measured and not place.panel.small else None
    framed = bool(content.backdrop.ticks) or place.panel.bounds != content.canvas.bounds
    axes = {}
    for index, (name, other) in enumerate((("x", "y"), ("y", "x"))):
        labels = ticks[index] if ticks else {}
        axes[f"{name}axis{suffix}"] = {
            "domain": _domains(place, height)[index],
            "range": [[west, east], [south, north]][index],
            "anchor": other + suffix,
            **{"constrain": "domain", "showgrid": False, "automargin": False},
            **{"showline": framed, "mirror": True, "linecolor": "#aab2bb"},
            **{
                "tickvals": list(labels),
                "ticktext": list(labels.values()),
                "tickangle": -90 * index,
            },
            **{"ticks": "outside", "ticklen": 3, "tickfont": {"size": 10, "color": theme.MUTED}},
        }
    axes[f"yaxis{suffix}"]["scaleanchor"] = f"x{suffix}"
    return axes


def _playback(labels: list[str], opening: int) -> Spec:
    def timing(milliseconds: int) -> Spec:
        frame = {"duration": milliseconds, "redraw": True}
        return {"frame": frame, "transition": {"duration": 0}, "mode": "immediate"}

    play = {"label": "Play", "args": [None, {**timing(180), "fromcurrent": True}]}
    pause = {"label": "Pause", "args": [[None], timing(0)]}
    below = {"x": 0, "xanchor": "left", "y": 0, "yanchor": "top"}
    buttons = {
        **{"type": "buttons", "direction": "right", "showactive": False},
        **{"bordercolor": theme.MUTED, "pad": {"t": 40}},
        "buttons": [{"method": "animate", **button} for button in (play, pause)],
    }
    slider = {
        "active": opening,
        "pad": {"t": 20, "l": 135, "r": 10},
        # The date stands once, above the rail. Steps have no labels of their own to run into it.
        "currentvalue": {"xanchor": "center", "font": {"size": 14, "color": theme.INK}},
        "font": {"size": 1, "color": "rgba(0,0,0,0)"},
        **{"bgcolor": theme.RULE, "bordercolor": theme.MUTED, "minorticklen": 0, "ticklen": 0},
        "steps": [{"method": "animate", "label": t, "args": [[t], timing(0)]} for t in labels],
    }
    return {"updatemenus": [{**buttons, **below}], "sliders": [{**slider, **below}]}


def _frame_times(content: MapContent, opening: int) -> list[int]:
    slices = len(content.time_labels)
    times = np.linspace(0, slices - 1, min(slices, content.most_frames)).round().astype(int)
    times[np.abs(times - opening).argmin()] = opening
    return times.tolist()


class _Subplot:
    """One panel's traces and layout. `borders` keeps the areas' outlines that panels share."""

    def __init__(
        self, content: MapContent, place: Place, number: int, moves: bool, borders: dict[Any, Spec]
    ) -> None:
        self.content, self.place, self.panel = content, place, place.panel
        self.suffix, self._borders = str(number) * (number > 1), borders
        self.stride = 2 if moves and self.panel.small and len(content.canvas.x) > 64 else 1
        # An animation is light only if its small panels say little.
        self.in_full = not (moves and self.panel.small)
        self.of_areas = isinstance(content, AreaMap)

    def colours(self, time: int | None, detailed: bool, gaps: bool) -> list[Spec]:
        """The trace that changes with time comes last."""
        colours, bounds = self.content.colours(self.panel, time, detailed), self.panel.bounds
        if not isinstance(colours, Fills):
            return [_heatmap(self.content, colours, self.stride)] if colours else []
        if bounds not in self._borders:
            self._borders[bounds] = choropleth_traces.geojson(colours.shapes, bounds)
        colouring, name = _colouring(self.content.scale), self.content.findings.ratio_name
        return choropleth_traces.area_traces(
            colours, self._borders[bounds], colouring, name, self.in_full, gaps
        )

    def recoloured(self, time: int) -> Spec:
        colours = self.content.colours(self.panel, time, False)
        if isinstance(colours, Fills):
            return choropleth_traces.values(colours, self.in_full)
        assert colours is not None
        return {"type": "heatmap", "z": colours.ratios[:: self.stride, :: self.stride]}

    def fixtures(self, letter: float) -> list[Mark]:
        marks, bounds = self.content.fixtures(self.panel, letter), self.panel.bounds
        if not self.of_areas:
            return marks
        # Such a subplot cannot fill the land round it, and has no axes to frame a close-up.
        unseen = ("graticule", "land", "state", "country")
        marks = [mark for mark in marks if mark.pen not in unseen]
        if bounds == self.content.canvas.bounds:
            return marks + self.content.backdrop.inner_borders
        return [*marks, Mark("frame", rings(shapely.box(*bounds)))]

    def placed(self, trace: Spec, mark: Mark) -> Spec:
        return (
            choropleth_traces.on_globe(trace, mark, self.panel.bounds) if self.of_areas else trace
        )

    @property
    def address(self) -> Spec:
        if self.of_areas:
            return {"geo": f"geo{self.suffix}"}
        return {"xaxis": f"x{self.suffix}", "yaxis": f"y{self.suffix}"}

    def layout(self, height: float) -> Spec:
        if not self.of_areas:
            return _axes(self.content, self.place, self.suffix, height)
        domains = _domains(self.place, height)
        return {f"geo{self.suffix}": choropleth_traces.subplot(self.panel.bounds, domains)}

    def title(self, height: float) -> Spec:
        where: Spec = {"xref": f"x{self.suffix} domain", "yref": f"y{self.suffix} domain"}
        where |= {"x": 0, "y": 1, "xanchor": "left", "align": "left"}
        if self.of_areas:
            across, up = _domains(self.place, height)
            where = {"xref": "paper", "yref": "paper"}
            where |= {"x": sum(across) / 2, "y": up[1], "xanchor": "center"}
        text = theme.plain(self.panel.title).replace("\n", "<br>")
        return where | {"text": text, "yanchor": "bottom", "font": {"size": 12 - self.panel.small}}


def figure_spec(content: MapContent, *, opening: int | None = None, detailed: bool = True) -> Spec:
    """An animation opens on the slice `opening`: by default, that of the strongest evidence."""
    places = page_layout.arrange(content, _LINE, still=False)
    height, moves = page_layout.height(places), content.timed and content.options.times is None
    opening = content.shown_time if opening is None else opening
    times = _frame_times(content, opening or 0) if moves else []
    frames: list[Spec] = [{"name": content.time_labels[t], "data": [], "traces": []} for t in times]
    traces: list[Spec] = []
    bars, titles = [], []
    if content.scale:
        bars, titles = ([part] for part in colour_bar(content.scale, content.scale_title))
    layout: Spec = {"annotations": titles}
    drawn: dict[str, Mark] = {}
    borders: dict[Any, Spec] = {}
    for number, place in enumerate(places, start=1):
        subplot = _Subplot(content, place, number, moves, borders)
        panel, letter = place.panel, place.letter(_LETTER)
        time = opening if panel.time is None else panel.time
        changing = content.overlays(panel, time, letter)
        later = [content.overlays(panel, when, letter) for when in times]
        marks = sorted(changing + subplot.fixtures(letter), key=_rank)
        shown = [mark for some in (marks, *later) for mark in some if mark.name and mark.is_drawn]
        own = subplot.colours(time, detailed and not moves, any(m.pen == "unknown" for m in shown))
        first = len(traces) + len(own)
        for mark in marks:
            # An animation's key is apart, since it stays while a mark comes and goes.
            keyed = mark in shown and mark.name not in drawn and not moves
            own.append(subplot.placed(trace_of(mark, panel.small), mark) | {"showlegend": keyed})
        drawn |= {mark.name: mark for mark in shown if mark.name not in drawn}
        traces += [trace | subplot.address for trace in own]
        for frame, when, now in zip(frames, times, later, strict=True):
            frame["data"] += [subplot.recoloured(when)]
            frame["data"] += [subplot.placed(_position(mark), mark) for mark in now]
            frame["traces"] += [first - 1, *(first + marks.index(mark) for mark in changing)]
        layout |= subplot.layout(height)
        layout["annotations"] += [subplot.title(height)] if panel.title else []
    keys = [key_of(mark) for mark in drawn.values()] if moves else []
    side = 18 if content.backdrop.ticks and not borders else 2
    above, below = 68 if bars else 8, 26 + 58 * moves + 22 * ((len(drawn) + 1) // 2)
    if borders:  # The colour bar and the key bring axes, which must not show.
        layout |= {name: {"visible": False, "fixedrange": True} for name in ("xaxis", "yaxis")}
        layout["plot_bgcolor"] = "rgba(0,0,0,0)"
    layout |= {"margin": {"l": side, "r": 2, "t": above, "b": below, "autoexpand": False}}
    layout |= theme.proportions(height, above + below - round(height * (side + 2)))
    layout["meta"]["caption"] = how_to_read(content, drawn.values())
    if moves and len(times) < len(content.time_labels):
        steps = f"The slider stops at {len(times)} of the {len(content.time_labels)} times."
        layout["meta"]["caption"] = f"{steps} {layout['meta']['caption']}"
    layout |= _playback([f["name"] for f in frames], times.index(opening or 0)) if moves else {}
    figure = theme.spec(*traces, *keys, *bars, showlegend=True, legend=LEGEND, **layout)
    return figure | {"frames": frames} if moves else figure


LEGEND = {
    "bgcolor": "rgba(0,0,0,0)",
    **{"x": 0.5, "xanchor": "center", "y": 0, "yref": "container", "yanchor": "bottom"},
    **{"traceorder": "normal", "font": {"size": 11}, "itemsizing": "trace", "entrywidth": 125},
}


def key_of(mark: Mark) -> Spec:
    """A legend entry that draws nothing."""
    return trace_of(mark) | {"x": [None], "y": [None], "showlegend": True}


def _rank(mark: Any) -> int:
    return _ORDER[mark.pen]
