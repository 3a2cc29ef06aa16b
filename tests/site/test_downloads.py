"""The site's downloads keep to the rules for a public folder. The study is synthetic."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from kernrisk.pipeline.stored import load_results
from kernrisk.report.site import downloads

STORED = Path(__file__).parents[1] / "pipeline" / "format_2"


def test_no_download_has_a_small_count_or_an_exact_map(tmp_path, monkeypatch):
    monkeypatch.setattr(downloads, "write_pictures", lambda *_: None)
    results = load_results(STORED)
    downloads.write_downloads(results, tmp_path)
    stems = {path.stem for path in tmp_path.iterdir()}
    assert stems == {"coefficients", "summary", "spatial", "regions", "low_regions"}
    assert (results.low_regions["observed"] < 5).any()
    for name in ("regions", "low_regions"):
        counts = getattr(results, name)["observed"]
        shown = pd.read_csv(tmp_path / f"{name}.csv")["observed"].tolist()
        assert shown == counts[counts >= 5].tolist()
        assert (tmp_path / f"{name}.geojson").read_text().count('"Feature"') == len(shown)
    with xr.open_dataset(tmp_path / "spatial.nc") as maps:
        assert not {"support", "familywise_exceedance"} & set(maps)
        paper = maps["residual_log_odds"].to_numpy()
    np.testing.assert_allclose(paper, paper.round(2), atol=1e-6)
