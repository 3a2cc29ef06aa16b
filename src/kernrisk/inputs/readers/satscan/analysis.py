"""The question that a parameter file asks, as the options of `kernrisk.scan`."""

from pathlib import Path
from typing import Any

import pandas as pd

from kernrisk.base.errors import InputError
from kernrisk.inputs.readers.satscan.settings import is_on, read_settings
from kernrisk.inputs.readers.tables import read_table

_SPATIAL, _RETROSPECTIVE, _PROSPECTIVE = "1", "3", "4"
_OTHER_ANALYSES = {
    "2": "a purely temporal scan",
    "5": "spatial variation in temporal trends",
    "6": "a prospective scan in time alone",
    "7": "a seasonal scan",
}
_DIRECTIONS = {"1": "high", "2": "low", "3": "both"}
_UNITS = {"1": "year", "2": "month", "3": "day", "4": "generic"}
_DAYS = {"year": 365.25, "month": 365.25 / 12, "day": 1.0, "generic": 1.0}
_NOT_APPLIED = {
    "UseMaxCirclePopulationFileOption": "a size limit from another population",
    "IsotonicScan": "an isotonic scan",
    "IncludePurelyTemporal": "clusters in time alone",
    "RiskLimitHighClusters": "a least relative risk",
    "RiskLimitLowClusters": "a greatest relative risk",
    "MinimumCasesInLowRateClusters": "a least number of cases in low clusters",
    "AdjustForEarlierAnalyses": "an adjustment for earlier analyses",
    "UseReportOnlySmallerClusters": "only smaller clusters to be reported",
    "CriteriaForReportingSecondaryClusters": "clusters that overlap",
    "IterativeScan": "an iterative scan",
    "PerformStandardDrilldown": "a drill-down into clusters",
    "PerformBernoulliDrilldown": "a drill-down into clusters",
    "PerformPowerEvaluation": "an evaluation of power",
    "CalculateOliveira": "Oliveira's F",
}


def is_satscan(data: object) -> bool:
    return isinstance(data, str | Path) and Path(data).suffix.lower() in (".prm", ".cas")


def satscan_options(path: str | Path, encoding: str | None, cautions: list[str]) -> dict[str, Any]:
    """A case file without a parameter file gives its formula and columns alone."""
    described = read_table(path, encoding=encoding, timed=False).attrs
    options, alone = dict(described["scan"]), described["model"] == "permutation"
    if alone:
        options |= {"formula": options["formula"].removesuffix(" ~ 1"), "time": "time"}
    if Path(path).suffix.lower() != ".prm":
        return options
    settings = read_settings(path, encoding)
    kind = settings.get("analysistype", _RETROSPECTIVE if alone else _SPATIAL)
    if kind not in (_SPATIAL, _RETROSPECTIVE, _PROSPECTIVE):
        raise InputError(
            f"The parameter file asks for {_OTHER_ANALYSES.get(kind, 'an unknown analysis')} "
            f"(AnalysisType={kind}), which kernrisk does not offer. It scans in space (1), in "
            "space and time (3) or prospectively in space and time (4)."
        )
    unapplied = {key: what for key, what in _NOT_APPLIED.items() if is_on(settings, key)}
    if _number(settings, "MinimumCasesInHighRateClusters", 2) > 2:
        unapplied["MinimumCasesInHighRateClusters"] = "a least number of cases above two"
    options |= {
        "direction": _DIRECTIONS.get(settings.get("scanareas", "1"), "high"),
        "replicates": int(_number(settings, "MonteCarloReps", 999)),
        "max_share": _number(settings, "MaxSpatialSizeInPopulationAtRisk", 50) / 100,
        "shape": "ellipses" if is_on(settings, "SpatialWindowShapeType") else "circles",
    }
    if is_on(settings, "UseDistanceFromCenterOption"):
        options["within"] = _number(settings, "MaxSpatialSizeInDistanceFromCenter", 1)
    if kind != _SPATIAL:
        options |= _in_time(settings, described, kind == _PROSPECTIVE, unapplied)
        if options["shape"] == "ellipses":
            unapplied["SpatialWindowShapeType"] = "ellipses for clusters that have a period"
            options["shape"] = "ellipses" if options.get("lasting") and not alone else "circles"
    cautions += [
        f"The parameter file asks for {what} ({key}), which kernrisk does not apply. The results "
        "can differ from SaTScan's for that reason."
        for key, what in unapplied.items()
    ]
    return options


def _number(settings: dict[str, str], key: str, usual: float) -> float:
    text = settings.get(key.lower(), str(usual))
    try:
        return float(text)
    except ValueError:
        raise InputError(f"The parameter file has {key}={text}, which is not a number.") from None


def _in_time(
    settings: dict[str, str],
    described: dict[str, Any],
    prospective: bool,
    unapplied: dict[str, str],
) -> dict[str, Any]:
    """Lengths are in the units of the table's times: days for dates, or else years or generic."""
    precision = described["time_unit"]
    if precision is None:
        raise InputError(
            "The parameter file asks for a scan in space and time, but its cases have no times "
            "(PrecisionCaseTimes=0). Set that precision, or AnalysisType=1."
        )
    aggregation = _UNITS.get(settings.get("timeaggregationunits", ""), precision)
    unit = _DAYS[aggregation] / (_DAYS["year"] if precision == "year" else 1)
    first, last = described["study_period"]
    if precision == "generic":
        span = last - first + 1
    elif precision == "year":
        first, last = (pd.Timestamp(str(one)).year for one in (first, last))
        span = last - first + 1
    else:
        span = (pd.Timestamp(last) - pd.Timestamp(first)).days + 1
    longest = _number(settings, "MaxTemporalSize", 50)
    longest *= unit if is_on(settings, "MaxTemporalSizeInterpretation") else span / 100
    step = unit * max(1, _number(settings, "TimeAggregationLength", 1))
    longest = step * max(1, int(longest / step + 1e-6))
    options = {"time": "time", "end": last, "step": step}
    options["min_duration"] = min(
        longest, unit * _number(settings, "MinimumTemporalClusterSize", 1)
    )
    if settings.get("includeclusters") == "2":
        unapplied["IncludeClusters"] = "clusters that start and end within given ranges"
    if described["model"] != "permutation":
        stratified = settings.get("timetrendadjustmenttype") == "1"
        options["time_trend"] = "removed" if stratified else "mapped"
    if prospective or settings.get("includeclusters") == "1":
        if is_on(settings, "IncludePurelySpatial"):
            unapplied["IncludePurelySpatial"] = "lasting clusters beside the recent ones"
        if is_on(settings, "ProspectiveFrequencyType"):
            unapplied["ProspectiveFrequencyType"] = "recurrence intervals at another frequency"
        return options | {"recent": longest}
    if longest > 0.5 * span + step:
        unapplied["MaxTemporalSize"] = "clusters that last over half of the study period"
    return options | {"max_duration": longest, "lasting": is_on(settings, "IncludePurelySpatial")}
