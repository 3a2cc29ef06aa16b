"""A scan's charts: each region's cases over time, and the risk by distance from each place."""

from typing import Any

import numpy as np
import pandas as pd

from kernrisk.plot import theme
from kernrisk.plot.charts import GUIDE, log_axis
from kernrisk.plot.findings import Findings, excess, with_interval
from kernrisk.plot.geometry import time_labels
from kernrisk.plot.text import distance
from kernrisk.plot.theme import Spec

MOST_PANELS = 6
_PREFIXES, _COLOURS = {"high": "", "low": "L"}, {"high": theme.VERMILION, "low": theme.BLUE}
_STEPS: dict[float, str] = {1: "a day", 7: "a week", 365: "a year", 366: "a year"}
_MILLISECONDS_A_DAY = 86_400_000
_GREY = "#aab2bb"
# In pixels: a panel, the room between two for ticks and a title, and the margins.
_PANEL, _BETWEEN, _ABOVE, _BELOW = 150, 74, 26, 100
_LEGEND = {"x": 0.5, "xanchor": "center", "y": 0, "yref": "container", "yanchor": "bottom"}
_LEGEND |= {"traceorder": "normal", "font": {"size": 11}, "bgcolor": "rgba(0,0,0,0)"}
# The limits of a ratio's axis. A ratio of 0 stands at its foot.
_LEAST_RATIO, _GREATEST_RATIO = 0.05, 1000


def _stacked(panels: list[tuple[str, list[Spec], Spec, Spec]], tall: int = _PANEL) -> Spec:
    """Panels one below the other, each a title, traces and two axes. Each name is keyed once."""
    height = len(panels) * (tall + _BETWEEN) - _BETWEEN
    traces: list[Spec] = []
    layout: Spec = {"annotations": []}
    for index, (title, own, across, up) in enumerate(panels):
        suffix, top = str(index + 1) * bool(index), 1 - index * (tall + _BETWEEN) / height
        for trace in own:
            keyed = "name" in trace and all(trace["name"] != t.get("name") for t in traces)
            traces.append(trace | {"xaxis": f"x{suffix}", "yaxis": f"y{suffix}"})
            traces[-1] |= {"showlegend": keyed, "legendgroup": trace.get("name", "")}
        layout[f"xaxis{suffix}"] = across | {"anchor": f"y{suffix}"}
        domain = [max(0, top - tall / height), top]
        layout[f"yaxis{suffix}"] = up | {"anchor": f"x{suffix}", "domain": domain}
        place = {"xref": "paper", "yref": "paper", "x": 0, "y": top, "xanchor": "left"}
        layout["annotations"].append(place | {"text": theme.plain(title), "yanchor": "bottom"})
    margin = {"t": _ABOVE, "b": _BELOW, "l": 56, "r": 10, "autoexpand": False}
    size = {"height": height + _ABOVE + _BELOW, "margin": margin, "barmode": "overlay"}
    return theme.spec(*traces, showlegend=True, legend=_LEGEND, **size, **layout)


def _over_time(rows: pd.DataFrame, found: Findings) -> tuple[list[Spec], Spec, Spec]:
    """A bar stands for the steps that are pooled in it, at their mean."""
    dated = pd.api.types.is_datetime64_any_dtype(rows["time"])
    times = rows["time"].to_numpy("M8[ms]" if dated else float).astype(float)
    steps = rows["steps"].to_numpy(float) if "steps" in rows else np.ones(len(rows))
    step = (
        np.min(np.diff(times) / steps[:-1])
        if len(rows) > 1
        else _MILLISECONDS_A_DAY
        if dated
        else 1
    )
    observed, expected = (rows[name].to_numpy(float) / steps for name in ("observed", "expected"))
    labels = time_labels(rows["time"], like=found.times)
    texts = np.array(
        [f"{t}: {excess(row)}" for t, row in zip(labels, rows.itertuples(), strict=True)]
    )
    edges = np.column_stack([times - step / 2, times + (steps - 0.5) * step])
    during, direction = rows["during"].to_numpy(bool), rows["direction"].iloc[0]
    own = "Raised period" if direction == "high" else "Low period"
    traces = [
        {
            **{"type": "bar", "x": edges[shown].mean(axis=1), "y": observed[shown], "name": name},
            **{"width": (steps[shown] - 0.15 * (len(rows) < 60)) * step, "hoverinfo": "text"},
            **{"marker": {"color": colour, "line": {"width": 0}}},
            "hovertext": texts[shown].tolist(),
        }
        for shown, name, colour in ((during, own, _COLOURS[direction]), (~during, "Cases", _GREY))
        if shown.any()
    ]
    top = 1.05 * max(observed.max(), expected.max())
    if during.any() and not during.all():  # A period with no case has no bar to colour.
        start, end = edges[during].min(), edges[during].max()
        shade = {"type": "bar", "x": [(start + end) / 2], "y": [top], "width": [end - start]}
        tint = {"color": theme.translucent(_COLOURS[direction], 0.14), "line": {"width": 0}}
        traces.insert(0, shade | {"marker": tint, "hoverinfo": "skip"})
    line = {"color": theme.INK, "width": 1.3 if len(rows) < 60 else 0.8}
    course = {"type": "scatter", "x": edges.ravel(), "y": expected.repeat(2), "name": "Expected"}
    traces.append(course | {"mode": "lines", "line": line, "hoverinfo": "skip"})
    days = round(step / _MILLISECONDS_A_DAY, 2)
    per = "a month" if 28 <= days <= 31 else _STEPS.get(days, f"in {days:g} days")
    title = f"Cases {per}" if dated else "Cases" + f" in {step:.3g} units" * bool(step != 1)
    up: Spec = {"title": {"text": title}, "range": [0, top]}
    up |= {"dtick": 1} if 1 <= top < 4 else {}
    across: Spec = {"type": "date"} if dated else {"tickformat": "~r"}
    return traces, across, up


