"""Numbers and tables as people read them."""

import re
from html import escape
from typing import Any

import numpy as np
import pandas as pd

MISSING = "–"
_DIGITS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
_NUMERIC_TEXT = re.compile(rf"[<>≤≥]?\s?[-−+]?\d[^A-Za-z]*(to [^A-Za-z]+|[a-z]+llion)?|{MISSING}|")


def number(value: float, digits: int = 2) -> str:
    """A number with thousands separators and a true minus sign."""
    return MISSING if pd.isna(value) else f"{value:z,.{digits}f}".replace("-", "−")


def significant(value: float, digits: int = 3) -> str:
    """A number of any size to a few significant digits, with a true minus sign."""
    if not np.isfinite(value):
        return MISSING if np.isnan(value) else "−∞" if value < 0 else "∞"
    if value != 0 and not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits - 1}e}".replace("-", "−")
    size = int(np.floor(np.log10(abs(value)))) if value else 0
    return number(value, max(0, digits - 1 - size))


def amount(value: float) -> str:
    """A positive size to three digits and never with an exponent: "4,370", "43.7 billion"."""
    if not np.isfinite(value):
        return significant(value)
    value = float(f"{value:.3g}")
    for power, word in ((12, "trillion"), (9, "billion"), (6, "million")):
        if value >= 10**power:
            return f"{amount(value / 10**power)} {word}"
    return number(value, max(0, 2 - int(np.floor(np.log10(value or 1)))))


def distance(value: float) -> str:
    """To three digits at most, or as a whole number."""
    return f"{value:.3g}" if value < 100 else number(value, 0)


def tally(value: float) -> str:
    """A count, which may be fractional."""
    return number(value, 0 if abs(value - round(value)) < 0.05 or value >= 100 else 1)


def count(n: float, noun: str) -> str:
    """For example "no bags", "1 bag" or "1,000 bags"."""
    return f"1 {noun}" if n == 1 else f"{tally(n) if n else 'no'} {noun}s"


def spelled(n: int) -> str:
    """In letters if it is under ten."""
    return _DIGITS[n] if n < 10 else f"{n:,}"


def joined(words: list[str]) -> str:
    """For example "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def p_value(p: float) -> str:
    return "<0.001" if p < 0.001 else number(p, 3)


def p_equals(p: float, letter: str = "p") -> str:
    return f"{letter} = {p_value(p)}".replace("= <", "< ")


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
