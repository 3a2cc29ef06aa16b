"""Running each study into a folder of results."""

from pathlib import Path
from typing import Any

import pandas as pd

from kernrisk.base.files import write_json
from kernrisk.results.export import write_csv
from kernrisk.simulation import FORMAT_VERSION, calibration, matched
from kernrisk.simulation.design import SCENARIOS
from kernrisk.simulation.estimators import score_dataset
from kernrisk.simulation.store import checked_size, code_key, run_trials
from kernrisk.simulation.summaries import summarise_coefficients, summarise_recovery

_STUDIES_DIVISOR = {"no_effect": 1, "hot_spot": 4, "emerging": 4, "repeats": 2, "many_repeats": 4}


def _publish(
    folder: Path, summary: pd.DataFrame, tables: dict[str, pd.DataFrame], facts: dict[str, Any]
) -> pd.DataFrame:
    """summary.csv goes first and returns last, so it never stands beside another run's tables."""
    (folder / "summary.csv").unlink(missing_ok=True)
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    write_json({"format_version": FORMAT_VERSION, "synthetic": True} | facts, folder / "run.json")
    write_csv(summary, folder / "summary.csv")
    return summary


def run_simulation(folder: Path | str, *, datasets: int = 100, jobs: int = 1) -> pd.DataFrame:
    """Apply the five estimators to `datasets` data sets a scenario, and return the summary.

    Data sets already finished in `folder` are reused. The paper's size is 1,000.
    """
    folder, datasets = Path(folder), checked_size(datasets)
    key = code_key("design", "estimators", "thin_plate")
    sizes = dict.fromkeys(SCENARIOS, datasets)
    estimates = run_trials(score_dataset, sizes, folder, key=key, jobs=jobs)
    tables = {"estimates": estimates, "recovery": summarise_recovery(estimates)}
    facts = {"datasets": datasets, "key": key}
    return _publish(folder, summarise_coefficients(estimates), tables, facts)


def run_calibration(folder: Path | str, *, datasets: int = 20, jobs: int = 1) -> pd.DataFrame:
    """Measure the error rates of the map's tests, and their power, and return the summary.

    There are `datasets` studies with no residual risk, half as many with a few repeated cases,
    and a quarter as many with many repeats and with each of two hot spots. Those already finished
    in `folder` are reused. The full size is 400.
    """
    folder, datasets = Path(folder), checked_size(datasets)
    key = code_key("design", "matched", "calibration")
    sizes = {truth: max(2, datasets // divisor) for truth, divisor in _STUDIES_DIVISOR.items()}
    decisions = run_trials(calibration.score_study, sizes, folder, key=key, jobs=jobs)
    facts = {
        "datasets": datasets,
        "key": key,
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
        "level": calibration.LEVEL,
    }
    summary = calibration.summarise_decisions(decisions)
    return _publish(folder, summary, {"decisions": decisions}, facts)
