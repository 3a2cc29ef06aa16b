"""The shared maps and charts, drawn for one fit of a user's table."""

import geopandas as gpd
import numpy as np
import pandas as pd
import plotly.graph_objects as go

from kernrisk.geo.states import states_under
from kernrisk.plot import charts, maps, theme
from kernrisk.plot.fit_graticule import add_graticule
from kernrisk.plot.fit_text import listed_regions
from kernrisk.plot.geometry import colour_limit, time_labels
from kernrisk.results.fit import FitResult

LISTED_REGIONS = 10


def outlines(result: FitResult) -> gpd.GeoSeries:
    """The window, cut along state lines where it lies in the US."""
    states = states_under(result.window)
    if states is None:
        return result.window
    window = result.window.union_all()
    pieces = [*states.intersection(window), window.difference(states.union_all())]
    parts = gpd.GeoSeries(pieces, crs=result.window.crs).explode()
    return parts[parts.area > 0]


def map_figure(result: FitResult, familywise: bool) -> go.Figure:
    draw = maps.animation if "time" in result.surface.dims else maps.odds_map
    figure = draw(result.surface, outlines(result), familywise=familywise)
    return add_graticule(figure, result.window)


def peak_time(result: FitResult) -> int:
    """The time slice at which the evidence of raised risk is strongest."""
    surface = result.surface
    excess = surface["residual_log_odds"].clip(0) * np.sqrt(surface["support"])
    if "familywise_exceedance" in surface:
        evidence = surface["familywise_exceedance"]
        excess = excess.where(evidence == evidence.max())
    return int(excess.fillna(0).max(["x", "y"]).to_numpy().argmax())


def region_map(result: FitResult) -> tuple[go.Figure, str | None]:
    """The family-wise map with its regions numbered, and for space-time the time that it shows."""
    surface, regions, when = result.surface, listed_regions(result, LISTED_REGIONS), None
    if "time" in surface.dims:
        index = peak_time(result)
        surface, when = surface.isel(time=index), time_labels(surface["time"])[index]
        now = result.surface.indexes["time"][index]
        regions = regions.loc[[r.Index for r in regions.itertuples() if r.start <= now <= r.end]]
    limit = colour_limit(result.surface)
    figure = maps.odds_map(surface, outlines(result), familywise=True, limit=limit)
    return maps.number_regions(add_graticule(figure, result.window), regions), when


def criterion_figure(
    criterion: pd.DataFrame,
    bandwidth: float,
    time_bandwidth: float | None,
    units: tuple[str | None, str | None],
) -> go.Figure:
    """The cross-validated likelihood along whichever bandwidths were searched."""
    if time_bandwidth is None or criterion["time_bandwidth"].nunique() == 1:
        chosen, figure = bandwidth, charts.bandwidth_curves(criterion, units[0])
    elif criterion["bandwidth"].nunique() == 1:
        curve = criterion.assign(bandwidth=criterion["time_bandwidth"])
        chosen, figure = time_bandwidth, charts.bandwidth_curves(curve, units[1], "Time bandwidth")
    else:
        return charts.joint_criterion(criterion, {"Chosen": (bandwidth, time_bandwidth)}, units)
    marker = {"color": theme.VERMILION, "size": 10}
    figure.update_traces(showlegend=False).update_layout(showlegend=True)
    return figure.add_scatter(x=[chosen], y=[0], mode="markers", marker=marker, name="Chosen")
