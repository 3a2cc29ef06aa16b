"""An atlas as a file for print: PDF, SVG or PNG. It needs no browser, and leaves pyplot alone."""

from collections.abc import Iterable
from pathlib import Path
from textwrap import wrap
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Bbox, BboxTransform, Transform, TransformedBbox, TransformedPath

from kernrisk.base.errors import InputError, Option
from kernrisk.base.files import atomic
from kernrisk.plot import page_layout, theme
from kernrisk.plot.backdrop import Mark
from kernrisk.plot.captions import footnote
from kernrisk.plot.fit_figures import atlas_of
from kernrisk.plot.geometry import rings
from kernrisk.plot.options import MapOptions
from kernrisk.plot.page_layout import Place
from kernrisk.plot.panels import Atlas
from kernrisk.plot.protocol import Fit
from kernrisk.plot.theme import PENS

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
# In mm: a line of text, a letter, and the paper's margin.
_LINE, _LETTER, _MARGIN = 4.0, 1.35, 1.5
_INCH = 25.4
_LEAST_WIDTH = 70
_MARKERS = {"circle": "o", "triangle-up": "^"}
_LABEL: dict[str, Any] = {
    **{"ha": "center", "va": "center_baseline", "size": 6.5, "color": "black", "zorder": 50},
    "bbox": {"boxstyle": "round,pad=0.14", "fc": "white", "alpha": 0.8, "lw": 0},
}
_WITHIN_WINDOW = ("sparse", "blank", "outer", "inner", "peak")


def _length(text: str, size: float, weight: str = "normal") -> float:
    """In mm."""
    font = FontProperties(size=size, weight=weight)
    return text_to_path.get_text_width_height_descent(text, font, False)[0] * _INCH / 72


def _wrapped(text: str, width: float, size: float, weight: str = "normal") -> list[str]:
    letters = 0.94 * len(text) * width / _length(text, size, weight) if text else 1
    return wrap(text, int(letters))


def _outline(lines: np.ndarray) -> Outline:
    points = lines.T
    gaps = np.isnan(points[:, 0])
    codes = np.where(np.append(True, gaps[:-1]), Outline.MOVETO, Outline.LINETO)
    return Outline(points[~gaps], codes[~gaps])


def _artist(mark: Mark, small: bool = False) -> Artist:
    pen = PENS[mark.pen]
    width = pen.width * (0.65 if small else 1)
    if pen.marker:
        marker: dict[str, Any] = {"marker": _MARKERS[pen.marker], "ms": pen.size, "mew": pen.width}
        return Line2D(*mark.xy, ls="", mfc=pen.fill or pen.colour, mec=pen.colour, **marker)
    if pen.hatched:
        hatch: dict[str, Any] = {"hatch": "/////", "hatch_linewidth": 0.2, "ec": pen.colour}
        return PathPatch(_outline(mark.xy), fc="none", lw=0, **hatch)
    if pen.fill:
        return PathPatch(_outline(mark.xy), fc=pen.fill, lw=0)
    style: Any = (0, tuple(0.55 * part / pen.width for part in pen.dash)) if pen.dash else "-"
    return Line2D(*mark.xy, color=pen.colour, lw=width, ls=style, solid_joinstyle="round")


class _Window(NamedTuple):
    """A panel on the page: its transform, and the clips for its frame and for its colours."""

    place: Place
    transform: Transform
    frame: TransformedBbox
    colours: TransformedPath


