"""The files that the site offers for download. None holds a row about a school."""

import shutil
from pathlib import Path

from kernrisk.pipeline.stored import Results
from kernrisk.report.study_maps import write_pictures

COPIED = ("coefficients.csv", "regions.csv", "regions.geojson", "spatial.nc", "summary.json")
# Results of format 1 lack these, and so may a study that is synthetic or misses a source.
_IF_PRESENT = ("low_regions.csv", "low_regions.geojson", "replication.csv", "context.csv")


def write_downloads(results: Results, folder: Path) -> None:
    """Fill `folder` with the pooled results, the spatial map and the animation."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    write_pictures(results, folder)
    for name in (*COPIED, *(name for name in _IF_PRESENT if (results.folder / name).is_file())):
        shutil.copyfile(results.folder / name, folder / name)
