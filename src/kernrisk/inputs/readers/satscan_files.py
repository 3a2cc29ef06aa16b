"""Finding the files of one SaTScan analysis, and reading their lines, counts and times."""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError
from kernrisk.inputs.names import listing, refuse_values
from kernrisk.inputs.readers.cells import TEXT
from kernrisk.inputs.readers.delimited import as_utf8, split_at_spaces
from kernrisk.inputs.readers.values import to_numbers
from kernrisk.inputs.time.dates import to_dates

_SETTINGS = {
    ".cas": "casefile",
    ".ctl": "controlfile",
    ".pop": "populationfile",
    ".geo": "coordinatesfile",
}
SUFFIXES = {*_SETTINGS, ".prm"}
_POISSON, _BERNOULLI, _GENERIC_TIME = "0", "1", "4"
_OTHER_MODELS = {"2": "cases alone", "4": "survival times", "6": "cases alone", "9": "cases alone"}


@dataclass(frozen=True)
class FileSet:
    """`others` holds the "controls" or the "population", as `role` says."""

    cases: Path
    others: Path
    places: Path
    role: str
    settings: dict[str, str]
    cautions: list[str]

    def generic(self, times: np.ndarray) -> bool:
        """Whether numeric times are other than years."""
        if precision := self.settings.get("precisioncasetimes"):
            return precision == _GENERIC_TIME
        return not ((times >= 1753) & (times < 2200)).all()


def find_files(path: Path, encoding: str | None) -> FileSet:
    """Those that a parameter file names, or else those beside `path` with the same stem."""
    beside = {other.name.lower(): other for other in sorted(path.parent.iterdir())}
    settings, cautions = _settings_for(path, beside, encoding), []

    def find(suffix: str) -> Path | None:
        if path.suffix.lower() == suffix:
            return path
        if named := PureWindowsPath(settings.get(_SETTINGS[suffix], "")).as_posix().strip("."):
            stated = path.parent / PureWindowsPath(settings[_SETTINGS[suffix]]).as_posix()
            if found := stated if stated.is_file() else beside.get(Path(named).name.lower()):
                return found
        return beside.get(path.stem.lower() + suffix)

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

    model = settings.get("modeltype")
    if model not in (None, _POISSON, _BERNOULLI):
        kind = _OTHER_MODELS.get(model or "", "outcomes other than case or not")
        raise InputError(
            f"The parameter file of {path.name} is for {kind}, which kernrisk does not analyse. "
            "It needs cases with controls or a population."
        )
    cases, controls, population = find(".cas"), find(".ctl"), find(".pop")
    if controls and population and model is None and path not in (controls, population):
        cautions.append(f"{controls.name} was used. For {population.name}, name that file instead.")
    if path == population or (model == _POISSON and path != controls):
        controls = None
    others = controls or population or only(".ctl", ".pop")
    if cases and others is None:
        raise InputError(
            f"{cases.name} holds cases alone, which kernrisk does not analyse. Put its controls "
            f"in {cases.stem}.ctl or its population in {cases.stem}.pop, in the same folder."
        )
    places = find(".geo") or only(".geo")
    if cases is None or others is None or places is None:
        lacking = (
            f"case file, {path.stem}.cas" if cases is None else f"coordinates, {path.stem}.geo"
        )
        raise InputError(f"{path.name} lacks its {lacking}. Keep SaTScan's files in one folder.")
    role = "controls" if controls or others.suffix.lower() == ".ctl" else "population"
    return FileSet(cases, others, places, role, settings, cautions)


def _text(path: Path, encoding: str | None) -> str:
    return as_utf8(path.read_bytes(), path.name, encoding)[0].decode()


