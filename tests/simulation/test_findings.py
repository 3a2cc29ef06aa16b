import pandas as pd
import pytest

from kernrisk.simulation.findings import (
    FAILS,
    HOLDS,
    UNCLEAR,
    Measure,
    judge_findings,
    paper_summary,
)


def papers_results(datasets=100_000):
    """The paper's bias and coverage, with invented figures for what it does not print."""
    summary = paper_summary().assign(replicates=datasets, bias_mcse=1e-4)
    summary["mean_se"] = summary["method"].eq("spatial_plus").map({True: 0.5, False: 0.1})
    summary["rmse"] = (summary["bias"] ** 2 + summary["mean_se"] ** 2) ** 0.5
    recovery = summary[["scenario", "method"]].drop_duplicates()
    recovery = recovery.assign(datasets=datasets, converged=datasets)
    for name in ["linear_predictor", "orthogonal_field"]:
        recovery[[name, f"{name}_mcse"]] = 0.3, 1e-4
    return summary.assign(rmse_mcse=1e-4, mean_se_mcse=1e-4), recovery


def test_the_papers_own_table_passes_every_reading():
    assert set(judge_findings(*papers_results())["verdict"]) == {HOLDS}


@pytest.mark.parametrize(
    ("scenario", "method", "column", "value", "finding"),
    [
        ("S3B", "orthogonal", "coverage", 0.8, "at about the nominal rate"),
        ("S3A", "orthogonal", "bias", -0.08, "has little bias"),
        ("S1", "unrestricted", "coverage", 0.95, "undercovers"),
        ("S3B", "gam", "bias", 0.0, "far from the orthogonal target"),
        ("S3B", "spatial_plus", "mean_se", 0.12, "imprecise"),
    ],
)
def test_one_contrary_result_overturns_its_finding_alone(scenario, method, column, value, finding):
    summary, recovery = papers_results()
    summary.loc[(summary["scenario"] == scenario) & (summary["method"] == method), column] = value
    [failed] = judge_findings(summary, recovery).query("verdict != @HOLDS").itertuples()
    assert finding in failed.finding
    assert failed.verdict == FAILS


def test_a_tiny_run_settles_nothing_but_convergence():
    summary, recovery = papers_results(datasets=5)
    recovery.iloc[0, recovery.columns.get_loc("converged")] = 4
    verdicts = judge_findings(summary, recovery)["verdict"]
    assert verdicts.iloc[0] == FAILS
    assert set(verdicts.iloc[1:]) == {UNCLEAR}


def test_a_figure_within_two_errors_of_a_limit_is_unclear():
    verdicts = pd.Series([0.02, 0.04, 0.06, 0.08]).map(lambda v: Measure(v, 0.01).verdict(-1, 0.05))
    assert verdicts.tolist() == [HOLDS, UNCLEAR, UNCLEAR, FAILS]
