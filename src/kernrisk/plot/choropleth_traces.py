"""A panel of areas in Plotly, whose choropleths know an area under the pointer by its outline.

They take only longitude and latitude. So a panel's plane is laid on one degree at the equator,
where the globe is as good as flat, and none of Plotly's own geography is shown or fetched.
"""

from typing import Any

import numpy as np
import shapely

from kernrisk.plot import theme
from kernrisk.plot.backdrop import Mark
from kernrisk.plot.geometry import Bounds
from kernrisk.plot.panels import Fills
from kernrisk.plot.text import tally
from kernrisk.plot.theme import PENS, Spec

_DECIMALS = 4
_INTERVAL = ["relative_risk", "relative_risk_low", "relative_risk_high", "probability_raised"]


def _degrees(points: np.ndarray, bounds: Bounds) -> np.ndarray:
    low, high = np.reshape(bounds, (2, 2))
    return (points - low) / (high - low).max()


def subplot(bounds: Bounds, domains: list[list[float]]) -> Spec:
    east, north = _degrees(np.array(bounds[2:]), bounds).tolist()
    return {
        "domain": dict(zip("xy", domains, strict=True)),
        "projection": {"type": "equirectangular"},
        "lonaxis": {"range": [0, east]},
        "lataxis": {"range": [0, north]},
        "visible": False,
        "fitbounds": False,
    }


def geojson(shapes: np.ndarray, bounds: Bounds) -> Spec:
    """Rings run clockwise, since on a globe the other way encloses all the rest."""
    placed = shapely.transform(shapes, lambda points: _degrees(points, bounds))
    placed = shapely.make_valid(placed, method="structure", keep_collapsed=False)
    placed = shapely.orient_polygons(
        shapely.set_precision(placed, 10**-_DECIMALS), exterior_cw=True
    )
    parts, shape_of_part = shapely.get_parts(placed, return_index=True)
    lines, part_of_line = shapely.get_rings(parts, return_index=True)
    points = shapely.get_coordinates(lines).round(_DECIMALS)
    ends = np.cumsum(shapely.get_num_coordinates(lines))
    polygons: dict[int, dict[int, list[Any]]] = {}
    for part, line in zip(part_of_line, np.split(points, ends[:-1]), strict=False):
        polygons.setdefault(int(shape_of_part[part]), {}).setdefault(part, []).append(line.tolist())
    features = [
        {"type": "Feature", "id": index}
        | {"geometry": {"type": "MultiPolygon", "coordinates": list(rings.values())}}
        for index, rings in polygons.items()
    ]
    return {"type": "FeatureCollection", "features": features}


def values(fills: Fills, in_full: bool) -> Spec:
    """All of an area's trace that changes with time."""
    columns = ["expected", *(_INTERVAL if _has_interval(fills, in_full) else [])]
    observed = fills.rows["observed"].to_numpy(float, na_value=np.nan)
    return {
        "type": "choropleth",
        "z": fills.ratios,
        "text": ["not shown" if np.isnan(cases) else tally(cases) for cases in observed],
        "customdata": fills.rows[columns].to_numpy("f4", na_value=np.nan),
    }


def _has_interval(fills: Fills, in_full: bool) -> bool:
    return in_full and set(_INTERVAL) <= set(fills.rows)


def area_traces(
    fills: Fills, outlines: Spec, colours: Spec, ratio_name: str, in_full: bool, gaps: bool
) -> list[Spec]:
    """The coloured areas last. If some have `gaps` in their values, grey ones lie beneath."""
    hover = ["<b>%{hovertext}</b>", "Cases %{text}, expected %{customdata[0]:,.1f}"]
    if _has_interval(fills, in_full):
        hover.append(f"Smoothed {ratio_name} %{{customdata[1]:.2f}}")
        hover.append("95% interval %{customdata[2]:.2f} to %{customdata[3]:.2f}")
        hover.append("Probability that it is above 1: %{customdata[4]:.2f}")
    if not _has_interval(fills, in_full) or not fills.name.startswith("Smoothed"):
        hover.insert(2, f"{theme.plain(fills.name)} %{{z:.2f}}")
    shared = {
        "type": "choropleth",
        "geojson": outlines,
        "locations": list(range(len(fills.shapes))),
        "hovertext": [theme.plain(label) for label in fills.rows["label"]],
        "marker": {"line": {"color": theme.BORDER, "width": 2 * fills.border}},
        "showscale": False,
    }
    grey = {
        "z": np.zeros(len(fills.shapes), "u1"),
        "colorscale": [[end, PENS["unknown"].fill] for end in (0, 1)],
        "hovertemplate": "<b>%{hovertext}</b><br>No value is shown.<extra></extra>",
    }
    coloured = values(fills, in_full) | {"hovertemplate": "<br>".join(hover) + "<extra></extra>"}
    # Plotly fetches a world map, shown or not, if a subplot's first trace is a choropleth.
    first = {"type": "scattergeo", "lon": [None], "lat": [None], "showlegend": False}
    return [first, *[shared | grey] * gaps, shared | coloured | colours]


def on_globe(trace: Spec, mark: Mark, bounds: Bounds) -> Spec:
    """A mark's trace, moved to a panel of areas. What is filled there only stands in the key."""
    filled = PENS[mark.pen].fill and not PENS[mark.pen].marker
    place: Any = np.full((2, 1), np.nan) if filled else _degrees(mark.xy.T, bounds).T
    rest = {name: value for name, value in trace.items() if name not in ("x", "y")}
    return rest | {"type": "scattergeo", "lon": place[0].astype("f4"), "lat": place[1].astype("f4")}
