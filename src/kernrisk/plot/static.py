"""Maps as image files, for readers to download: a PNG of a surface and a GIF through time."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline
from PIL import Image
from plotly.colors import unlabel_rgb

from kernrisk.base.files import atomic
from kernrisk.plot import theme
from kernrisk.plot.contours import contours_of
from kernrisk.plot.geometry import Canvas, Outlines, colour_limit, colour_ticks, time_labels

_COLOURS = LinearSegmentedColormap.from_list(
    "odds", np.array([unlabel_rgb(colour) for colour in theme.DIVERGING]) / 255
)
_HATCH: dict[str, Any] = {
    "facecolor": (1, 1, 1, 0.45),
    "edgecolor": (0.4, 0.44, 0.5, 0.6),
    "hatch": "/////",
    "hatch_linewidth": 0.4,
    "linewidth": 0,
}
_GIF_MILLISECONDS = 120


def _outline(lines: np.ndarray) -> Outline:
    points = lines.T
    pieces = np.split(points, np.flatnonzero(np.isnan(points[:, 0])) + 1)
    return Outline.make_compound_path(*(Outline(piece[:-1]) for piece in pieces if len(piece) > 1))


class _Sheet:
    """One figure whose map is redrawn for each frame."""

    def __init__(self, surface: xr.Dataset, outlines: Outlines, title: str, dpi: int) -> None:
        self.canvas = canvas = Canvas(surface, outlines)
        self.figure = Figure(figsize=(8, 8 * canvas.aspect + 1.1), dpi=dpi)
        self.renderer = FigureCanvasAgg(self.figure)
        inch = 1 / self.figure.get_figheight()
        self.figure.text(0.02, 1 - 0.3 * inch, title, size=11, color=theme.INK)
        self.date = self.figure.text(0.05, 1.0 * inch, "", size=16, color=theme.INK)

        self.axes = axes = self.figure.add_axes((0.01, 0.7 * inch, 0.98, 1 - 1.1 * inch))
        west, south, east, north = canvas.bounds
        axes.set(xlim=(west, east), ylim=(south, north), aspect="equal", autoscale_on=False)
        axes.set_axis_off()
        if not canvas.window.is_empty:
            axes.add_artist(PathPatch(_outline(canvas.surround()), fc="white", lw=0, zorder=4))
            axes.plot(*canvas.borders(), color=(0.24, 0.27, 0.32, 0.5), lw=0.4, zorder=5)

        positions, labels = colour_ticks(colour_limit(surface))
        self.scale = Normalize(positions[0], positions[-1])
        strip = self.figure.add_axes((0.05, 0.3 * inch, 0.32, 0.1 * inch))
        bar = self.figure.colorbar(ScalarMappable(self.scale, _COLOURS), strip, location="bottom")
        bar.set_ticks(list(positions), labels=labels, size=8)
        strip.set_frame_on(False)
        strip.set_title("Residual odds multiplier", size=9)

        self.styles: dict[Any, dict[str, Any]] = {
            contour: {"color": theme.INK, "lw": 0.9, "ls": (0, (4, 2.5))}
            if contour.role == "outer"
            else {"color": theme.INK, "lw": 1.3}
            for contour in contours_of(surface, familywise=False)
        }
        keys: list[Any] = [
            Line2D([], [], label=f"Pointwise {contour.name.lower()}", **style)
            for contour, style in self.styles.items()
        ]
        keys.append(PathPatch(Outline.unit_rectangle(), label="Poorly supported", **_HATCH))
        self.figure.legend(handles=keys, loc="lower right", frameon=False, fontsize=8)

    def picture(self, frame: xr.Dataset, date: str = "") -> Image.Image:
        canvas, axes, half = self.canvas, self.axes, self.canvas.pixel / 2
        self.date.set_text(date)
        image = axes.imshow(
            canvas.values(frame, "residual_log_odds"),
            extent=(
                canvas.x[0] - half,
                canvas.x[-1] + half,
                canvas.y[0] - half,
                canvas.y[-1] + half,
            ),
            origin="lower",
            cmap=_COLOURS,
            norm=self.scale,
            interpolation="bilinear",
            interpolation_stage="data",
        )
        drawn = [
            image,
            axes.add_artist(PathPatch(_outline(canvas.poorly_supported(frame)), **_HATCH)),
        ]
        for contour, style in self.styles.items():
            drawn += axes.plot(*canvas.contour(frame, contour), **style)
        self.renderer.draw()
        picture = Image.fromarray(np.asarray(self.renderer.buffer_rgba())).convert("RGB")
        for artist in drawn:
            artist.remove()
        return picture


def _palette() -> Image.Image:
    """The colour scale, also as paled and as drawn over, and greys. One palette stops flicker."""

    def blend(steps: int, share: float, grey: float) -> np.ndarray:
        return (1 - share) * _COLOURS(np.linspace(0, 1, steps))[:, :3] + share * grey

    greys = np.linspace([0.12, 0.16, 0.2], [1, 1, 1], 16)
    colours = [blend(65, 0, 0), blend(33, 0.45, 1), blend(17, 0.3, 0.3), blend(17, 0.6, 0.55)]
    image = Image.new("P", (1, 1))
    image.putpalette((255 * np.vstack([*colours, greys])).round().astype(np.uint8).tobytes())
    return image


def save_map(surface: xr.Dataset, outlines: Outlines, path: Path, *, title: str) -> None:
    """Write a (y, x) surface as a PNG."""
    with atomic(path) as scratch:
        _Sheet(surface, outlines, title, dpi=180).picture(surface).save(scratch, optimize=True)


def save_animation(surface: xr.Dataset, outlines: Outlines, path: Path, *, title: str) -> None:
    """Write every slice of a (time, y, x) surface as a looping GIF."""
    sheet = _Sheet(surface, outlines, title, dpi=90)
    palette = _palette()
    first, *rest = (
        sheet.picture(surface.isel(time=index), date).quantize(
            palette=palette, dither=Image.Dither.NONE
        )
        for index, date in enumerate(time_labels(surface["time"]))
    )
    with atomic(path) as scratch:
        first.save(scratch, save_all=True, append_images=rest, duration=_GIF_MILLISECONDS, loop=0)
