import json
import shutil
from dataclasses import replace

import pandas as pd
import pytest

from kernrisk.base.errors import InputError
from kernrisk.report import calibration, simulation
from kernrisk.simulation import run_calibration, run_simulation
from kernrisk.simulation.calibration import ARMS, ByUnit, summarise_decisions


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulation")
    run_simulation(folder, datasets=2)
    return folder


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    """A calibration run whose decisions are invented, so that its report can be checked exactly."""

    def invented(truth, index):
        rejects = truth != "no_effect" or index == 0
        return [
            {"truth": truth, "dataset": index, **arm._asdict(), "units": isinstance(arm, ByUnit)}
            | {"pointwise": 0.05, "anywhere_95": True, "located": rejects, "lowered": False}
            | {"global": rejects, "cluster": rejects, "global_p": 0.025 if rejects else 0.5}
            | {"fits": 200, "nonconverged": 0}
            for arm in ARMS[truth]
        ]

    folder = tmp_path_factory.mktemp("calibration")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("kernrisk.simulation.calibration.score_study", invented)
        run_calibration(folder, datasets=40)
    return calibration.load_calibration(folder)


def test_the_summary_has_a_row_for_every_scenario_method_and_target(folder):
    summary = pd.read_csv(folder / "summary.csv")
    assert list(summary)[:8] == [
        *["scenario", "method", "target"],
        *["bias", "coverage", "rmse", "mean_se", "replicates"],
    ]
    assert set(summary["scenario"]) == {"S1", "S2", "S3A", "S3B"}
    assert set(summary["method"]) == {"orthogonal", "unrestricted", "gam", "spatial_plus", "glm"}
    assert set(summary["target"]) == {"orthogonal", "original"}
    assert len(summary) == 40
    assert (summary["replicates"] == 2).all()
    assert json.loads((folder / "run.json").read_text())["synthetic"] is True


def test_worker_processes_give_the_same_results(folder, tmp_path):
    summary = run_simulation(tmp_path, datasets=2, jobs=2)
    pd.testing.assert_frame_equal(summary, pd.read_csv(folder / "summary.csv"), atol=1e-4)


@pytest.mark.parametrize("run", [run_simulation, run_calibration])
@pytest.mark.parametrize(
    ("datasets", "jobs", "named"),
    [(1, 1, "datasets"), (2.5, 1, "datasets"), (10**9, 1, "datasets"), (2, 0, "jobs")],
)
def test_impossible_sizes_are_refused(tmp_path, run, datasets, jobs, named):
    with pytest.raises(InputError, match=named):
        run(tmp_path, datasets=datasets, jobs=jobs)


@pytest.mark.parametrize("load", [simulation.load_simulation, calibration.load_calibration])
def test_missing_results_say_how_to_make_them(tmp_path, load):
    with pytest.raises(InputError, match=r"summary\.csv is missing\. Run `make`"):
        load(tmp_path)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("run.json", '{"format_version": 2}', "newer kernrisk"),
        ("run.json", '{"format_ver', "damaged"),
        ("recovery.csv", "", "damaged"),
    ],
)
def test_newer_or_damaged_results_are_refused(folder, tmp_path, name, text, message):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        simulation.load_simulation(tmp_path)


def test_the_simulation_report_shows_our_figures_above_the_papers(folder):
    results = simulation.load_simulation(folder)
    ours, papers = simulation.comparison_table(results, "original")["S3B"][:2]
    bias = results.summary.set_index(["scenario", "method", "target"])["bias"]
    assert ours.startswith(f"{bias['S3B', 'orthogonal', 'original']:.3f}")
    assert papers == "0.628 (0.000)"
    assert "bear out 1, contradict none" in simulation.summary_text(results)

    *_, original, estimates = simulation.estimands_figure(results).data
    assert set(original.x) == {0.8, None}
    first = results.estimates.query("scenario == 'S1' and method == 'orthogonal'")
    assert estimates.x[0] == pytest.approx(first["estimate"].mean())


def test_the_calibration_report_states_the_stored_rates(calibrated):
    assert [calibrated.studies(truth) for truth in ARMS] == [40, 20, 5, 10, 20]
    assert calibrated.fits == 200 * (40 * 6 + 20 * 4 + 5 * 2 + 10 * 2 + 20 * 4)
    text = calibration.summary_text(calibrated)
    assert "contour appeared on 100% of spatial maps" in text
    assert "false alarm on 2.5% of spatial maps and 2.5% of space-time maps" in text
    assert "too small" in text
    larger = replace(calibrated, summary=calibrated.summary.eval("datasets = 10 * datasets"))
    assert "found a mild lasting hot spot on 100%" in calibration.summary_text(larger)
    repeats = calibration.repeats_table(calibrated).set_index("Repeats")["Raised risk"]
    assert (repeats["5 cases"], repeats["15 cases"]) == ("100% (69–100)", "100% (83–100)")
    no_effect = calibration.p_values_figure(calibrated)[0].data[1]
    assert (no_effect.y[0], no_effect.y[-1]) == (0, 0.025)


def test_the_verdict_names_a_test_that_rejects_too_often(calibrated):
    assert "None has" in calibration.verdict_text(calibrated, "no_effect")
    decisions = calibrated.decisions.copy()
    decisions.loc[decisions["model"] == "counts", "lowered"] = True
    liberal = replace(calibrated, summary=summarise_decisions(decisions))
    verdict = calibration.verdict_text(liberal, "no_effect")
    assert "for lowered risk in “Counts by area” (100%). So few studies can mislead" in verdict