def series_spec(series: pd.DataFrame, found: Findings) -> Spec:
    """The first few regions of a scan's `series`."""
    passing, panels = {region.label for _, region in found.passing()}, []
    for (direction, region), rows in list(series.groupby(["direction", "region"]))[:MOST_PANELS]:
        label = f"{_PREFIXES[str(direction)]}{region}"
        title = f"Region {label}" + ", which does not pass the test" * (label not in passing)
        panels.append((title, *_over_time(rows, found)))
    return _stacked(panels)


def _by_distance(bands: pd.DataFrame, name: str, unit: str | None) -> list[Spec]:
    inner, outer = bands[["distance_from", "distance_to"]].to_numpy(float).T
    columns = ["relative_risk", "relative_risk_low", "relative_risk_high"]
    ratios = bands[columns].to_numpy(float)
    ratio, low, high = ratios.clip(_LEAST_RATIO, _GREATEST_RATIO).T
    middle, gap = (inner + outer) / 2, np.full(len(bands), np.nan)
    texts = [
        f"{distance(band.distance_from)} to {distance(band.distance_to)} {unit or ''}<br>"
        f"{excess(band)}<br>{name} {with_interval(band)}"
        for band in bands.itertuples()
    ]

    def strokes(x: list[Any], y: list[Any], width: float, **more: Any) -> Spec:
        course = {"x": np.column_stack([*x, gap]).ravel(), "y": np.column_stack([*y, gap]).ravel()}
        line = {"color": theme.BLUE, "width": width}
        return (
            {"type": "scatter", "mode": "lines", "line": line, "hoverinfo": "skip"} | course | more
        )

    traces = [
        strokes([[0] * len(bands), [outer.max()] * len(bands)], [np.ones(len(bands))] * 2, 1)
        | {"line": GUIDE},
        strokes([middle, middle], [low, high], 1.2, name="95% interval"),
        strokes([inner, outer], [ratio, ratio], 3, name="Band"),
    ]
    none = ratios[:, 0] == 0
    for shown, symbol, key in ((~none, "circle", {}), (none, "triangle-down", {"name": "No case"})):
        marker = {"color": theme.BLUE, "size": 8, "symbol": symbol}
        points = {"type": "scatter", "x": middle[shown], "y": ratio[shown], "mode": "markers"}
        hover = {"hovertext": np.array(texts)[shown].tolist(), "hoverinfo": "text"}
        traces += [points | hover | key | {"marker": marker}] if shown.any() else []
    return traces


def distance_spec(
    sources: pd.DataFrame, by_distance: pd.DataFrame, found: Findings, unit: str | None
) -> Spec:
    """The few places with the least p-values, all on one scale of ratios."""
    name = found.ratio_name.capitalize()
    names = sources.sort_values("p", kind="stable")["source"].drop_duplicates()
    names = names[names.isin(by_distance["source"])][:MOST_PANELS]
    shown = by_distance[by_distance["source"].isin(names)]
    ratios = shown.filter(like="relative_risk").to_numpy(float).clip(_LEAST_RATIO, _GREATEST_RATIO)
    low, high = np.nanmin(ratios, initial=0.5), np.nanmax(ratios, initial=2)
    up = log_axis(name, low, high) | {"range": np.log10([low / 1.25, high * 1.25]).tolist()}
    across = {"title": {"text": "Distance" + f", {unit}" * bool(unit), "standoff": 4}}
    panels = [
        (str(one), _by_distance(shown[shown["source"] == one], name, unit), across, up)
        for one in names
    ]
    return _stacked(panels, 260 if len(panels) == 1 else 180)
