"""A scan's folder, in full and in public. The records are synthetic."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import kernrisk
from kernrisk import InputError, load_fit
from kernrisk.results.destination import check_destination
from kernrisk.results.public import public_parts

TABLES = ("records", "null_draws", "series", "sources", "by_distance")
PLANTS = pd.DataFrame({"name": ["Works", "Mill"], "x": [-87, -84.02], "y": [35.7, 37.58]})


@pytest.fixture(scope="module")
def scanned(outbreak):
    options = {"crs": 4326, "time": "date", "near": PLANTS, "within": 45, "replicates": 39}
    return kernrisk.scan(outbreak, "case ~ 1", **options)


def test_a_saved_scan_opens_again(scanned, tmp_path):
    after = load_fit(scanned.save(tmp_path))
    assert type(after) is type(scanned)
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(after, name), getattr(scanned, name))
    pd.testing.assert_frame_equal(
        after.regions.drop(columns="geometry"), scanned.regions.drop(columns="geometry")
    )
    assert after.window.crs == after.regions.crs == scanned.window.crs
    assert (after.summary, repr(after)) == (scanned.summary, repr(scanned))


def test_a_public_scan_has_no_small_count_by_time_or_distance(scanned, tmp_path):
    public = load_fit(scanned.save(tmp_path, public=True))
    assert public.records.empty and not (tmp_path / "records.csv").exists()
    for name in ("series", "sources", "by_distance"):
        assert (getattr(scanned, name)["observed"] < 5).any()
        assert not (getattr(public, name)["observed"] < 5).any()
    assert public.sources["expected"].isna().tolist() == [False, True]
    assert public.by_distance["observed"].sum() == public.sources["observed"][0]
    during = [
        one.series.query("during and direction == 'high' and region == 1")
        for one in (scanned, public)
    ]
    assert during[0]["observed"].sum() == during[1]["observed"].sum()
    assert len(during[0]) == during[1]["steps"].sum()


def test_sums_over_areas_are_left_out_beside_withheld_areas(scanned):
    counts = {"observed": [2, 50, 60], "expected": np.nan, "region": pd.array([None] * 3, "Int64")}
    areas = pd.DataFrame({"area": ["a", "b", "c"]} | counts)
    none = scanned.regions[:0]
    parts = public_parts(replace(scanned, areas=areas, regions=none, low_regions=none), 5)
    assert parts["series"] is None and parts["by_distance"].empty
    assert parts["sources"]["observed"].isna().all()


def test_the_command_saves_then_signals_and_loads_no_raster_library(outbreak, tmp_path):
    outbreak.to_csv(tmp_path / "cases.csv", index=False)
    script = (
        "import atexit, sys; from kernrisk.cli import main, startup\n"
        "startup.available_cores = lambda: 1\n"
        "heavy = ('xarray', 'rasterio', 'jax')\n"
        "atexit.register(lambda: print(set(filter(sys.modules.get, heavy))))\n"
        "main()"
    )
    options = "--formula case~1 --crs EPSG:4326 --replicates 39 --out out --public --exit-on-signal"
    command = [sys.executable, "-c", script, "scan", "cases.csv", *options.split()]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (ended.returncode, ended.stdout.splitlines()[-1]) == (3, "set()"), ended.stderr
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["signal"] and summary["public"]["min_cases"] == 5
    with pytest.raises(InputError, match="would overwrite"):
        check_destination(tmp_path / "out", inputs=[tmp_path / "out/regions.csv"])
