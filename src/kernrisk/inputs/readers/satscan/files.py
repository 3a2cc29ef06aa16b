"""Finding the files of one SaTScan analysis."""

import re
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath

import numpy as np

from kernrisk.base.errors import InputError
from kernrisk.inputs.readers.satscan.settings import MODELS, read_settings, stated_model

_SETTINGS = {
    ".cas": "casefile",
    ".ctl": "controlfile",
    ".pop": "populationfile",
    ".geo": "coordinatesfile",
}
SUFFIXES = {*_SETTINGS, ".prm"}
GENERIC_TIME = "4"
_ROLES = {"poisson": "population", "bernoulli": "controls", "permutation": "none"}
_ROLE_SUFFIXES = {"controls": ".ctl", "population": ".pop"}


@dataclass(frozen=True)
class FileSet:
    """One data set. `others` holds the "controls", the "population" or "none", as `role` says."""

    cases: Path
    others: Path | None
    places: Path
    role: str
    settings: dict[str, str]
    cautions: list[str]
    number: int = 1

    @property
    def model(self) -> str:
        return next(model for model, role in _ROLES.items() if role == self.role)

    def source(self, part: str) -> dict[str, str]:
        """The import wizard's settings for the "cases", "others" or "places", as "fieldmap"."""
        suffix = {"cases": ".cas", "places": ".geo"}.get(part) or _ROLE_SUFFIXES[self.role]
        number = "" if self.number == 1 or part == "places" else self.number
        prefix = f"{_SETTINGS[suffix]}{number}-source"
        return {k.removeprefix(prefix): v for k, v in self.settings.items() if k.startswith(prefix)}

    def generic(self, times: np.ndarray) -> bool:
        """Whether numeric times are other than years."""
        if precision := self.settings.get("precisioncasetimes"):
            return precision == GENERIC_TIME
        return not ((times >= 1753) & (times < 2200)).all()


def find_files(path: Path, encoding: str | None) -> FileSet:
    """Those that a parameter file names, or else those beside `path` with the same stem."""
    beside = _beside(path)
    settings, cautions = _settings_for(path, beside, encoding), []
    if path.suffix.lower() == ".prm" and not settings:
        raise InputError(
            f"{path.name} has no settings such as CaseFile=. Open it in SaTScan, and save it again."
        )

    def find(suffix: str) -> Path | None:
        if path.suffix.lower() == suffix:
            return path
        named = settings.get(_SETTINGS[suffix])
        if named and (found := _named_file(named, path)):
            return found
        found = beside.get(path.stem.lower() + suffix)
        if named and found:
            cautions.append(f"{named} was not found, so {found.name} was used.")
        return found

    def only(*suffixes: str) -> Path | None:
        """One coordinates or population file often serves several case files."""
        found = [
            file
            for name, file in beside.items()
            if name.endswith(suffixes) and f"{Path(name).stem}.cas" not in beside
        ]
        if len(found) != 1:
            return None
        cautions.append(f"{found[0].name} was used with {path.name}, as the only such file there.")
        return found[0]

    def lacking(what: str, suffix: str) -> InputError:
        name = PureWindowsPath(settings.get(_SETTINGS[suffix], path.stem + suffix)).name
        return InputError(
            f"{path.name} lacks its {what}, {name}. Keep SaTScan's files in one folder."
        )

    model = stated_model(settings, path.name)
    if (cases := find(".cas")) is None:
        raise lacking("case file", ".cas")
    role = {".ctl": "controls", ".pop": "population"}.get(path.suffix.lower())
    role = role or _ROLES.get(model or "")
    if role is None:
        controls, population = find(".ctl"), find(".pop")
        if controls and population:
            cautions.append(
                f"{controls.name} was used. For {population.name}, name that file instead."
            )
        others = controls or population or only(".ctl", ".pop")
        is_controls = controls or (others and others.suffix.lower() == ".ctl")
        role = "controls" if is_controls else "population" if others else "none"
    elif role == "none":
        others = None
    elif (others := find(_ROLE_SUFFIXES[role]) or only(_ROLE_SUFFIXES[role])) is None:
        raise lacking(role, _ROLE_SUFFIXES[role])
    if (places := find(".geo") or only(".geo")) is None:
        raise lacking("coordinates", ".geo")
    return FileSet(cases, others, places, role, settings, cautions)


def find_data_sets(path: Path, encoding: str | None) -> list[FileSet]:
    """The first data set, and any further ones that its parameter file lists."""
    first = find_files(path, encoding)

    def find(suffix: str, number: int) -> Path:
        key = f"{_SETTINGS[suffix]}{number}"
        if found := _named_file(first.settings.get(key, ""), path):
            return found
        name = PureWindowsPath(first.settings.get(key, f"its {suffix} file")).name
        raise InputError(
            f"Data set {number} of {path.name} lacks {name}. Keep SaTScan's files in one folder."
        )

    listed = (re.fullmatch(r"casefile(\d+)", key) for key in first.settings)
    sets = [first]
    for number in sorted({int(found[1]) for found in listed if found} - {1}):
        cases = find(".cas", number)
        others = first.others and find(_ROLE_SUFFIXES[first.role], number)
        sets.append(replace(first, cases=cases, others=others, number=number))
    return sets


def _beside(path: Path) -> dict[str, Path]:
    return {other.name.lower(): other for other in sorted(path.parent.iterdir()) if other.is_file()}


def _named_file(name: str, path: Path) -> Path | None:
    """A parameter file often keeps the folders of the computer that wrote it."""
    stated = path.parent / PureWindowsPath(name).as_posix()
    return stated if stated.is_file() else _beside(path).get(PureWindowsPath(name).name.lower())


def _settings_for(path: Path, beside: dict[str, Path], encoding: str | None) -> dict[str, str]:
    """The settings of the parameter file that `path` is, or that names it."""
    if path.suffix.lower() == ".prm":
        return read_settings(path, encoding)
    found = []
    for name, file in beside.items():
        if name.endswith(".prm"):
            settings = read_settings(file, encoding)
            named = PureWindowsPath(settings.get(_SETTINGS[path.suffix.lower()], "")).name
            namesake = file.stem.lower() == path.stem.lower()
            if named.lower() == path.name.lower() or (namesake and not named):
                model = MODELS.get(settings.get("modeltype", "0"))
                found.append((model is None, model == "permutation", not namesake, name, settings))
    return min(found)[-1] if found else {}
