"""One scan as HTML: report.html, and Jupyter's display."""

from collections.abc import Collection, Mapping
from typing import Any

from kernrisk.plot import (
    fit_figures,
    html_page,
    interactive,
    methods,
    result_text,
    scan_charts,
    scan_figures,
    scan_text,
)
from kernrisk.plot.area_map import AreaMap
from kernrisk.plot.findings import Findings
from kernrisk.plot.options import MapOptions
from kernrisk.plot.protocol import Scanned


def _wording(result: Scanned, found: Findings) -> dict[str, Any]:
    return {
        "sample": result_text.sample_sentence(result),
        "measure": result_text.measure_sentence(result),
        "verdicts": scan_text.verdicts(result, found),
    }


def report_html(
    result: Scanned, files: Mapping[str, str], confidential: Collection[str] = ()
) -> str:
    """The page. `files` describes those that lie beside it, of which some are `confidential`."""
    content = scan_figures.map_of(result, MapOptions())
    found, by_area, more = content.findings, isinstance(content, AreaMap), {}
    figures = {"map": interactive.figure_spec(content.showing(*content.layers[:2]))}
    if result.series is not None and len(result.series):
        figures["series"] = scan_figures.series_spec(result)
        more["series"] = result.series.groupby(["direction", "region"]).ngroups
    if result.by_distance is not None and len(result.by_distance):
        figures["distance"] = scan_figures.distance_spec(result)
        more["distance"] = result.by_distance["source"].nunique()
    figures["null"] = fit_figures.null_spec(result)
    return html_page.render_report(
        "scan_report.html",
        result,
        found,
        figures,
        files,
        confidential,
        **_wording(result, found),
        heading=scan_text.heading(result),
        timed=False,
        moves=content.timed,
        by_area=by_area,
        smoothed="relative_risk" in getattr(result.areas, "columns", ()),
        cases_alone=scan_text.is_cases_alone(result),
        recent=scan_text.is_recent(result),
        caveats=scan_text.caveats(result),
        sources=html_page.as_html(scan_text.source_rows(result, found)),
        sources_note=scan_text.sources_note(result, found),
        undrawn={name: max(0, total - scan_charts.MOST_PANELS) for name, total in more.items()},
        methods=methods.of_scan(result, found),
    )


def notebook_html(result: Scanned) -> str:
    """The findings, a picture of the map and any given places, with no script."""
    content = scan_figures.map_of(result, MapOptions())
    found = content.findings
    return html_page.render_display(
        result,
        content,
        **_wording(result, found),
        paragraphs=filter(
            None, [*scan_text.caveats(result), scan_text.sources_note(result, found)]
        ),
        table=html_page.as_html(scan_text.source_rows(result, found)),
    )
