import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

from kernrisk.pipeline.settings import Settings
from kernrisk.pipeline.stages import Run
from kernrisk.pipeline.stored import load_results
from kernrisk.study import load_study


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The small synthetic study of format_1/: three bags by two papermill runs, pooled.

    Tests only read it.
    """
    home = tmp_path_factory.mktemp("finished")
    path = shutil.copy(Path(__file__).parent / "format_1" / "study.toml", home / "a study.toml")
    settings = Settings(replicates=19, pixels=12, time_slices=2)
    run = Run(load_study(path), home / "results", settings, bags=3, jobs=2)
    run.pool()
    return run


@pytest.fixture
def copied(finished, tmp_path):
    """The finished run in a folder that a test may change."""
    shutil.copytree(finished.root, tmp_path / "results")
    return replace(finished, root=tmp_path / "results", jobs=1)


@pytest.fixture
def assert_same_results(finished):
    def compare(run):
        ours, theirs = load_results(run.folder), load_results(finished.folder)
        pd.testing.assert_frame_equal(ours.coefficients, theirs.coefficients, atol=1e-5)
        pd.testing.assert_frame_equal(ours.bags, theirs.bags)
        for name in ("spatial", "spacetime"):
            ours_mapped, theirs_mapped = getattr(ours, name), getattr(theirs, name)
            xr.testing.assert_allclose(
                ours_mapped["residual_log_odds"], theirs_mapped["residual_log_odds"], atol=1e-4
            )
            # Rounding may turn one near tie at a pixel.
            gap = abs(ours_mapped["exceedance"] - theirs_mapped["exceedance"])
            assert gap.max() < 1.5 / (3 * 19)

    return compare
