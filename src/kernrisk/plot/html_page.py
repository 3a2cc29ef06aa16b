"""What the reports of a fit and of a scan share. They need no server and no network."""

import json
import re
import sys
from base64 import b64encode
from collections.abc import Collection, Mapping
from functools import partial
from importlib import resources
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup, escape

from kernrisk.plot import area_text, result_text, theme
from kernrisk.plot.content import MapContent
from kernrisk.plot.findings import Findings
from kernrisk.plot.protocol import Tested
from kernrisk.plot.text import table_html
from kernrisk.plot.theme import Spec

LISTED_REGIONS = 10
_LISTED_AREAS, _NAMED_AREAS = 500, 30


def _own(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("utf-8")


def _with_code(text: str) -> Markup:
    """A message's names between backticks, set as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


_ENVIRONMENT = jinja2.Environment(
    loader=jinja2.FunctionLoader(_own), autoescape=True, undefined=jinja2.StrictUndefined
)
_ENVIRONMENT.filters["with_code"] = _with_code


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


def _share_borders(traces: list[Spec]) -> None:
    """Areas are written once. A later trace names the first, and figures.js copies from it."""
    firsts: dict[int, int] = {}
    for index, trace in enumerate(traces):
        if "geojson" in trace and firsts.setdefault(id(trace["geojson"]), index) != index:
            trace["areasOf"] = firsts[id(trace["geojson"])]
            del trace["geojson"], trace["locations"], trace["hovertext"]


def _embedded(figure: Spec) -> dict[str, Any]:
    height = theme.pop_css_height(figure["layout"])
    _share_borders(figure["data"])
    content = json.dumps(figure, default=_typed, separators=(",", ":")).replace("<", "\\u003c")
    caption = figure["layout"].get("meta", {}).get("caption", "")
    return {"content": Markup(content), "height": height, "caption": caption}


def as_html(table: pd.DataFrame) -> Markup | None:
    return Markup(table_html(table)) if len(table) else None


def shared_wording(result: Tested, found: Findings) -> dict[str, Any]:
    regions = found.table(LISTED_REGIONS, centre=partial(result_text.centre_of, result))
    return {
        "summary": result.summary,
        "parameters": result.summary["parameters"],
        "public": result.summary.get("public"),
        "covariates": result_text.is_adjusted(result),
        "regions": as_html(regions),
        "unlisted": len(found.passing()) - len(regions),
        "members": area_text.memberships(found, LISTED_REGIONS, _NAMED_AREAS),
        "regions_note": result_text.regions_note(found),
    }


def render_report(
    template: str,
    result: Tested,
    found: Findings,
    figures: Mapping[str, Spec],
    files: Mapping[str, str],
    confidential: Collection[str],
    **wording: Any,
) -> str:
    # Among cases alone, an area has no expected count to list beside its cases.
    areas = None if found.measure == "cases" else result.areas
    return _ENVIRONMENT.get_template(template).render(
        shared_wording(result, found) | wording,
        areas=None if areas is None else as_html(area_text.area_rows(areas, found, _LISTED_AREAS)),
        members=zip(
            area_text.memberships(found, LISTED_REGIONS, _NAMED_AREAS),
            area_text.memberships(found, LISTED_REGIONS, sys.maxsize),
            strict=True,
        ),
        area_rows=0 if areas is None else len(areas),
        listed_areas=_LISTED_AREAS,
        plots={name: _embedded(figure) for name, figure in figures.items()},
        files=files,
        confidential=confidential,
        scripts=[Markup(_plotly_script()), Markup(_own("figures.js"))],
    )


def render_display(result: Tested, content: MapContent, **wording: Any) -> str:
    """For Jupyter: the findings and a picture of the map, with no script."""
    from kernrisk.plot.figure import render_figure

    picture = BytesIO()
    render_figure(content, picture, ".png", width=100, dpi=240)
    return _ENVIRONMENT.get_template("display.html").render(
        shared_wording(result, content.findings) | wording,
        picture=b64encode(picture.getvalue()).decode(),
    )
