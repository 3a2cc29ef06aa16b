"""A map as a file for print: PDF, SVG or PNG. It needs no browser."""

from pathlib import Path
from typing import Any

from matplotlib import rc_context

from kernrisk.base.errors import InputError, Option
from kernrisk.base.files import atomic
from kernrisk.plot import fit_figures, page, scan_figures, theme
from kernrisk.plot.content import MapContent
from kernrisk.plot.options import MapOptions
from kernrisk.plot.protocol import Fit, Scanned

# Without a date in it, the same figure gives the same file.
_METADATA: dict[str, Any] = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}, ".png": {}}
_SETTINGS: Any = {
    "font.family": "sans-serif",
    "font.sans-serif": ["Arial", "Liberation Sans", "DejaVu Sans"],
    "font.size": 7,
    "text.color": theme.INK,
    "text.parse_math": False,
    "text.usetex": False,
    # Journals ask for embedded fonts, and for text that stays text.
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "kernrisk",
    "savefig.bbox": "standard",
}
_LEAST_WIDTH = 70


def settings() -> Any:
    """A context in which a `Page` is made and saved."""
    return rc_context(_SETTINGS)


def render_figure(
    content: MapContent,
    target: Any,
    suffix: str,
    width: float,
    dpi: float,
    title: str | None = None,
) -> None:
    """Write to a path or a binary stream."""
    with settings():
        laid_out = page.Page(content, width, title)
        laid_out.draw(content.shown_time)
        quick: Any = {"pil_kwargs": {"compress_level": 3}} if suffix == ".png" else {}
        laid_out.finish().savefig(
            target,
            format=suffix[1:],
            dpi=dpi,
            metadata=_METADATA[suffix],
            facecolor="white",
            **quick,
        )


def save_figure(
    result: Fit | Scanned | MapContent,
    path: str | Path,
    *,
    width: float = 90,
    dpi: float = 300,
    title: str | None = None,
    **options: Any,
) -> Path:
    """Write a result's map, `width` mm wide, in the format that the suffix names.

    Type stays at 6 to 8 points whatever the width. `options` are those of `MapOptions`.
    """
    path = Path(path).expanduser()
    if path.suffix.lower() not in _METADATA:
        raise InputError(
            f"{path.name!r} names no format for a figure. End it in .pdf, .svg or .png."
        )
    if not _LEAST_WIDTH <= width <= 1000:
        raise InputError(
            Option("width", width),
            f" must be in mm, from {_LEAST_WIDTH} to 1000. A column is about 90.",
        )
    if not 30 <= dpi <= 2400:
        raise InputError(Option("dpi", dpi), " must be from 30 to 2400.")
    map_of: Any = fit_figures.map_of if hasattr(result, "surface") else scan_figures.map_of
    content = result if isinstance(result, MapContent) else map_of(result, MapOptions.of(options))
    try:
        with atomic(path) as scratch:
            render_figure(content, scratch, path.suffix.lower(), width, dpi, title)
    except OSError as error:
        raise InputError(f"The figure cannot be written to {path}: {error.strerror}.") from error
    return path
