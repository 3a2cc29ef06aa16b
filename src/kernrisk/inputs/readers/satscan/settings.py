"""A parameter file's settings, and those that bear on the data but are not applied."""

import re
from pathlib import Path

from kernrisk.base.errors import InputError
from kernrisk.inputs.readers.delimited import as_utf8

MODELS = {"0": "poisson", "1": "bernoulli", "2": "permutation"}
_OTHER_MODELS = {
    "3": "the ordinal model",
    "4": "survival times",
    "5": "the normal model",
    "6": "the continuous Poisson model",
    "7": "the multinomial model",
    "8": "the rank model",
    "9": "the uniform time model",
    "10": "the batched model",
}
_NOT_APPLIED = {
    "UseAdjustmentsByRRFile": "known relative risks",
    "TimeTrendAdjustmentType": "an adjustment for a trend in time",
    "SpatialAdjustmentType": "an adjustment for lasting differences between places",
    "AdjustForWeeklyTrends": "an adjustment for the day of the week",
    "UseGridFile": "a grid of centres",
    "UseNeighborsFile": "a file of neighbours",
    "UseMetaLocationsFile": "meta locations",
    "UseLocationsNetworkFile": "distances along a network",
}


def read_settings(path: str | Path, encoding: str | None = None) -> dict[str, str]:
    """The settings of a parameter file as text, by their names in lower case.

    Those that are left empty are absent.
    """
    path, settings = Path(path).expanduser(), {}
    for line in as_utf8(path.read_bytes(), path.name, encoding)[0].decode().splitlines():
        if found := re.match(r"\s*(\w[\w -]*?)\s*=\s*(.+)", line):
            key, value = found[1].lower(), found[2]
            remark = r"\s;" if re.search(r"file\d*$", key) else r"\s[;#]"
            value = re.sub(r"^([\"'])(.*)\1$", r"\2", re.split(remark, value)[0].strip())
            settings[key] = value.strip()
    return {key: value for key, value in settings.items() if value}


def is_on(settings: dict[str, str], key: str) -> bool:
    return settings.get(key.lower(), "n").lower() not in ("n", "no", "0")


def stated_model(settings: dict[str, str], source: str) -> str | None:
    code = settings.get("modeltype")
    if code is not None and code not in MODELS:
        raise InputError(
            f"The parameter file of {source} is for {_OTHER_MODELS.get(code, f'model {code}')}, "
            "which kernrisk does not analyse. It reads the Poisson, Bernoulli and space-time "
            "permutation models."
        )
    if is_on(settings, "MultipleCoordinatesType"):
        raise InputError(
            f"The parameter file of {source} gives each record several locations "
            "(MultipleCoordinatesType), and kernrisk takes one. Choose one for each."
        )
    return MODELS.get(code or "")


def unapplied_cautions(settings: dict[str, str], model: str) -> list[str]:
    return [
        f"The parameter file asks for {what} ({key}), which kernrisk does not apply. The results "
        "can differ from SaTScan's for that reason."
        for key, what in _NOT_APPLIED.items()
        if is_on(settings, key) and (key, model) != ("AdjustForWeeklyTrends", "permutation")
    ]
