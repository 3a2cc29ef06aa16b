"""The maps' classes and functions under the names, and with the arguments, of release 4867aff."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from kernrisk.plot import (
    captions,
    figure,
    fit_figures,
    interactive,
    page,
    page_layout,
    scenes,
    static,
    theme,
)
from kernrisk.plot.backdrop import Backdrop, Mark
from kernrisk.plot.findings import Findings
from kernrisk.plot.geometry import Outlines
from kernrisk.plot.html_page import LISTED_REGIONS as LISTED_REGIONS
from kernrisk.plot.options import MapOptions
from kernrisk.plot.protocol import Fit
from kernrisk.plot.surface_map import SurfaceMap
from kernrisk.plot.theme import Spec

Ground = Backdrop
TEMPLATE = theme.figure().layout.template


@dataclass(frozen=True, eq=False)
class Atlas(SurfaceMap):
    surface: Any
    outlines: Outlines = None
    options: MapOptions = field(default_factory=MapOptions)
    findings: Findings = field(default_factory=Findings)
    points: Sequence[Mark] = ()
    located: bool = False
    baseline: str = "as the covariates predict"
    risk_at: Callable[..., Any] | None = None

    raster = SurfaceMap.colours

    @property
    def ground(self) -> Backdrop:
        return self.backdrop


class Page(page.Page):
    def __init__(self, atlas: Atlas, width: float, title: str | None, still: bool = True) -> None:
        super().__init__(atlas, width, title, still)
        self.atlas = atlas


def atlas_of(result: Fit, options: MapOptions) -> Atlas:
    content = fit_figures.surface_map_of(result, options)
    return Atlas(**{part.name: getattr(content, part.name) for part in fields(content)})


def footnote(atlas: Atlas, marks: Iterable[Mark]) -> str:
    return captions.figure_note(atlas, marks)


def caption(atlas: Atlas, marks: Iterable[Mark]) -> str:
    return captions.how_to_read(atlas, marks)


def arrange(atlas: Atlas, line: float, still: bool) -> list[page_layout.Place]:
    return page_layout.arrange(atlas, line, still)


def map_spec(atlas: Atlas, *, opening: int | None = None, detailed: bool = True) -> Spec:
    return interactive.figure_spec(atlas, opening=opening, detailed=detailed)


def regions_spec(atlas: Atlas) -> Spec:
    return scenes.passing_regions_spec(atlas)


def write_figure(
    atlas: Atlas, target: Any, suffix: str, width: float, dpi: float, title: str | None = None
) -> None:
    figure.render_figure(atlas, target, suffix, width, dpi, title)


def save_film(atlas: Atlas, path: Path, title: str) -> None:
    static.save_gif(atlas, path, title)
