"""Maps for readers to download: a PNG of a surface, and a GIF through time."""

from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from kernrisk.base.files import atomic
from kernrisk.plot.figure import settings
from kernrisk.plot.page import Page
from kernrisk.plot.surface_map import SurfaceMap

_WIDTH_MM, _GIF_DPI, _GIF_MILLISECONDS = 180, 110, 120


def _palette(content: SurfaceMap) -> Image.Image:
    """The colour scale, also as drawn over, and greys. One palette for all frames stops flicker."""
    darkened = [share * content.scale.colours(24) + (1 - share) * 90 for share in (0.4, 0.7)]
    greys = np.linspace([0, 0, 0], [255, 255, 255], 32)
    colours = np.vstack([content.scale.colours(161), *darkened, greys])
    image = Image.new("P", (1, 1))
    image.putpalette(colours.round().astype(np.uint8).tobytes())
    return image


def save_gif(content: SurfaceMap, path: Path, title: str) -> None:
    """Write every slice of a map as a looping GIF."""
    with settings():
        page = Page(content, _WIDTH_MM, title, still=False)
        frames = [page.draw(time, detailed=False) for time in range(len(content.time_labels))]
        page.finish().set_dpi(_GIF_DPI)
        renderer = FigureCanvasAgg(page.figure)
        date = page.paper.text(
            _WIDTH_MM - 2, page.top, "", size=11, ha="right", va="top", zorder=60
        )
        for artist in (artist for frame in frames for artist in frame):
            artist.set_visible(False)
        pictures = []
        for frame, label in zip(frames, content.time_labels, strict=True):
            date.set_text(label)
            for artist in frame:
                artist.set_visible(True)
            renderer.draw()
            pictures.append(Image.fromarray(np.asarray(renderer.buffer_rgba())).convert("RGB"))
            for artist in frame:
                artist.remove()
    palette = _palette(content)
    first, *rest = (p.quantize(palette=palette, dither=Image.Dither.NONE) for p in pictures)
    with atomic(path) as scratch:
        first.save(scratch, save_all=True, append_images=rest, duration=_GIF_MILLISECONDS, loop=0)
