"""Showing figures, tables and computed prose in a notebook.

Each output reads well in JupyterLab, and carries the caption, label and alt text that the site
needs as output metadata under the key `kernrisk`.
"""

import base64
import json
import re
from collections.abc import Sequence
from textwrap import dedent
from typing import Any

import pandas as pd
import plotly.graph_objects as go
from IPython.display import publish_display_data

from kernrisk.plot.text import MISSING, number, p_value, table_html
from kernrisk.plot.theme import PLAIN_TEMPLATE

__all__ = ["MISSING", "literal", "number", "p_value", "say", "show", "show_table", "table_html"]

PLOTLY_MIME = "application/vnd.plotly.v1+json"
METADATA_KEY = "kernrisk"


def _publish(data: dict[str, Any], **details: Any) -> None:
    publish_display_data(data, metadata={METADATA_KEY: details})


def say(markdown_text: str) -> None:
    """Show prose that was computed from results. Pass users' text through `literal` first."""
    if text := dedent(markdown_text).strip():
        _publish({"text/markdown": text})


def report_failed(claim: str) -> None:
    """Note that a claim of the prose does not hold on these results. The site shows no note."""
    message = f"The claim {claim!r} does not hold on these results, so neutral wording stands."
    _publish({"text/plain": message}, role="failed-claim", claim=claim)


def literal(text: object) -> str:
    """Text as Markdown that shows exactly as written."""
    return re.sub(r"[\\`*_{}\[\]<>#$@&|~^]", r"\\\g<0>", " ".join(str(text).split()))


def show(
    figure: go.Figure | Sequence[go.Figure],
    *,
    caption: str,
    alt: str,
    label: str | None = None,
    still: bytes | None = None,
) -> None:
    """Show a figure, or several as panels that sit side by side and stack on a phone.

    A `label` such as "fig-map" lets the page's prose refer to it as `@fig-map`. A `still` is a PNG
    that takes the figure's place in print, which a map needs.
    """
    if still:
        _publish({"text/plain": ""}, role="still", png=base64.b64encode(still).decode())
    panels = [figure] if isinstance(figure, go.Figure) else list(figure)
    for panel in panels:
        content = json.loads(panel.to_json())
        content["layout"]["template"] = PLAIN_TEMPLATE
        _publish({PLOTLY_MIME: content, "text/plain": alt}, role="panel")
    _publish({"text/markdown": caption}, role="figure", caption=caption, alt=alt, label=label)


def show_table(frame: pd.DataFrame, *, caption: str, label: str | None = None) -> None:
    """Show a table. A `label` such as "tbl-flow" lets the prose refer to it as `@tbl-flow`."""
    html = table_html(frame)
    _publish({"text/markdown": caption}, role="notebook-only")
    _publish({"text/html": html}, role="table", caption=caption, label=label)
