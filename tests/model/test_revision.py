"""Stored bags are reused while `model.REVISION` stands, so results must not move under it."""

import json
from pathlib import Path

import numpy as np
import pytest

import kernrisk
from kernrisk import model
from kernrisk.base.provenance import code_fingerprint

RECORD = Path(__file__).with_name("revision.json")


def results():
    """A little of everything that a bag stores, in space and in space-time, under both nulls."""
    table = kernrisk.example_data(500, seed=3)
    design = np.column_stack([np.ones(len(table)), table["age"], table["smoker"]])
    points = np.column_stack([table["x"], table["y"], table["date"].dt.day_of_year])
    x, y = np.linspace(5, 95, 6), np.linspace(5, 75, 5)
    flat = model.Sample(table["case"], design, points[:, :2], strata=table["smoker"].to_numpy())
    timed = model.Sample(table["case"], design, points)
    chosen = model.select_bandwidth(flat).bandwidth
    found = {"bandwidth": [chosen.space]}
    for null, sample, bandwidth, lattice in (
        ("exact", flat, chosen, model.Lattice(x, y)),
        ("paper", timed, model.Bandwidth(20, 150), model.Lattice(x, y, np.array([90.0, 270.0]))),
    ):
        analysis = model.analyse(sample, bandwidth, lattice, replicates=8, seed=1, null=null)
        found[f"{null} coefficients"] = analysis.fit.coefficients.tolist()
        found[f"{null} covariance"] = analysis.fit.covariance.ravel().tolist()
        for name in ("log_odds", "support", "below"):
            found[f"{null} {name}"] = getattr(analysis, name).ravel().tolist()
    return found


def test_results_move_only_with_the_revision():
    recorded = json.loads(RECORD.read_text())
    advice = f"Raise model.REVISION if it is not raised yet, then run: python {__file__}"
    assert recorded["revision"] == model.REVISION, advice
    for name, values in results().items():
        np.testing.assert_allclose(
            values, recorded[name], rtol=1e-3, atol=2e-4, err_msg=f"{name} moved. {advice}"
        )


def test_a_fingerprint_of_no_file_is_refused():
    with pytest.raises(FileNotFoundError, match="moved"):
        code_fingerprint("model/*.py", "moved/*.py")


if __name__ == "__main__":
    if RECORD.exists() and json.loads(RECORD.read_text())["revision"] == model.REVISION:
        raise SystemExit("Raise model.REVISION first: bags of this revision are already stored.")
    rounded = {name: [float(f"{v:.6g}") for v in values] for name, values in results().items()}
    RECORD.write_text(json.dumps({"revision": model.REVISION} | rounded) + "\n")
