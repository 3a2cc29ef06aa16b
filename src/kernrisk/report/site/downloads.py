"""The files that the site offers for download. None holds a row about a school."""

import shutil
from pathlib import Path

from kernrisk.pipeline.stored import Results
from kernrisk.plot import static
from kernrisk.study import states

COPIED = ("coefficients.csv", "regions.csv", "regions.geojson", "spatial.nc", "summary.json")


def write_downloads(results: Results, folder: Path) -> None:
    """Fill `folder` with the pooled results, the spatial map and the animation."""
    summary, outlines = results.summary, states()
    start, end = (summary["parameters"][name][:4] for name in ("start", "end"))
    subject = "Synthetic incidents" if summary["synthetic"] else "School gun violence"
    title = f"{subject}, {start}–{end}: odds after adjusting for school characteristics"
    shutil.rmtree(folder, ignore_errors=True)
    static.save_map(results.spatial, outlines, folder / "spatial-map.png", title=title)
    static.save_animation(results.spacetime, outlines, folder / "animation.gif", title=title)
    for name in COPIED:
        shutil.copyfile(results.folder / name, folder / name)
