"""Numbers and tables as people read them."""

import re
from html import escape
from typing import Any

import pandas as pd

MISSING = "–"
_NUMERIC_TEXT = re.compile(rf"[<>≤≥]?\s?[-−+]?\d[^A-Za-z]*(to [^A-Za-z]+)?|{MISSING}|")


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
