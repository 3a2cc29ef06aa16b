"""Running each study into a folder of results."""

from pathlib import Path
from typing import Any

import pandas as pd

from kernrisk.base.files import fingerprint
from kernrisk.base.manifest import Manifest
from kernrisk.base.provenance import code_fingerprint
from kernrisk.results.export import write_csv
from kernrisk.simulation.store import FORMAT_VERSION, checked_size, code_key, run_trials

# The studies themselves are imported late, so that `is_current` does not wait for the model.
_RUN = Manifest("run.json", FORMAT_VERSION)
_RISK_LAYER = ["../model/baseline", "../model/conditional", "../model/matched"]
_RISK_LAYER += ["../model/risk/*", "../model/scan/*"]
_STUDIES_DIVISOR = {"no_effect": 1, "hot_spot": 2, "emerging": 8, "repeats": 4, "many_repeats": 2}


def _run_key(datasets: int) -> str:
    """Any edit has the tables summarised again. Only `code_key` has the data sets made again."""
    code = code_fingerprint("simulation/*.py", "model/**/*.py", "geo/*.py")
    return fingerprint([datasets, code, code_key()])


def is_current(folder: Path, datasets: int) -> bool:
    """Whether `folder` holds whole results of this size, made by this code."""
    return _RUN.is_current(folder, _run_key(datasets))


def _publish(
    folder: Path, summary: pd.DataFrame, tables: dict[str, pd.DataFrame], facts: dict[str, Any]
) -> pd.DataFrame:
    key = _run_key(facts["datasets"])
    with _RUN.replacing(folder, key, {"synthetic": True} | facts) as staging:
        for name, table in (tables | {"summary": summary}).items():
            write_csv(table, staging / f"{name}.csv")
    return summary


def run_simulation(folder: Path | str, *, datasets: int = 100, jobs: int = 1) -> pd.DataFrame:
    """Apply the five estimators to `datasets` data sets a scenario, and return the summary.

    Data sets already finished in `folder` are reused. The paper's size is 1,000.
    """
    from kernrisk.simulation.design import SCENARIOS
    from kernrisk.simulation.estimators import score_dataset
    from kernrisk.simulation.summaries import summarise_coefficients, summarise_recovery

    folder, datasets = Path(folder), checked_size(datasets)
    key = code_key("design", "estimators", "thin_plate")
    sizes = dict.fromkeys(SCENARIOS, datasets)
    estimates = run_trials(score_dataset, sizes, folder, key=key, jobs=jobs)
    tables = {"estimates": estimates, "recovery": summarise_recovery(estimates)}
    return _publish(folder, summarise_coefficients(estimates), tables, {"datasets": datasets})


def run_calibration(folder: Path | str, *, datasets: int = 20, jobs: int = 1) -> pd.DataFrame:
    """Measure the error rates of the map's tests, and their power, and return the summary.

    There are `datasets` studies with no residual risk, and fewer with a hot spot or with repeated
    cases. Those already finished in `folder` are reused. The full size is 400.
    """
    from kernrisk.simulation import calibration, matched

    folder, datasets = Path(folder), checked_size(datasets)
    key = code_key("design", "matched", "calibration", *_RISK_LAYER)
    sizes = {truth: max(2, datasets // divisor) for truth, divisor in _STUDIES_DIVISOR.items()}
    decisions = run_trials(calibration.score_study, sizes, folder, key=key, jobs=jobs)
    facts = {
        "datasets": datasets,
        "cases": sum(matched.CASES_BY_YEAR),
        "years": len(matched.CASES_BY_YEAR),
        "controls_per_case": matched.CONTROLS_PER_CASE,
        "hot_spot_odds": matched.HOT_SPOT_ODDS,
        "emerging_odds": matched.EMERGING_ODDS,
        "emerging_years": len(matched.CASES_BY_YEAR) - matched.ONSET,
        "repeats": matched.REPEATS,
        "spatial_bandwidth": calibration.SPATIAL_BANDWIDTH.space,
        "spacetime_bandwidth": calibration.SPACETIME_BANDWIDTH.space,
        "time_bandwidth": calibration.SPACETIME_BANDWIDTH.time,
        "bags": calibration.BAGS,
        "replicates": calibration.REPLICATES,
        "test_replicates": calibration.TEST_REPLICATES,
        "level": calibration.LEVEL,
    }
    summary = calibration.summarise_decisions(decisions)
    return _publish(folder, summary, {"decisions": decisions}, facts)
