"""Where the panels of a figure go. Lengths are shares of the figure's width, from its top left."""

from dataclasses import dataclass, replace

from kernrisk.base.errors import InputError, Option
from kernrisk.plot.content import MapContent
from kernrisk.plot.panels import Panel

_GUTTER = 0.02
# A map whose height is more than this times its width has its small panels at its side.
_TALL = 1.1
_WIDE = 0.8


@dataclass(frozen=True)
class Place:
    """A panel and its rectangle."""

    panel: Panel
    left: float
    top: float
    width: float
    height: float

    def letter(self, share: float) -> float:
        """The width, in the map's unit, of a letter that takes this share of the figure's width."""
        return share * (self.panel.bounds[2] - self.panel.bounds[0]) / self.width


def _fitted(panel: Panel, left: float, top: float, width: float, most: float) -> Place:
    west, south, east, north = panel.bounds
    aspect = (north - south) / (east - west)
    height = min(most, width * aspect)
    return Place(panel, left, top, height / aspect, height)


def _grid(panels: list[Panel], top: float, columns: int, line: float) -> list[Place]:
    cell = (1 - (columns - 1) * _GUTTER) / columns
    places: list[Place] = []
    for index, panel in enumerate(panels):
        if index and not index % columns:
            top = height(places) + _GUTTER / 2
        left = index % columns * (cell + _GUTTER)
        places.append(_fitted(panel, left, top + line, cell, 1.6 * cell))
    return places


def height(places: list[Place]) -> float:
    return max(place.top + place.height for place in places)


def arrange(content: MapContent, line: float, still: bool) -> list[Place]:
    """The leading layer large and the others small. `line` is the height of a line of text.

    If the figure is `still`, or some times were asked for, time runs through small panels.
    """
    bounds, aspect = content.canvas.bounds, content.canvas.aspect
    first, *others = content.layers
    if content.options.times is not None and not content.timed:
        raise InputError("This map has no times, so leave out ", Option("times"), ".")
    titles = content.titles
    small, side = [Panel(layer, bounds, titles[layer], True) for layer in others], content.close_ups
    title = titles[first] if others or first in ("low", "high", "ratio") else ""
    if content.timed and (still or content.options.times is not None):
        times, labels = content.times, content.time_labels
        if len(times) > 1:
            columns = 2 if len(times) in (2, 4) or aspect < 0.7 else 3
            # On paper, their scale bar stands below them, where it hides nothing.
            stills = [
                Panel(first, bounds, labels[t], True, t, t == times[0] and not still) for t in times
            ]
            places = _grid(stills, 0, columns, line)
            return places + _at(content, _grid(side + small, height(places) + line, 3, 1.8 * line))
        title = f"{titles[first]}, {labels[times[0]]}"
    if len(small) == 1 and not side:
        return _pair(Panel(first, bounds, title, measured=True), small[0], aspect, line)
    column = (1 - 2 * _GUTTER) / 3
    if aspect > _TALL and not side:
        side, small, column = small, [], 0.23
    top = line if title or side else 0
    width = 1 - column - _GUTTER if side else 1
    lead = _fitted(
        Panel(first, bounds, title, measured=True), 0, top, width, 1.2 if side else _TALL
    )
    places = [lead]
    for panel in side:
        most = max(0.2, (lead.height + line) / len(side) - line)
        places.append(_fitted(panel, lead.width + _GUTTER, top, column, most))
        top += places[-1].height + line
    columns = 2 if len(small) == 2 and aspect < _WIDE else 3
    ticks = line if content.backdrop.ticks else 0
    places += _grid(small, max(height(places), height([lead]) + ticks), columns, line)
    spare = (1 - max(p.left + max(p.width, column * p.panel.small) for p in places)) / 2
    return [replace(place, left=place.left + spare) for place in places]


def _pair(lead: Panel, other: Panel, aspect: float, line: float) -> list[Place]:
    """Two maps to be compared: side by side, or if they are wide, one below the other."""
    if aspect > _WIDE:
        return _grid([lead, other], 0, 2, line)
    first = _fitted(lead, 0, line, 1, 1)
    return [first, _fitted(other, 0.2, height([first]) + 1.5 * line, 0.6, 1)]


def _at(content: MapContent, places: list[Place]) -> list[Place]:
    """Name the time of panels that stand beside several others."""
    when = content.time_labels[content.shown_time or 0]
    return [replace(p, panel=replace(p.panel, title=f"{p.panel.title},\n{when}")) for p in places]
