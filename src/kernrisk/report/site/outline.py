"""Which pages the site has, where each comes from, and how _quarto.yml arranges them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from kernrisk.base.resources import compendium_root


def quarto_config() -> dict[str, Any]:
    return yaml.safe_load((compendium_root() / "_quarto.yml").read_bytes())


def entries(sidebar: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """A sidebar's section headings and links, in order."""
    for entry in sidebar.get("contents", ()):
        yield entry
        yield from entries(entry)


def linked_pages(sidebar: dict[str, Any]) -> list[Path]:
    return [Path(entry["href"]) for entry in entries(sidebar) if "href" in entry]


def page_names(config: dict[str, Any]) -> list[Path]:
    """Every page. The sidebars are the one list of them, so none can be out of reach."""
    return [name for sidebar in config["website"]["sidebar"] for name in linked_pages(sidebar)]


def is_manual(name: Path) -> bool:
    """Whether a page is plain Markdown, with nothing to execute."""
    return name.parts[0] == "docs"


def is_tutorial(name: Path) -> bool:
    return name.parent.name == "tutorials"


def source_of(name: Path) -> Path:
    """The committed file behind a page. That of a notebook is its paired script."""
    return compendium_root() / (name.with_suffix(".py") if name.parts[0] == "notebooks" else name)
