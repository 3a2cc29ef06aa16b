"""An atlas as a Plotly figure of plain data, animated if it has times."""

from typing import Any

import numpy as np

from kernrisk.plot import page_layout, theme
from kernrisk.plot.backdrop import Mark
from kernrisk.plot.captions import caption
from kernrisk.plot.page_layout import Place
from kernrisk.plot.panels import Atlas, Raster
from kernrisk.plot.scale import Scale
from kernrisk.plot.theme import PENS, Spec

# Pixels over all frames of an animation; about 2.5 MB on the page.
_ANIMATION_PIXELS = 480_000
_PIXELS_A_POINT = 1.8
# As shares of the figure's width on a phone: a line of text, and a letter.
_LINE, _LETTER = 0.055, 0.018
_ORDER = {pen: rank for rank, pen in enumerate(PENS)}


def _rgb(colours: np.ndarray) -> list[str]:
    return ["rgb({:.0f},{:.0f},{:.0f})".format(*colour) for colour in colours]


def _heatmap(atlas: Atlas, raster: Raster, stride: int) -> Spec:
    # Cells hold the ratio itself, for the hover text, so the colour stops carry the log.
    scale, every = atlas.scale, slice(None, None, stride)
    stops = ((scale.ratios(33) - scale.low) / (scale.high - scale.low)).round(9).tolist()
    hover = [f"{raster.name} %{{z:.2f}}"]
    hover += [f"{name} %{{customdata[{i}]:.3~f}}" for i, name in enumerate(raster.readings)]
    planar = "x %{x:,.5~r}, y %{y:,.5~r}"
    hover.append("%{x:,.1f} km east, %{y:,.1f} km north" if atlas.canvas.projected else planar)
    trace = {
        "type": "heatmap",
        "x": raster.x[every],
        "y": raster.y[every],
        "z": raster.ratios[every, every],
        "zmin": scale.low,
        "zmax": scale.high,
        "zsmooth": "best",
        "colorscale": list(zip(stops, _rgb(scale.colours(33)), strict=True)),
        "showscale": False,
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
        halo = ", ".join(f"{x}px {y}px 1px white" for x in (-1, 0, 1) for y in (-1, 0, 1))
        return trace | {"mode": "text", "textfont": {"size": 11, "color": "black", "shadow": halo}}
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


def _axes(atlas: Atlas, place: Place, suffix: str, height: float) -> Spec:
    west, south, east, north = place.panel.bounds
    domains = (
        [place.left, place.left + place.width],
        [1 - (place.top + place.height) / height, 1 - place.top / height],
    )
    ticks = atlas.ground.ticks if place.panel.measured and not place.panel.small else None
    framed = bool(atlas.ground.ticks) or place.panel.bounds != atlas.canvas.bounds
    axes = {}
    for index, (name, other) in enumerate((("x", "y"), ("y", "x"))):
        labels = ticks[index] if ticks else {}
        axes[f"{name}axis{suffix}"] = {
            "domain": np.clip(domains[index], 0, 1).tolist(),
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


def _frame_times(atlas: Atlas, opening: int) -> list[int]:
    slices, pixels = atlas.surface.sizes["time"], len(atlas.canvas.x) * len(atlas.canvas.y)
    count = min(slices, max(8, int(_ANIMATION_PIXELS / pixels / (0.75 + len(atlas.layers) / 4))))
    times = np.linspace(0, slices - 1, count).round().astype(int)
    times[np.abs(times - opening).argmin()] = opening
    return times.tolist()


def map_spec(atlas: Atlas, *, opening: int | None = None, detailed: bool = True) -> Spec:
    """An animation opens on the slice `opening`: by default, that of the strongest evidence."""
    places = page_layout.arrange(atlas, _LINE, still=False)
    height, moves = page_layout.height(places), atlas.timed and atlas.options.times is None
    opening = atlas.shown_time if opening is None else opening
    times = _frame_times(atlas, opening or 0) if moves else []
    frames: list[Spec] = [{"name": atlas.time_labels[t], "data": [], "traces": []} for t in times]
    bar, title = colour_bar(atlas.scale, atlas.scale_title)
    traces: list[Spec] = []
    layout: Spec = {"annotations": [title]}
    drawn: dict[str, Mark] = {}
    for number, place in enumerate(places, start=1):
        panel, letter, suffix = place.panel, place.letter(_LETTER), str(number) * (number > 1)
        time = opening if panel.time is None else panel.time
        stride = 2 if moves and panel.small and len(atlas.canvas.x) > 64 else 1
        changing = atlas.overlays(panel, time, letter)
        marks = sorted(changing + atlas.fixtures(panel, letter), key=_rank)
        indices = [len(traces), *(len(traces) + 1 + marks.index(mark) for mark in changing)]
        raster = atlas.raster(panel, time, detailed and not moves)
        own = [_heatmap(atlas, raster, stride), *(trace_of(mark, panel.small) for mark in marks)]
        traces += [trace | {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}"} for trace in own]
        for frame, when in zip(frames, times, strict=True):
            now, ratios = (
                atlas.overlays(panel, when, letter),
                atlas.raster(panel, when, False).ratios,
            )
            frame["data"] += [{"type": "heatmap", "z": ratios[::stride, ::stride]}]
            frame["data"] += map(_position, now)
            frame["traces"] += indices
            marks += now
        fresh = {m.name: m for m in marks if m.name and m.name not in drawn and m.is_drawn}
        for trace in traces[indices[0] :]:
            if trace.get("name") in fresh:
                trace["showlegend"] = True
        drawn |= fresh
        layout |= _axes(atlas, place, suffix, height)
        if panel.title:
            where = {"xref": f"x{suffix} domain", "yref": f"y{suffix} domain", "x": 0, "y": 1}
            text = {"text": theme.plain(panel.title).replace("\n", "<br>"), "align": "left"}
            style = {"xanchor": "left", "yanchor": "bottom", "font": {"size": 12 - panel.small}}
            layout["annotations"].append(where | text | style)
    for trace in traces:  # A legend entry stays while an animation's mark comes and goes.
        if trace.get("showlegend") and moves:
            trace["showlegend"] = False
    keys = [key_of(mark) for mark in drawn.values()] if moves else []
    side, below = 18 if atlas.ground.ticks else 2, 26 + 58 * moves
    below += 22 * ((len(drawn) + 1) // 2)
    layout |= {"margin": {"l": side, "r": 2, "t": 68, "b": below, "autoexpand": False}}
    layout |= theme.proportions(height, 68 + below - round(height * (side + 2)))
    layout["meta"]["caption"] = caption(atlas, drawn.values())
    layout |= _playback([f["name"] for f in frames], times.index(opening or 0)) if moves else {}
    content = theme.spec(*traces, *keys, bar, showlegend=True, legend=LEGEND, **layout)
    return content | {"frames": frames} if moves else content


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
