"""The files that the site offers for download. None points to a single school."""

import shutil
from pathlib import Path

import pandas as pd

from kernrisk.pipeline.stored import Results
from kernrisk.report import publishable
from kernrisk.report.study_maps import write_pictures
from kernrisk.results.export import write_csv, write_geojson, write_netcdf

COPIED = ("coefficients.csv", "summary.json")
# Results of format 1 lack these, and so may a study that is synthetic or misses a source.
_IF_PRESENT = ("replication.csv", "context.csv")


def write_downloads(results: Results, folder: Path) -> None:
    """Fill `folder` with the pooled results, the spatial map and the animation."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    write_pictures(results, folder)
    for name in (*COPIED, *(name for name in _IF_PRESENT if (results.folder / name).is_file())):
        shutil.copyfile(results.folder / name, folder / name)
    write_netcdf(publishable.maps(results.spatial), folder / "spatial.nc")
    for name in ("regions", "low_regions"):
        if (table := getattr(results, name)) is not None:
            days = {end: table[end].dt.strftime("%Y-%m-%d") for end in ("start", "end")}
            shown = publishable.regions(table.assign(**days))
            write_csv(shown.drop(columns="geometry"), folder / f"{name}.csv")
            write_geojson(shown, folder / f"{name}.geojson")
    if (composition := results.folder / "composition.csv").is_file():
        write_csv(publishable.counted(pd.read_csv(composition)), folder / composition.name)