class Page:
    """One atlas laid out in mm from the top left. `draw` fills its panels for one time."""

    def __init__(self, atlas: Atlas, width: float, title: str | None, still: bool = True) -> None:
        self.atlas, self.width = atlas, width
        self.left = _MARGIN + (0.8 * _LINE if atlas.ground.ticks else 0)
        self.span = width - self.left - _MARGIN
        self.places = page_layout.arrange(atlas, _LINE / self.span, still)
        self.figure = Figure(figsize=(width / _INCH, 1), facecolor="white")
        # All is drawn in mm on one sheet, whose height is known only once the key is written.
        self.paper = self.figure.add_axes((0, 0, 1, 1), xlim=(0, width), autoscale_on=False)
        self.paper.set_axis_off()
        self.top = _MARGIN
        for line in _wrapped(title or "", self.span, 8, "bold"):
            self.paper.text(self.left, self.top, line, size=8, weight="bold", va="top")
            self.top += _LINE
        self.colours = ListedColormap(atlas.scale.colours(255) / 255)
        self._marks: list[Mark] = []
        self._windows = [self._window(place) for place in self.places]

    def _window(self, place: Place) -> _Window:
        atlas, panel = self.atlas, place.panel
        left, top = self.left + place.left * self.span, self.top + place.top * self.span
        right, bottom = left + place.width * self.span, top + place.height * self.span
        box = Bbox([[left, bottom], [right, top]])
        to_mm = BboxTransform(Bbox.from_extents(*panel.bounds), box)
        transform = to_mm + self.paper.transData
        window = _Window(
            place,
            transform,
            TransformedBbox(box, self.paper.transData),
            TransformedPath(_outline(rings(atlas.ground.window)), transform),
        )
        self.paper.text(left, top - 0.9, panel.title, size=6.5 if panel.small else 7.5)
        if atlas.ground.ticks or panel.bounds != atlas.canvas.bounds:
            self._stroke([left, right, right, left, left], [top, top, bottom, bottom, top])
        if atlas.ground.ticks and panel.measured and not panel.small:
            self._ticks(*atlas.ground.ticks, to_mm, box)
        self._add(atlas.fixtures(panel, place.letter(_LETTER / self.span)), window)
        return window

    def _ticks(self, across: Any, up: Any, to_mm: Transform, box: Bbox) -> None:
        style: dict[str, Any] = {"size": 6, "color": theme.MUTED}
        for value, label in across.items():
            x = to_mm.transform((value, 0))[0]
            self._stroke([x, x], [box.y0, box.y0 + 0.6])
            if x + len(label) * _LETTER / 2 < min(self.width, box.x1 + 2.5):
                self.paper.text(x, box.y0 + 0.9, label, ha="center", va="top", **style)
        for value, label in up.items():
            y = to_mm.transform((0, value))[1]
            self._stroke([box.x0 - 0.6, box.x0], [y, y])
            if y - len(label) * _LETTER / 2 > 0:
                self.paper.text(
                    box.x0 - 0.8, y, label, ha="right", va="center", rotation=90, **style
                )

    def _stroke(self, x: list[float], y: list[float]) -> None:
        self.paper.add_artist(Line2D(x, y, color="#8b939c", lw=0.4, zorder=40))

    def _add(self, marks: Iterable[Mark], window: _Window) -> list[Artist]:
        panel = window.place.panel
        artists: list[Artist] = []
        for mark in marks:
            if mark.pen == "surround" or not mark.is_drawn:
                continue
            self._marks.append(mark)
            if mark.pen == "label":
                for (x, y), text in zip(mark.xy.T, mark.texts, strict=True):
                    artists.append(
                        self.paper.text(x, y, text, transform=window.transform, **_LABEL)
                    )
                continue
            artist = _artist(mark, panel.small and panel.bounds == self.atlas.canvas.bounds)
            artist.set(transform=window.transform, zorder=2 + list(PENS).index(mark.pen))
            self.paper.add_artist(artist).set_clip_box(window.frame)
            if mark.pen in _WITHIN_WINDOW:
                artist.set_clip_path(window.colours)
            artists.append(artist)
        return artists

    def draw(self, time: int | None, detailed: bool = True) -> list[Artist]:
        """Add all that changes with time, and return it."""
        artists = []
        for window in self._windows:
            panel, letter = window.place.panel, window.place.letter(_LETTER / self.span)
            when = time if panel.time is None else panel.time
            raster = self.atlas.raster(panel, when, detailed)
            half = np.array([-0.5, 0.5]) * (raster.x[1] - raster.x[0])
            extent = (*(raster.x[[0, -1]] + half), *(raster.y[[0, -1]] + half))
            image = self._image(np.log(raster.ratios), extent, window.transform)
            image.set_clip_box(window.frame)
            image.set_clip_path(window.colours)
            artists += [image, *self._add(self.atlas.overlays(panel, when, letter), window)]
        return artists

    def _image(self, logs: np.ndarray, extent: Any, transform: Any) -> Any:
        low, high = np.log([self.atlas.scale.low, self.atlas.scale.high])
        return self.paper.imshow(
            logs,
            self.colours,
            vmin=low,
            vmax=high,
            extent=extent,
            transform=transform,
            origin="lower",
            aspect="auto",
            interpolation="bilinear",
            interpolation_stage="rgba",
        )

    def finish(self) -> Figure:
        """Write the colour bar, and a key to what has been drawn. That settles the height."""
        atlas, scale, last = self.atlas, self.atlas.scale, self.places[-1]
        ticked = any(
            p.panel.measured and p.top + p.height > last.top + last.height - 0.05
            for p in self.places
        )
        y = self.top + page_layout.height(self.places) * self.span + _LINE * (1.2 + 0.9 * ticked)
        self.paper.text(self.left, y, atlas.scale_title)
        length, (positions, labels) = min(self.span - 6, 62), scale.ticks()
        start = self.left + 3
        ramp = np.log(scale.ratios(255))[None]
        self._image(ramp, (start, start + length, y + 3.4, y + 1.2), self.paper.transData)
        for x, label in zip(
            np.interp(positions, positions[[0, -1]], [0, length]), labels, strict=True
        ):
            self._stroke([start + x] * 2, [y + 3.4, y + 4])
            self.paper.text(start + x, y + 4.4, label, ha="center", va="top", size=6.5)
        x, y = self.left, y + 9.4
        named = {mark.name: mark for mark in sorted(self._marks, key=_key_order) if mark.name}
        for name, mark in named.items():
            needed = 7.5 + _length(name, 6.5)
            if x + needed > self.width + 1:
                x, y = self.left, y + 0.8 * _LINE
            self.paper.add_artist(_artist(Mark(mark.pen, _swatch(mark, x, y))))
            self.paper.text(x + 5, y, name, va="center_baseline", size=6.5)
            x += needed
        y += 0.7 * _LINE if named else -0.3 * _LINE
        for line in _wrapped(footnote(atlas, self._marks), self.span, 6):
            self.paper.text(self.left, y, line, va="top", size=6, color="#4a545f")
            y += 0.65 * _LINE
        self.paper.set(xlim=(0, self.width), ylim=(y + _MARGIN / 2, 0))
        self.figure.set_figheight((y + _MARGIN / 2) / _INCH)
        return self.figure


