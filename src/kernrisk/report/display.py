"""Showing figures, tables and computed prose in a notebook.

Each output reads well in JupyterLab, and carries the caption, label and alt text that the site
needs as output metadata under the key `kernrisk`.
"""

import json
import re
from collections.abc import Sequence
from html import escape
from textwrap import dedent
from typing import Any

import pandas as pd
import plotly.graph_objects as go
from IPython.display import publish_display_data

from kernrisk.report.theme import TEMPLATE

PLOTLY_MIME = "application/vnd.plotly.v1+json"
METADATA_KEY = "kernrisk"
MISSING = "–"

_NUMERIC_TEXT = re.compile(rf"[<>≤≥]?\s?[-−+]?\d[^A-Za-z]*(to [^A-Za-z]+)?|{MISSING}|")


def _publish(data: dict[str, Any], **details: Any) -> None:
    publish_display_data(data, metadata={METADATA_KEY: details})


def say(markdown_text: str) -> None:
    """Show prose that was computed from results. Pass users' text through `literal` first."""
    _publish({"text/markdown": dedent(markdown_text).strip()})


def literal(text: object) -> str:
    """Text as Markdown that shows exactly as written."""
    return re.sub(r"[\\`*_{}\[\]<>#$@&|~^]", r"\\\g<0>", " ".join(str(text).split()))


def show(
    figure: go.Figure | Sequence[go.Figure],
    *,
    caption: str,
    alt: str,
    label: str | None = None,
) -> None:
    """Show a figure, or several as panels that sit side by side and stack on a phone.

    A `label` such as "fig-map" lets the page's prose refer to it as `@fig-map`.
    """
    panels = [figure] if isinstance(figure, go.Figure) else list(figure)
    for panel in panels:
        content = json.loads(panel.to_json())
        content["layout"]["template"] = TEMPLATE.to_plotly_json()
        _publish({PLOTLY_MIME: content, "text/plain": alt}, role="panel")
    _publish({"text/markdown": caption}, role="figure", caption=caption, alt=alt, label=label)


def show_table(frame: pd.DataFrame, *, caption: str, label: str | None = None) -> None:
    """Show a table. A `label` such as "tbl-flow" lets the prose refer to it as `@tbl-flow`."""
    html = table_html(frame)
    _publish({"text/markdown": caption}, role="notebook-only")
    _publish({"text/html": html}, role="table", caption=caption, label=label)


def number(value: float, digits: int = 2) -> str:
    """A number with thousands separators and a true minus sign."""
    return MISSING if pd.isna(value) else f"{value:z,.{digits}f}".replace("-", "−")


def p_value(p: float) -> str:
    return "<0.001" if p < 0.001 else number(p, 3)


def _cell_text(value: Any) -> str:
    if pd.isna(value):
        return MISSING
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if pd.api.types.is_integer(value):
        return number(value, 0)
    if pd.api.types.is_float(value):
        return number(value, 3 if abs(value) < 100 else 1)
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}"
    return str(value)


def _header_html(columns: pd.Index, classes: list[str], widths: list[int]) -> str:
    names = [name if isinstance(name, tuple) else (name,) for name in columns]
    rows = []
    for depth in range(1, columns.nlevels):
        spans = pd.Series([name[:depth] for name in names])
        runs = spans.groupby((spans != spans.shift()).cumsum())
        cells = (
            f'<th colspan="{len(run)}" class="spanner">{escape(str(run.iloc[0][-1]))}</th>'
            for _, run in runs
        )
        rows.append("".join(cells))
    rows.append(
        "".join(
            f'<th scope="col" class="{kind}" style="min-width:{width if kind == "text" else 0}ch">'
            f"{escape(str(name[-1]))}</th>"
            for name, kind, width in zip(names, classes, widths, strict=True)
        )
    )
    return "".join(f"<tr>{row}</tr>" for row in rows)


def _least_width(texts: list[str]) -> int:
    """A width in characters, so that a table scrolls before it is squeezed to a word a line."""
    longest = max(map(len, texts), default=0)
    return min(longest, max(11, longest // 2), 17)


def table_html(frame: pd.DataFrame) -> str:
    """An HTML table with all text escaped and numbers right-aligned.

    A named or non-integer index becomes the first column; column levels become spanning headers.
    """
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(names=[name or " " for name in frame.index.names])
    if frame.columns.nlevels > 1:
        # reset_index names a column on the top level, but it belongs with the other names.
        frame = frame.set_axis(
            pd.MultiIndex.from_tuples([c[::-1] if c[-1] == "" else c for c in frame.columns]),
            axis="columns",
        )
    columns = [[_cell_text(value) for value in column] for _, column in frame.items()]
    classes = [
        "number" if all(_NUMERIC_TEXT.fullmatch(text) for text in column) else "text"
        for column in columns
    ]
    body = "".join(
        "<tr>"
        + "".join(f'<td class="{k}">{escape(t)}</td>' for t, k in zip(row, classes, strict=True))
        + "</tr>"
        for row in zip(*columns, strict=True)
    )
    head = _header_html(frame.columns, classes, [_least_width(column) for column in columns])
    return f'<table class="results"><thead>{head}</thead><tbody>{body}</tbody></table>'
