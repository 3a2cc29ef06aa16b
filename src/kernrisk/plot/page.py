"""A map drawn by matplotlib on a page that is measured in mm. It leaves pyplot alone."""

from collections.abc import Iterable
from functools import cached_property
from textwrap import wrap
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import PathCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Bbox, BboxTransform, Transform, TransformedBbox, TransformedPath

from kernrisk.plot import page_layout, theme
from kernrisk.plot.backdrop import Mark
from kernrisk.plot.captions import figure_note
from kernrisk.plot.content import MapContent
from kernrisk.plot.geometry import rings, rings_of_each
from kernrisk.plot.page_layout import Place
from kernrisk.plot.panels import Fills, Raster
from kernrisk.plot.scale import Scale
from kernrisk.plot.theme import PENS

# In mm: a line of text, a letter, and the paper's margin.
_LINE, _LETTER, _MARGIN = 4.0, 1.35, 1.5
_INCH = 25.4
_MARKERS = {"circle": "o", "triangle-up": "^"}
_LABEL: dict[str, Any] = {
    **{"ha": "center", "va": "center_baseline", "size": 6.5, "color": "black", "zorder": 50},
    "bbox": {"boxstyle": "round,pad=0.14", "fc": "white", "alpha": 0.92, "lw": 0},
}
_WITHIN_STUDY_AREA = ("sparse", "blank", "outer", "inner", "peak")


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


class _Frame(NamedTuple):
    """A panel on the page: its transform, and the clips for its frame and for its colours."""

    place: Place
    transform: Transform
    box: TransformedBbox
    colours: TransformedPath


