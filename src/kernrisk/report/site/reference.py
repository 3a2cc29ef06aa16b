"""The reference, from docstrings. griffe reads them from the source, and imports nothing."""

import re
import textwrap
from collections.abc import Iterator
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

import griffe

_DIRECTIVE = re.compile(r"^<!-- reference: kernrisk\.([\w.]+) -->$", re.MULTILINE)
_WIDTH = 80


@cache
def _package() -> Any:
    source = Path(__file__).resolve().parents[3]
    return griffe.load(
        "kernrisk", search_paths=[source], docstring_parser="numpy", allow_inspection=False
    )


def _signature(function: Any, name: str) -> str:
    """A call with its defaults."""
    marks = {"variadic positional": "*", "variadic keyword": "**"}
    parts: list[str] = []
    for parameter in function.parameters:
        kind = parameter.kind.value
        if kind == "keyword-only" and not any(part.startswith("*") for part in parts):
            parts.append("*")
        default = "" if parameter.default is None or kind in marks else f"={parameter.default}"
        if parameter.name not in ("self", "cls"):
            parts.append(marks.get(kind, "") + parameter.name + default)
    # A line must not break at a space within a default.
    unbroken = (part.replace(" ", "\0") for part in parts)
    call = textwrap.fill(f"{name}({', '.join(unbroken)})", _WIDTH, subsequent_indent="    ")
    return "```python\n" + call.replace("\0", " ") + "\n```"


def _row(*cells: object) -> str:
    return "| " + " | ".join(" ".join(str(c).split()).replace("|", r"\|") for c in cells) + " |"


def _meaning(item: Any) -> str:
    kind = str(item.annotation or "Any").removeprefix("(").removesuffix(")")
    return item.description if kind in ("Any", "optional") else f"*{kind}.* {item.description}"


def _table(heading: str, items: list[Any]) -> str:
    """Names that are described together share a row."""
    rows = [_row(heading, "Meaning"), "|---|---|"]
    for meaning, group in groupby(items, key=_meaning):
        rows.append(_row(", ".join(f"`{item.name}`" for item in group), meaning))
    return "\n".join(rows)


def _sections(item: Any) -> Iterator[str]:
    parsed = item.docstring.parse(warnings=False) if item.docstring else ()
    for section in parsed:
        kind, value = section.kind.value, section.value
        if kind == "text":
            yield re.sub(r"^>>> (?:.+\n?)+", "```python\n\\g<0>\n```\n", value, flags=re.MULTILINE)
        elif kind in ("parameters", "other parameters", "attributes"):
            yield _table("Member" if kind == "attributes" else "Argument", value)
        elif kind == "examples":
            for part, text in value:
                yield text if part.value == "text" else f"```python\n{text}\n```"
        elif kind == "admonition":
            yield f"**{section.title}.** {value.description}"
        else:
            for entry in value:
                what = f" `{entry.annotation}`" if entry.annotation else ""
                yield f"**{kind.capitalize()}**{what}. {entry.description}"


def _describe(item: Any, name: str, level: int) -> Iterator[str]:
    yield f"{'#' * level} {name}"
    if item.is_function:
        yield _signature(item, name.rpartition(".")[2])
    yield from _sections(item)
    if item.is_class:
        for member in item.members.values():
            if member.docstring and not member.name.startswith("_"):
                yield from _describe(member, f"{name}.{member.name}", level + 1)


def expand_reference(markdown: str) -> str:
    """Put the documentation of `fit` in the place of each `<!-- reference: kernrisk.fit -->`."""

    def entry(found: re.Match[str]) -> str:
        return "\n\n".join(_describe(_package()[found[1]], found[1], level=3))

    return _DIRECTIVE.sub(entry, markdown)
