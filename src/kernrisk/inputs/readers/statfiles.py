"""The data files of Stata, SPSS and SAS."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kernrisk.base.errors import InputError, Option
from kernrisk.inputs.readers.cells import TEXT, as_text
from kernrisk.inputs.readers.value_labels import apply_labels

# By pyreadstat's name for the format: the program, and how its files begin.
_FORMATS = {
    "dta": ("Stata", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01[\0\x01]"),
    "sav": ("SPSS", rb"\$FL[23]@\(#\)"),
    "por": ("SPSS", rb"(?s).{40}ASCII SPSS PORT FILE"),
    "sas7bdat": ("SAS", rb"\0{12}\xc2\xea\x81\x60"),
    "xport": ("SAS", rb"HEADER RECORD\*{7}LIB"),
}
# Dates that are counted in these many months from January 1960.
_STATA_PERIODS = {"m": 1, "q": 3, "h": 6}
# SAS's formats for seconds and for days. pyreadstat knows only some, and mistakes a few.
_SAS_MOMENTS = (
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|NLDATM\w*|EURDFDT"
    r"|([BE]|IS)8601(D[NTXZ]|LX)"
)
_SAS_DAYS = (
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?|MONYY|YYMON|(WORD|WEEK)DAT[EX]"
    r"|(YY)?WEEK[UVW]|JULIAN|JULDAY|NLDATE\w*|EURDF\w+|([BE]|IS)8601DA|YEAR|QTRR?|MONTH|MONNAME"
    r"|DAY|DOWNAME|WEEKDAY|MINGUO|NENGO"
)


def statistical_format(data: bytes) -> str | None:
    return next((kind for kind, (_, mark) in _FORMATS.items() if re.match(mark, data)), None)


def read_statistical(data: bytes, kind: str, path: Path, encoding: str | None) -> pd.DataFrame:
    """Values that the file declares missing are missing, and its dates and labels are applied."""
    import pyreadstat

    options: dict[str, Any] = {"encoding": encoding} if encoding else {}
    program = _FORMATS[kind][0]
    try:
        frame, about = getattr(pyreadstat, f"read_{kind}")(
            io.BytesIO(data),
            dates_as_pandas_datetime=program != "SAS",
            disable_datetime_conversion=program == "SAS",
            **({} if kind == "por" else options),
        )
        labels = about.variable_value_labels
        if program == "SAS" and (catalogue := _catalogue(path)):
            listed = pyreadstat.read_sas7bcat(catalogue, **options)[1].value_labels
            formats = {_format_name(shown): named for shown, named in listed.items()}
            used = {name: _format_name(shown) for name, shown in about.variable_to_label.items()}
            labels = {name: formats[used[name]] for name in used if used[name] in formats}
    except (
        pyreadstat.ReadstatError,
        pyreadstat.PyreadstatError,
        ValueError,
        OverflowError,
    ) as error:
        if not re.search("encoding|character set|codec", str(error)):
            raise _damaged(path, program, str(error)) from error
        if encoding is not None:
            problem = f"{path.name} is not in the encoding {encoding!r}. Name another with "
            raise InputError(problem, Option("encoding"), ".") from error
        frame = read_statistical(data, kind, path, "cp1252")
        frame.attrs["encoding"] = "cp1252"
        return frame
    if kind == "xport":
        _check_transport(data, sum(about.variable_storage_width.values()), path)
    for name, shown in about.original_variable_types.items():
        if frame[name].dtype.kind in "iuf":
            frame[name] = _as_dates(frame[name], program, shown or "")
        elif pd.api.types.infer_dtype(frame[name]) == "string":
            frame[name] = frame[name].astype(TEXT).mask(as_text(frame[name]).isna())
    return apply_labels(frame, labels)


def _check_transport(data: bytes, row_bytes: int, path: Path) -> None:
    """A transport file states no number of rows, but pads its last with blanks to 80 bytes."""
    _, *members = re.split(rb"(?s)HEADER RECORD\*{7}OBS.{57}", data)
    if len(members) > 1:
        raise InputError(f"{path.name} holds several SAS data sets. Export the one that you want.")
    rest = members[0][len(members[0]) // row_bytes * row_bytes :]
    if len(data) % 80 or rest.strip(b" \0"):
        raise _damaged(path, "SAS", "it ends in mid-row")


def _damaged(path: Path, program: str, cause: str) -> InputError:
    return InputError(
        f"{path.name} is a file of {program} that is cut short or damaged ({cause}). "
        "Save or download it again."
    )


def _format_name(shown: str) -> str:
    """YEAR4. without its width and its dot."""
    return re.sub(r"[\d.]+$", "", shown.strip().upper())


def _catalogue(path: Path) -> Path | None:
    """SAS keeps value labels in a file of their own."""
    beside = {other.name.lower(): other for other in path.parent.iterdir()}
    return beside.get(f"{path.stem.lower()}.sas7bcat") or beside.get("formats.sas7bcat")


def _as_dates(numbers: pd.Series, program: str, shown: str) -> pd.Series:
    """Dates in the display formats that pyreadstat leaves as numbers."""
    if program == "Stata" and (match := re.match(r"%-?(?:t([cCdwmqh])|d)", shown)):
        unit = match[1] or "d"
        if unit in _STATA_PERIODS:
            return _after("1960-01", numbers * _STATA_PERIODS[unit], "M")
        if unit == "w":
            return _after("1960", numbers // 52, "Y") + numbers.fillna(0).astype(
                int
            ) % 52 * pd.Timedelta(weeks=1)
        return _after("1960-01-01", numbers, "D" if unit == "d" else "ms")
    if program == "SPSS" and re.match(r"[AEJS]?DATE|MOYR|QYR|WKYR|YMDHMS", shown):
        return _after("1582-10-14", numbers, "s")
    if program == "SAS" and re.fullmatch(_SAS_MOMENTS, _format_name(shown)):
        return _after("1960-01-01", (numbers * 1000).round(), "ms")
    if program == "SAS" and re.fullmatch(_SAS_DAYS, _format_name(shown)):
        return _after("1960-01-01", numbers, "D")
    return numbers


def _after(origin: str, counts: pd.Series, unit: str) -> pd.Series:
    steps = np.floor(counts.to_numpy(float)).astype(f"timedelta64[{unit}]")
    return pd.Series((np.datetime64(origin) + steps).astype("datetime64[us]"), counts.index)
