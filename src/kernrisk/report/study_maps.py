"""A study's maps and findings, in the terms of the library's figures and wording."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import plotly.graph_objects as go
import xarray as xr
from PIL import Image

from kernrisk.pipeline.extension import Extension
from kernrisk.pipeline.stored import Results
from kernrisk.plot import charts, interactive, scenes, theme
from kernrisk.plot.backdrop import Mark
from kernrisk.plot.contours import passes
from kernrisk.plot.findings import Findings
from kernrisk.plot.geometry import rings
from kernrisk.plot.options import MapOptions
from kernrisk.plot.surface_map import SurfaceMap
from kernrisk.report import publishable
from kernrisk.report.phrases import place
from kernrisk.study import states
from kernrisk.study.context import replication

_FILM_FRAMES = 50
_STILL_MM, _STILL_DPI = 164, 220


def statistic(results: Results, name: str, model: str) -> Any:
    return results.summary.get(name if model == "spatial" else f"{name}_{model}")


def findings(results: Results, model: str) -> Findings:
    """The tests of one model, with those of its regions that may be published."""
    tables = {"raised": results.regions, "lowered": getattr(results, "low_regions", None)}
    found = {way: t[t["model"] == model] for way, t in tables.items() if t is not None}
    shown = {way: publishable.regions(table) for way, table in found.items()}
    hidden = {way: table.drop(index=shown[way].index) for way, table in found.items()}
    return Findings(
        shown["raised"],
        shown.get("lowered"),
        statistic(results, "global_p", model),
        statistic(results, "global_p_low", model),
        statistic(results, "test_replicates", model) or results.summary["replicates"],
        place,
        getattr(results, model).indexes.get("time"),
        withheld={
            way: int(passes(t["cluster_p"].to_numpy(float)).sum()) for way, t in hidden.items()
        },
    )


def atlas(results: Results, model: str, layer: str = "all") -> SurfaceMap:
    """It has no close-ups, which could single out a school."""
    summary = results.summary
    surface = getattr(results, model).assign_attrs(
        replicates=summary["bags"] * summary["replicates"]
    )
    options = MapOptions(layer, close_ups=False)
    baseline = "as expected for such schools"
    return SurfaceMap(surface, states(), options, findings(results, model), baseline=baseline)


def figure(results: Results, model: str, *layers: str) -> go.Figure:
    """The map, animated if it has times: the first of `layers` large, and by default all."""
    whole = atlas(results, model)
    return drawn(whole.showing(*layers) if layers else whole)


def fixed_outline(extension: Extension) -> list[Mark]:
    """The outline that later incidents were tried on, if they were."""
    if extension.table("replication").empty:
        return []
    return [Mark("inner", rings([replication.released_region()]), "The fixed outline")]


def outline_marks(results: Results, extension: Extension) -> list[Mark]:
    """The main analysis's strongest region and the fixed outline, to draw over other maps."""
    passing = dict(findings(results, "spatial").tables())["raised"].geometry[:1]
    strongest = [Mark("cluster", rings([replication.in_km(one)]), "Region 1") for one in passing]
    return strongest + fixed_outline(extension)


def drawn(content: SurfaceMap) -> go.Figure:
    return theme.validated(interactive.figure_spec(content))


def still(content: SurfaceMap, width: float = _STILL_MM, title: str | None = None) -> bytes:
    """A map as a PNG for the printed manuscript."""
    from kernrisk.plot.figure import render_figure

    stream = io.BytesIO()
    render_figure(content, stream, ".png", width, _STILL_DPI, title)
    return stream.getvalue()


def still_through_time(content: SurfaceMap, layer: str) -> bytes:
    """One layer at four dates, which are set in advance and not chosen for what they show."""
    times = content.surface.indexes["time"]
    dates = times[[round(share * (len(times) - 1)) for share in (0.2, 0.45, 0.7, 0.95)]].unique()
    return still(replace(content, options=replace(content.options, layer=layer, times=list(dates))))


def stills_side_by_side(
    surfaces: Mapping[str, xr.Dataset], layer: str, marks: Sequence[Mark] = ()
) -> bytes:
    """Titled maps in a row, on one colour scale."""
    limit = max(SurfaceMap(s, states(), MapOptions(layer)).scale.high for s in surfaces.values())
    images = []
    for name, surface in surfaces.items():
        content = SurfaceMap(surface, states(), MapOptions(layer, limit), points=marks)
        png = still(content, _STILL_MM / len(surfaces), name)
        images.append(np.asarray(Image.open(io.BytesIO(png))))
    height, stream = min(map(len, images)), io.BytesIO()
    Image.fromarray(np.hstack([image[:height] for image in images])).save(stream, "png")
    return stream.getvalue()


def key_to(drawn: go.Figure) -> str:
    """How to read one of the maps, in words that name only what it draws."""
    return drawn.layout.meta["caption"]


def volumes(results: Results) -> go.Figure:
    return theme.validated(scenes.passing_regions_spec(atlas(results, "spacetime")))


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
    from kernrisk.plot.static import save_gif

    spatial, timed = atlas(results, "spatial"), atlas(results, "spacetime")
    for suffix in ("png", "pdf"):
        save_figure(spatial, folder / f"spatial-map.{suffix}", width=150, title=title(results))
    step = -(-timed.surface.sizes["time"] // _FILM_FRAMES)
    timed = replace(timed, surface=timed.surface.isel(time=slice(None, None, step)))
    save_gif(timed.showing(timed.layers[0]), folder / "animation.gif", title(results))
