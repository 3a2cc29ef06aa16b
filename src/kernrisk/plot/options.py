"""What a user may choose about a map, interactive or static."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from difflib import get_close_matches
from typing import Any

from kernrisk.base.errors import InputError, Option

LAYERS = ("all", "risk", "low", "high", "paper", "ratio")


@dataclass(frozen=True, eq=False)
class MapOptions:
    """The keywords that `plot` and `save_figure` share.

    Attributes
    ----------
    layer
        ``"all"`` is the relative risk, with its 95% limits and the paper's layer small beside
        it. ``"risk"``, ``"low"``, ``"high"`` and ``"paper"`` show one of these alone.
        With polygons, ``"ratio"`` is each area's observed over expected cases, and takes the
        place of the paper's layer among the small panels.
    limits
        The ends of the colour scale, as ``(0.5, 4)``, or ``4`` for a quarter to four.
    landmarks
        ``{"name": (x, y)}``, or a table of points with names, in the input's coordinates.
    records
        A table of points to draw, in the input's coordinates. None are drawn otherwise, since
        they may be patients' homes.
    times
        The times to show, for a fit with times.
    basemap
        Draw coasts and borders, if the fit has a CRS.
    close_ups
        Enlarge regions that pass the test but are too small to see.
    familywise
        On the paper's layer alone, outline what survives a search of the whole map. The relative
        risk always has these outlines.
    distance_unit
        The unit of planar coordinates, for the scale bar.
    choropleth
        Colour each area as a whole, if the fit has polygons. False shows the smooth surface.
    """

    layer: str = "all"
    limits: float | tuple[float, float] | None = None
    landmarks: Any = None
    records: Any = None
    times: Sequence[Any] | None = None
    basemap: bool = True
    close_ups: bool = True
    familywise: bool = False
    distance_unit: str | None = None
    choropleth: bool = True

    def __post_init__(self) -> None:
        if self.layer not in LAYERS:
            raise InputError(
                Option("layer", self.layer), f" is not a layer. Choose from {', '.join(LAYERS)}."
            )

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "MapOptions":
        known = [field.name for field in fields(cls)]
        for name in keywords.keys() - known:
            hint = "".join(f" Did you mean {near}?" for near in get_close_matches(name, known, 1))
            raise TypeError(f"A map has no option {name!r}.{hint} It takes {', '.join(known)}.")
        return cls(**keywords)
