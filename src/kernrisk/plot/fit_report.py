"""report.html: one fit as a single page that needs no server and no network."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import resources

import jinja2
import plotly.graph_objects as go
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from kernrisk.plot import fit_figures, fit_text, scenes, theme
from kernrisk.plot.text import table_html
from kernrisk.results.fit import FitResult

_ENVIRONMENT = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)


@dataclass(frozen=True)
class _Plot:
    """A figure's JSON, and a height in CSS that follows the width of the page."""

    content: dict
    height: str

    @classmethod
    def of(cls, figure: go.Figure) -> "_Plot":
        content = json.loads(figure.to_json())
        return cls(content, theme.pop_css_height(content["layout"]))


def report_html(result: FitResult, files: Mapping[str, str]) -> str:
    """The page. `files` names and describes the files that lie beside it."""
    summary, timed = result.summary, "time" in result.surface.dims
    figures, when = {"map": result.plot()}, None
    if result.regions is not None:
        figures["regions"], when = fit_figures.region_map(result)
    if result.regions is not None and timed:
        outlines = fit_figures.outlines(result)
        figures["volumes"] = scenes.iso_surfaces(result.surface, outlines)
        figures["surviving"] = scenes.iso_surfaces(result.surface, outlines, familywise=True)
    if result.criterion is not None:
        units = summary["bandwidth_unit"], summary["time_bandwidth_unit"]
        figures["criterion"] = fit_figures.criterion_figure(
            result.criterion, result.bandwidth, result.time_bandwidth, units
        )
    regions = fit_text.region_rows(result, fit_figures.LISTED_REGIONS)
    template = resources.files(__package__).joinpath("fit_report.html").read_text("utf-8")
    return _ENVIRONMENT.from_string(template).render(
        summary=summary,
        parameters=summary["parameters"],
        timed=timed,
        covariates=len(result.coefficients) > 1,
        when=when,
        sample=fit_text.sample_sentence(result),
        bandwidth=fit_text.bandwidth_sentence(result),
        verdict=fit_text.verdict(result),
        coefficients=Markup(table_html(fit_text.coefficient_rows(result))),
        regions=Markup(table_html(regions)) if len(regions) else None,
        unlisted=0 if result.regions is None else len(result.regions) - len(regions),
        plots={name: _Plot.of(figure) for name, figure in figures.items()},
        files=files,
        plotly=Markup(get_plotlyjs()),
    )
