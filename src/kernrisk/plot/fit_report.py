"""One fit as HTML: report.html, which needs no server and no network, and Jupyter's display."""

import json
from base64 import b64encode
from collections.abc import Mapping
from importlib import resources
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from kernrisk.plot import fit_figures, fit_text, interactive, scenes, theme
from kernrisk.plot.contours import contours_of
from kernrisk.plot.options import MapOptions
from kernrisk.plot.panels import Atlas
from kernrisk.plot.protocol import Fit
from kernrisk.plot.text import table_html
from kernrisk.plot.theme import Spec

_ENVIRONMENT = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)


def _own(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("utf-8")


def _plotly_script() -> str:
    """Found without importing Plotly."""
    package = find_spec("plotly")
    assert package and package.origin
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")


def _typed(value: Any) -> Any:
    """An array in the binary form that Plotly's script reads."""
    if not np.ndim(value) or not np.size(value):
        return value.tolist()
    kind = value.dtype.str[1:] if value.dtype.itemsize < 8 else "f8"
    content = b64encode(np.ascontiguousarray(value, f"<{kind}").data).decode()
    return {"dtype": kind, "bdata": content, "shape": ",".join(map(str, value.shape))}


def _embedded(figure: Spec) -> dict[str, Any]:
    height = theme.pop_css_height(figure["layout"])
    content = json.dumps(figure, default=_typed, separators=(",", ":")).replace("<", "\\u003c")
    caption = figure["layout"].get("meta", {}).get("caption", "")
    return {"content": Markup(content), "height": height, "caption": caption}


def _maps(atlas: Atlas) -> dict[str, Spec]:
    """The leading map, and the paper's in full."""
    if len(atlas.layers) == 1:
        return {"paper": interactive.map_spec(atlas.showing("paper"))}
    lead = atlas.showing("risk", "low", "high") if atlas.timed else atlas
    return {
        "map": interactive.map_spec(lead),
        "paper": interactive.map_spec(atlas.showing("paper")),
    }


def _volumes(atlas: Atlas) -> dict[str, Spec]:
    """A scene of the raised regions that pass, if any do, and of the paper's contours."""
    surface, figures = atlas.surface, {}
    if any(direction == "raised" for direction, _ in atlas.findings.passing()):
        figures["surviving"] = scenes.regions_spec(atlas)
    if reached := [
        c for c in contours_of(surface, False) if (surface[c.variable].values > c.level).any()
    ]:
        figures["volumes"] = scenes.volumes_spec(surface, atlas.outlines, reached)
    return figures


def _wording(result: Fit) -> dict[str, Any]:
    regions = fit_text.region_rows(result, fit_figures.LISTED_REGIONS)
    coefficients = fit_text.coefficient_rows(result)
    return {
        "parameters": result.summary["parameters"],
        "covariates": fit_text.has_covariates(result),
        "sample": fit_text.sample_sentence(result),
        "risk": fit_text.risk_sentence(result),
        "verdicts": fit_text.findings_of(result).verdicts(),
        "paper": fit_text.paper_sentence(result),
        "regions": Markup(table_html(regions)) if len(regions) else None,
        "listed": len(regions),
        "coefficients": Markup(table_html(coefficients)) if len(coefficients) else None,
    }


def report_html(result: Fit, files: Mapping[str, str]) -> str:
    """The page. `files` names and describes the files that lie beside it."""
    summary, atlas = result.summary, fit_figures.atlas_of(result, MapOptions())
    figures = _maps(atlas) | (_volumes(atlas) if atlas.timed else {})
    if result.null_draws is not None and len(result.null_draws):
        figures["null"] = fit_figures.null_spec(result)
    if result.criterion is not None:
        units = summary["bandwidth_unit"], summary["time_bandwidth_unit"]
        figures["criterion"] = fit_figures.criterion_spec(
            result.criterion, summary["bandwidth"], summary["time_bandwidth"], units
        )
    wording = _wording(result)
    found = sum(len(table) for table in (result.regions, result.low_regions) if table is not None)
    return _ENVIRONMENT.from_string(_own("fit_report.html")).render(
        wording,
        summary=summary,
        timed=atlas.timed,
        baseline=atlas.baseline,
        bandwidth=fit_text.bandwidth_sentence(result),
        unlisted=found - wording["listed"],
        plots={name: _embedded(figure) for name, figure in figures.items()},
        files=files,
        scripts=[Markup(_plotly_script()), Markup(_own("figures.js"))],
    )


def notebook_html(result: Fit) -> str:
    """The findings, a picture of the map and the odds ratios, with no script."""
    from kernrisk.plot.figure import write_figure

    picture = BytesIO()
    write_figure(fit_figures.atlas_of(result, MapOptions()), picture, ".png", width=100, dpi=240)
    return _ENVIRONMENT.from_string(_own("fit_display.html")).render(
        _wording(result),
        warnings=result.summary["warnings"],
        picture=b64encode(picture.getvalue()).decode(),
    )
