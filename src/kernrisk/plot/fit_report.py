"""One fit as HTML: report.html, and Jupyter's display."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from kernrisk.plot import (
    fit_figures,
    fit_text,
    html_page,
    interactive,
    methods,
    result_text,
    scenes,
)
from kernrisk.plot.content import MapContent
from kernrisk.plot.contours import contours_of
from kernrisk.plot.options import MapOptions
from kernrisk.plot.protocol import Fit
from kernrisk.plot.surface_map import SurfaceMap
from kernrisk.plot.theme import Spec

# Above this many rows of areas, the page keeps to two panels, and has no other animation.
_MANY_AREAS = 1000


def _surface_figures(content: SurfaceMap) -> dict[str, Spec]:
    """The leading map and the paper's. With times, the regions and the contours as volumes."""
    figures = {"paper": interactive.figure_spec(content.showing("paper"))}
    if len(content.layers) > 1:
        lead = content.showing("risk", "low", "high") if content.timed else content
        figures["map"] = interactive.figure_spec(lead)
    if not content.timed or content.coarse:
        return figures
    surface = content.surface
    if any(direction == "raised" for direction, _ in content.findings.passing()):
        figures["surviving"] = scenes.passing_regions_spec(content)
    if reached := [
        c for c in contours_of(surface, False) if (surface[c.variable].values > c.level).any()
    ]:
        figures["volumes"] = scenes.volumes_spec(surface, content.outlines, reached)
    return figures


def _area_figures(result: Fit, content: MapContent) -> dict[str, Spec]:
    """The choropleth, and the paper's map: with times, only at the choropleth's first."""
    assert result.areas is not None
    paper = fit_figures.surface_map_of(result, MapOptions("paper"))
    if paper.moments is not None and content.moments is not None:
        opening = paper.moments.get_indexer([content.moments[content.peak_time]], "nearest")
        paper = replace(paper, options=MapOptions("paper", times=list(paper.moments[opening])))
    if content.timed or len(result.areas) > _MANY_AREAS:
        content = content.showing(*content.layers[:2])
    return {"map": interactive.figure_spec(content), "paper": interactive.figure_spec(paper)}


def _wording(result: Fit) -> dict[str, Any]:
    return {
        "sample": fit_text.sample_sentence(result),
        "measure": result_text.measure_sentence(result),
        "verdicts": fit_text.verdicts(result),
    }


def report_html(result: Fit, files: Mapping[str, str], confidential: Collection[str] = ()) -> str:
    """The page. `files` describes those that lie beside it, of which some are `confidential`."""
    summary, content = result.summary, fit_figures.map_of(result, MapOptions())
    smooth = isinstance(content, SurfaceMap)
    figures = (
        _surface_figures(content)
        if isinstance(content, SurfaceMap)
        else _area_figures(result, content)
    )
    if result.null_draws is not None and len(result.null_draws):
        figures["null"] = fit_figures.null_spec(result)
    if result.criterion is not None:
        units = summary["bandwidth_unit"], summary["time_bandwidth_unit"]
        figures["criterion"] = fit_figures.criterion_spec(
            result.criterion, summary["bandwidth"], summary["time_bandwidth"], units
        )
    return html_page.render_report(
        "fit_report.html",
        result,
        content.findings,
        figures,
        files,
        confidential,
        **_wording(result),
        heading="Relative risk" if "map" in figures else "Residual risk",
        timed=content.timed,
        smooth=smooth,
        risk=fit_text.risk_sentence(result),
        slope=fit_text.slope_name(result),
        coefficients=html_page.as_html(fit_text.coefficient_rows(result)),
        bandwidth=fit_text.bandwidth_sentence(result),
        methods=methods.of_fit(result, content.findings),
    )


def notebook_html(result: Fit) -> str:
    """The findings, a picture of the map and the coefficients, with no script."""
    slopes = fit_text.coefficient_rows(result)
    return html_page.render_display(
        result,
        fit_figures.map_of(result, MapOptions()),
        **_wording(result),
        paragraphs=[fit_text.risk_sentence(result), fit_text.paper_sentence(result)],
        table=html_page.as_html(slopes) if fit_text.has_covariates(result) else None,
    )