def _settings_for(path: Path, beside: dict[str, Path], encoding: str | None) -> dict[str, str]:
    """The settings of the parameter file that `path` is, or that names it."""

    def read(file: Path) -> dict[str, str]:
        lines = (re.split(r"\s[;#]", line)[0] for line in _text(file, encoding).splitlines())
        pairs = ([part.strip().strip("\"'") for part in line.partition("=")] for line in lines)
        return {key.lower(): value for key, _, value in pairs if value}

    if path.suffix.lower() == ".prm":
        return read(path)
    found = []
    for name, file in beside.items():
        if name.endswith(".prm") and file.is_file():
            settings = read(file)
            named = PureWindowsPath(settings.get(_SETTINGS[path.suffix.lower()], "")).name
            namesake = file.stem.lower() == path.stem.lower()
            if named.lower() == path.name.lower() or (namesake and not named):
                usable = settings.get("modeltype", _POISSON) in (_POISSON, _BERNOULLI)
                found.append((not usable, not namesake, name, settings))
    return min(found)[-1] if found else {}


def read_lines(path: Path, encoding: str | None) -> pd.DataFrame:
    """Columns of text, by position. The index is the line's, from 0."""
    text = re.sub("[\u00a0\x1a]", " ", unicodedata.normalize("NFC", _text(path, encoding)))
    first = text.strip().split("\n", 1)[0].strip()
    if len(first.split()) == 1 and (mark := re.search("[;,]", first)):
        text = text.replace(";" if ";" in first else mark[0], " ")
    rows = {number: row for number, row in enumerate(split_at_spaces(text)) if any(row)}
    # SaTScan's own files have no header, but those written from R or a spreadsheet may.
    for number in list(rows)[:1]:
        if not any(re.match(r"[-+.]?\d", cell) for cell in rows[number][1:]):
            del rows[number]
    if not rows:
        raise InputError(f"{path.name} is empty.")
    widths = pd.Series({number: len(row) for number, row in rows.items()})
    usual = max(widths.mode().max(), 2)
    if odd := list(widths.index[widths != usual]):
        where = listing((number + 1 for number in odd), quote=False)
        raise InputError(
            f"{path.name} should have {usual} values a line, but not so in line(s) {where}: "
            f"{' '.join(rows[odd[0]])[:60]!r}. A location's id may hold no space."
        )
    return pd.DataFrame(list(rows.values()), list(rows), dtype=TEXT)


def read_counts(cells: pd.Series, path: Path) -> pd.Series:
    cells = cells.rename(f"{int(str(cells.name)) + 1} of {path.name}")
    counts = to_numbers(cells)
    refuse_values(cells, ~(counts >= 0), "is not a count", "Give a number from 0 up.")
    return counts


def read_dates(
    cells: pd.Series, path: Path, settings: dict[str, str], census: bool = False
) -> pd.Series:
    """Years and generic times as numbers, and months and days as dates. Months come first.

    A parameter file's precision cuts off what is finer, except in a census.
    """
    cells = cells.rename(f"time of {path.name}")
    precision = settings.get("precisioncasetimes")
    if cells.str.fullmatch(r"-?\d+").mean() > 0.5:
        numbers = to_numbers(cells)
        refuse_values(cells, numbers.isna(), "is not a time", "Give each line its time.")
        short = cells.str.fullmatch(r"\d\d").all()
        if short and precision != _GENERIC_TIME and (census or precision):
            return to_dates("1/1/" + cells, day_first=False).dt.year.astype(float)
        return numbers
    whole = cells.str.replace(r"^(\d{4})$", r"\1-07-01", regex=True)
    # SaTScan puts the month first. A file that plainly does not is read as it must be meant.
    first = to_numbers(whole.str.extract(r"^(\d\d?)[-/.]")[0])
    dates = to_dates(whole, day_first=None if (first > 12).any() else False)
    refuse_values(cells, dates.isna(), "is not a time", "Give each line its time.")
    if precision == "1" and not census:
        return dates.dt.year.astype(float)
    return dates.dt.to_period("M").dt.start_time if precision == "2" and not census else dates