def _key_order(mark: Mark) -> int:
    return 0 if mark.pen == "cluster" else 1 if mark.pen == "lowered" else 2


def _swatch(mark: Mark, x: float, y: float) -> np.ndarray:
    pen = PENS[mark.pen]
    if pen.marker:
        return np.array([[x + 2], [y]])
    if pen.fill or pen.hatched:
        return np.array([[x, x + 4, x + 4, x, x], [y - 1, y - 1, y + 1, y + 1, y - 1]])
    return np.array([[x, x + 4], [y, y]])


def settings() -> Any:
    """A context in which a `Page` is made and saved."""
    return rc_context(_SETTINGS)


def write_figure(
    atlas: Atlas, target: Any, suffix: str, width: float, dpi: float, title: str | None = None
) -> None:
    """Write to a path or a binary stream."""
    with settings():
        page = Page(atlas, width, title)
        page.draw(atlas.shown_time)
        quick: Any = {"pil_kwargs": {"compress_level": 3}} if suffix == ".png" else {}
        page.finish().savefig(
            target,
            format=suffix[1:],
            dpi=dpi,
            metadata=_METADATA[suffix],
            facecolor="white",
            **quick,
        )


def save_figure(
    result: Fit | Atlas,
    path: str | Path,
    *,
    width: float = 90,
    dpi: float = 300,
    title: str | None = None,
    **options: Any,
) -> Path:
    """Write a fit's map, `width` mm wide, in the format that the suffix names.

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
    atlas = result if isinstance(result, Atlas) else atlas_of(result, MapOptions.of(options))
    try:
        with atomic(path) as scratch:
            write_figure(atlas, scratch, path.suffix.lower(), width, dpi, title)
    except OSError as error:
        raise InputError(f"The figure cannot be written to {path}: {error.strerror}.") from error
    return path
