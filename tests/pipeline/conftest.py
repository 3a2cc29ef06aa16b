import shutil
from dataclasses import replace

import pandas as pd
import pytest
import xarray as xr

from kernrisk.pipeline.settings import Settings
from kernrisk.pipeline.stages import Run
from kernrisk.pipeline.stored import load_results
from kernrisk.study import load_study


@pytest.fixture(scope="session")
def tiny_study(tmp_path_factory):
    """Makes a small synthetic study, with more settings if given."""

    def make(settings="", cases=200):
        path = tmp_path_factory.mktemp("study") / "a study.toml"
        path.write_text(f'name = "tiny"\n{settings}\n[demo]\nschools = 3000\ncases = {cases}\n')
        return load_study(path)

    return make


@pytest.fixture(scope="session")
def finished(tiny_study, tmp_path_factory):
    """Four bags, run through papermill by two processes, and pooled. Tests only read it."""
    settings = Settings(replicates=39, pixels=32, time_slices=6)
    root = tmp_path_factory.mktemp("finished") / "results"
    run = Run(tiny_study(), root, settings, bags=4, jobs=2)
    run.pool()
    return run


@pytest.fixture
def copied(finished, tmp_path):
    """The finished run in a folder that a test may change."""
    shutil.copytree(finished.root, tmp_path / "results")
    return replace(finished, root=tmp_path / "results")


@pytest.fixture
def unfitted(copied):
    shutil.rmtree(copied.folder / "bags")
    (copied.folder / "summary.json").unlink()
    return copied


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
            assert gap.max() < 1.5 / (4 * 39)
            assert gap.mean() < 1e-5

    return compare
