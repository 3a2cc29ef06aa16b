"""A study's maps and findings, in the terms of the library's figures and wording."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import plotly.graph_objects as go

from kernrisk.pipeline.stored import Results
from kernrisk.plot import charts, interactive, scenes, theme
from kernrisk.plot.findings import Findings
from kernrisk.plot.options import MapOptions
from kernrisk.plot.panels import Atlas
from kernrisk.report.phrases import place
from kernrisk.study import states

_FILM_FRAMES = 50


def statistic(results: Results, name: str, model: str) -> Any:
    return results.summary.get(name if model == "spatial" else f"{name}_{model}")


def findings(results: Results, model: str) -> Findings:
    tables = results.regions, getattr(results, "low_regions", None)
    regions, low_regions = (None if t is None else t[t["model"] == model] for t in tables)
    return Findings(
        regions,
        low_regions,
        statistic(results, "global_p", model),
        statistic(results, "global_p_low", model),
        results.summary["replicates"],
        place,
        getattr(results, model).indexes.get("time"),
    )


def atlas(results: Results, model: str, layer: str = "all") -> Atlas:
    """It has no close-ups, which could single out a school."""
    summary = results.summary
    surface = getattr(results, model).assign_attrs(
        replicates=summary["bags"] * summary["replicates"]
    )
    options = MapOptions(layer, close_ups=False)
    baseline = "as expected for such schools"
    return Atlas(surface, states(), options, findings(results, model), baseline=baseline)


def figure(results: Results, model: str, *layers: str) -> go.Figure:
    """The map, animated if it has times: the first of `layers` large, and by default all."""
    whole = atlas(results, model)
    return theme.validated(interactive.map_spec(whole.showing(*layers) if layers else whole))


def key_to(drawn: go.Figure) -> str:
    """How to read one of the maps, in words that name only what it draws."""
    return drawn.layout.meta["caption"]


def volumes(results: Results) -> go.Figure:
    return theme.validated(scenes.regions_spec(atlas(results, "spacetime")))


def null_draws(results: Results, model: str) -> go.Figure:
    assert results.null_draws is not None
    draws = results.null_draws[results.null_draws["model"] == model]
    names = ("peak", "trough", "global_p", "global_p_low")
    facts = {name: statistic(results, name, model) for name in names}
    figure = theme.validated(charts.null_draws(draws, facts))
    return figure.update_layout(title_text=charts.MODEL_NAMES[model], margin_t=30)


def title(results: Results) -> str:
    start, end = (results.summary["parameters"][name][:4] for name in ("start", "end"))
    subject = "Synthetic incidents" if results.summary["synthetic"] else "School gun violence"
    return f"{subject}, {start}–{end}"


def write_pictures(results: Results, folder: Path) -> None:
    """The spatial map as PNG and PDF, and the leading layer through time as a GIF."""
    from kernrisk.plot.figure import save_figure
    from kernrisk.plot.static import save_film

    spatial, timed = atlas(results, "spatial"), atlas(results, "spacetime")
    for suffix in ("png", "pdf"):
        save_figure(spatial, folder / f"spatial-map.{suffix}", width=150, title=title(results))
    step = -(-timed.surface.sizes["time"] // _FILM_FRAMES)
    timed = replace(timed, surface=timed.surface.isel(time=slice(None, None, step)))
    save_film(timed.showing(timed.layers[0]), folder / "animation.gif", title(results))