class Page:
    """One map laid out in mm from the top left. `draw` fills its panels for one time."""

    def __init__(
        self, content: MapContent, width: float, title: str | None, still: bool = True
    ) -> None:
        self.content, self.width = content, width
        self.left = _MARGIN + (0.8 * _LINE if content.backdrop.ticks else 0)
        self.span = width - self.left - _MARGIN
        self.places = page_layout.arrange(content, _LINE / self.span, still)
        self.figure = Figure(figsize=(width / _INCH, 1), facecolor="white")
        # All is drawn in mm on one set of axes, whose height is known only once the key is written.
        self.paper = self.figure.add_axes((0, 0, 1, 1), xlim=(0, width), autoscale_on=False)
        self.paper.set_axis_off()
        self.top = _MARGIN
        for line in _wrapped(title or "", self.span, 8, "bold"):
            self.paper.text(self.left, self.top, line, size=8, weight="bold", va="top")
            self.top += _LINE
        self._paths: dict[Any, list[Outline]] = {}
        self._marks: list[Mark] = []
        self._frames = [self._frame(place) for place in self.places]
        stills = [place for place in self.places if place.panel.time is not None]
        if stills and not any(place.panel.measured for place in stills):
            self._bar_below(max(stills, key=lambda place: place.top))

    def _frame(self, place: Place) -> _Frame:
        content, panel = self.content, place.panel
        left, top = self.left + place.left * self.span, self.top + place.top * self.span
        right, bottom = left + place.width * self.span, top + place.height * self.span
        box = Bbox([[left, bottom], [right, top]])
        to_mm = BboxTransform(Bbox.from_extents(*panel.bounds), box)
        transform = to_mm + self.paper.transData
        frame = _Frame(
            place,
            transform,
            TransformedBbox(box, self.paper.transData),
            TransformedPath(_outline(rings(content.backdrop.window)), transform),
        )
        self.paper.text(left, top - 0.9, panel.title, size=6.5 if panel.small else 7.5)
        if content.backdrop.ticks or panel.bounds != content.canvas.bounds:
            self._stroke([left, right, right, left, left], [top, top, bottom, bottom, top])
        if content.backdrop.ticks and panel.measured and not panel.small:
            self._ticks(*content.backdrop.ticks, to_mm, box)
        self._add(content.fixtures(panel, place.letter(_LETTER / self.span)), frame)
        return frame

    def _bar_below(self, place: Place) -> None:
        west, _, east, _ = place.panel.bounds
        distance, label = self.content.backdrop.round_distance(east - west)
        left = self.left + place.left * self.span
        right = left + distance / (east - west) * place.width * self.span
        y = self.top + (place.top + place.height) * self.span + 2.4
        bar = np.array([[left, left, right, right], [y - 0.6, y, y, y - 0.6]])
        self.paper.add_artist(_artist(Mark("bar", bar)))
        self.paper.text(right + 1, y + 0.3, label, size=6.5)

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

    def _add(self, marks: Iterable[Mark], frame: _Frame) -> list[Artist]:
        panel = frame.place.panel
        artists: list[Artist] = []
        for mark in marks:
            if mark.pen == "surround" or not mark.is_drawn:
                continue
            self._marks.append(mark)
            if mark.pen == "label":
                for (x, y), text in zip(mark.xy.T, mark.texts, strict=True):
                    artists.append(self.paper.text(x, y, text, transform=frame.transform, **_LABEL))
                continue
            artist = _artist(mark, panel.small and panel.bounds == self.content.canvas.bounds)
            artist.set(transform=frame.transform, zorder=_layer_of(mark.pen))
            self.paper.add_artist(artist).set_clip_box(frame.box)
            if mark.pen in _WITHIN_STUDY_AREA:
                artist.set_clip_path(frame.colours)
            artists.append(artist)
        return artists

    def draw(self, time: int | None, detailed: bool = True) -> list[Artist]:
        """Add all that changes with time, and return it."""
        artists = []
        for frame in self._frames:
            panel, letter = frame.place.panel, frame.place.letter(_LETTER / self.span)
            when = time if panel.time is None else panel.time
            colours = self.content.colours(panel, when, detailed)
            if isinstance(colours, Raster):
                artists.append(self._raster(colours, frame))
            elif colours:
                artists.append(self._fills(colours, frame))
            artists += self._add(self.content.overlays(panel, when, letter), frame)
        return artists

    @cached_property
    def _colouring(self) -> dict[str, Any]:
        """From log ratios to colours."""
        scale = self.content.scale
        assert scale is not None
        norm = Normalize(np.log(scale.low), np.log(scale.high))
        return {"cmap": ListedColormap(scale.colours(255) / 255), "norm": norm}

    def _raster(self, raster: Raster, frame: _Frame) -> Artist:
        half = np.array([-0.5, 0.5]) * (raster.x[1] - raster.x[0])
        extent = (*(raster.x[[0, -1]] + half), *(raster.y[[0, -1]] + half))
        image = self._image(np.log(raster.ratios), extent, frame.transform)
        image.set_interpolation("bilinear" if raster.smooth else "nearest")
        image.set_clip_box(frame.box)
        image.set_clip_path(frame.colours)
        return image

    def _fills(self, fills: Fills, frame: _Frame) -> Artist:
        panel = frame.place.panel
        if panel.bounds not in self._paths:
            self._paths[panel.bounds] = [_outline(lines) for lines in rings_of_each(fills.shapes)]
        shrunk = panel.small and panel.bounds == self.content.canvas.bounds
        areas = PathCollection(
            self._paths[panel.bounds],
            array=np.log(fills.ratios.clip(1e-9, 1e9)),
            edgecolors=theme.BORDER,
            linewidths=fills.border * (0.5 if shrunk else 1),
            joinstyle="round",
            zorder=_layer_of("unknown") + 0.5,
            **self._colouring,
        )
        areas.set_transform(frame.transform)
        self.paper.add_collection(areas, autolim=False).set_clip_box(frame.box)
        return areas

    def _image(self, logs: np.ndarray, extent: Any, transform: Any) -> Any:
        return self.paper.imshow(
            logs,
            extent=extent,
            transform=transform,
            origin="lower",
            aspect="auto",
            interpolation="bilinear",
            interpolation_stage="rgba",
            **self._colouring,
        )

    def _colour_bar(self, scale: Scale, y: float) -> None:
        self.paper.text(self.left, y, self.content.scale_title)
        length, (positions, labels) = min(self.span - 6, 62), scale.ticks()
        start = self.left + 3
        ramp = np.log(scale.ratios(255))[None]
        self._image(ramp, (start, start + length, y + 3.4, y + 1.2), self.paper.transData)
        for x, label in zip(
            np.interp(positions, positions[[0, -1]], [0, length]), labels, strict=True
        ):
            self._stroke([start + x] * 2, [y + 3.4, y + 4])
            self.paper.text(start + x, y + 4.4, label, ha="center", va="top", size=6.5)

    def finish(self) -> Figure:
        """Write the colour bar, and a key to what has been drawn. That settles the height."""
        content, last = self.content, self.places[-1]
        underlined = last.panel.time is not None or any(
            p.panel.measured and p.top + p.height > last.top + last.height - 0.05
            for p in self.places
        )
        y = self.top + page_layout.height(self.places) * self.span
        x, y = self.left, y + _LINE * (1.2 + 0.9 * underlined)
        if content.scale:
            self._colour_bar(content.scale, y)
            y += 9.4
        named = {mark.name: mark for mark in sorted(self._marks, key=_key_order) if mark.name}
        for name, mark in named.items():
            needed = 7.5 + _length(name, 6.5)
            if x + needed > self.width + 1:
                x, y = self.left, y + 0.8 * _LINE
            self.paper.add_artist(_artist(Mark(mark.pen, _swatch(mark, x, y))))
            self.paper.text(x + 5, y, name, va="center_baseline", size=6.5)
            x += needed
        y += 0.7 * _LINE if named else -0.3 * _LINE
        for line in _wrapped(figure_note(content, self._marks), self.span, 6):
            self.paper.text(self.left, y, line, va="top", size=6, color="#4a545f")
            y += 0.65 * _LINE
        self.paper.set(xlim=(0, self.width), ylim=(y + _MARGIN / 2, 0))
        self.figure.set_figheight((y + _MARGIN / 2) / _INCH)
        return self.figure


def _layer_of(pen: str) -> int:
    return 2 + list(PENS).index(pen)


def _key_order(mark: Mark) -> int:
    return 0 if mark.pen == "cluster" else 1 if mark.pen == "lowered" else 2


def _swatch(mark: Mark, x: float, y: float) -> np.ndarray:
    pen = PENS[mark.pen]
    if pen.marker:
        return np.array([[x + 2], [y]])
    if pen.fill or pen.hatched:
        return np.array([[x, x + 4, x + 4, x, x], [y - 1, y - 1, y + 1, y + 1, y - 1]])
    return np.array([[x, x + 4], [y, y]])
