"""Study files: what a study's TOML may say, and reading one."""

import datetime
import difflib
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from kernrisk.base.errors import InputError
from kernrisk.base.resources import compendium_root
from kernrisk.inputs.readers.delimited import as_utf8
from kernrisk.study.predictors import PAPER_FORMULA, check_formula

BUILT_IN = ("open", "demo")
PAPER_START = datetime.date(2000, 1, 1)
PAPER_END = datetime.date(2024, 12, 31)
_TAKEN_NAMES = ("simulation", "calibration", *BUILT_IN)


def _beside_study_file(path: Path, info: ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder")
    return (folder / path.expanduser()).resolve() if folder else path


File = Annotated[Path, AfterValidator(_beside_study_file)]
_one_or_many = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
Files = Annotated[tuple[File, ...], _one_or_many]
Labels = Annotated[tuple[str, ...], _one_or_many]


class _Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class _Source(_Settings):
    """A part of the data that comes from the user's files or from the open sources."""

    source: Literal["open"] | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None

    def _require_one_origin(self, key: str) -> Self:
        if bool(getattr(self, key)) == bool(self.source):
            raise ValueError(f'give either {key} = "..." or source = "open"')
        return self


class IncidentSettings(_Source):
    file: File | None = None
    day_first: bool | None = None
    min_reliability: int = Field(2, ge=0, le=5)
    exclude_situations: Labels = ("Accidental", "Suicide/Attempted")
    exclude_locations: Labels = ("Off School Property", "School Bus")
    require_students_or_staff: bool = True
    overrides: File | None = None
    known_links: File | None = None
    check_against_post: bool = False

    @model_validator(mode="after")
    def _has_origin(self) -> Self:
        return self._require_one_origin("file")


class SchoolSettings(_Source):
    elsi: Files = ()
    school_year: Literal["ending", "starting"] = "ending"

    @model_validator(mode="after")
    def _has_origin(self) -> Self:
        return self._require_one_origin("elsi")


class DeprivationSettings(_Source):
    files: Files = ()
    tract_column: str | None = None
    value_columns: Labels = ()
    polygons: File | None = None
    centres: File | None = None

    @model_validator(mode="after")
    def _has_origin(self) -> Self:
        if self.polygons and self.centres:
            raise ValueError("give polygons or centres, not both")
        return self._require_one_origin("files")


class DemoSettings(_Settings):
    schools: int = Field(100_000, ge=500, le=300_000)
    cases: int = Field(959, ge=20, le=20_000)


class Study(_Settings):
    """The settings of one study. docs/studies.md describes each."""

    format_version: Literal[1] = 1
    path: File
    name: str
    title: str = "Gun violence at US public schools"
    synthetic: bool = False
    seed: int = Field(1, ge=0, lt=2**32)
    start: datetime.date = PAPER_START
    end: datetime.date | None = None
    formula: str = PAPER_FORMULA
    controls_per_case: int = Field(10, ge=1, le=1000)
    spacetime_bandwidth_km: float = Field(230.0, gt=0)
    spacetime_bandwidth_days: float = Field(548.0, gt=0)
    incidents: IncidentSettings | None = None
    schools: SchoolSettings | None = None
    deprivation: DeprivationSettings | None = None
    demo: DemoSettings | None = None

    @model_validator(mode="before")
    @classmethod
    def _label_a_demo(cls, settings: dict[str, Any]) -> dict[str, Any]:
        return settings | {"synthetic": True} if settings.get("demo") is not None else settings

    def sections(self) -> tuple[IncidentSettings, SchoolSettings, DeprivationSettings]:
        """Where the data come from. A demo has these only once its files are generated."""
        if not (self.incidents and self.schools and self.deprivation):
            raise ValueError("a study needs [incidents], [schools] and [deprivation], or [demo]")
        return self.incidents, self.schools, self.deprivation

    @field_validator("name")
    @classmethod
    def _can_name_a_folder(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name):
            raise ValueError(
                f"{name!r} cannot name a results folder; "
                'set name = "..." to at most 64 letters, digits, - and _'
            )
        return name

    @field_validator("formula")
    @classmethod
    def _names_only_predictors(cls, formula: str) -> str:
        check_formula(formula)
        return formula

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if not self.demo:
            self.sections()
        elif self.incidents or self.schools or self.deprivation:
            raise ValueError("[demo] generates its own data; remove it or the other sections")
        if (self.end or PAPER_END) < self.start:
            raise ValueError(f"start ({self.start}) is after end ({self.end or PAPER_END})")
        return self


def load_study(name_or_path: str | Path) -> Study:
    """Read `open`, `demo` or a study file. Paths in a file are relative to that file."""
    built_in = {name: compendium_root() / "data" / f"{name}.toml" for name in BUILT_IN}
    path = built_in.get(str(name_or_path), Path(name_or_path)).expanduser().resolve()
    if not path.is_file():
        raise InputError(
            f"There is no study {str(name_or_path)!r}. Give open, demo or the path of a TOML file."
        )
    settings = {"name": re.sub(r"[^A-Za-z0-9_-]+", "-", path.stem)} | _read_toml(path)
    try:
        study = Study.model_validate(settings | {"path": path}, context={"folder": path.parent})
    except ValidationError as error:
        problems = "; ".join(_describe(problem) for problem in error.errors())
        raise InputError(f"{path.name}: {problems}.") from None
    if study.name.lower() in _TAKEN_NAMES and not _is_built_in(path, built_in.get(study.name)):
        raise InputError(
            f"{path.name}: the name {study.name!r} is taken by a built-in results folder. "
            'Set name = "..." to something else.'
        )
    return study


def _is_built_in(path: Path, original: Path | None) -> bool:
    return original is not None and path.read_bytes() == original.read_bytes()


def input_files(study: Study) -> list[Path]:
    """The study file, then every file of the user's that it names."""
    files = [study.path]
    for section in filter(None, (study.incidents, study.schools, study.deprivation)):
        for _, value in section:
            entries = value if isinstance(value, tuple) else (value,)
            files += [entry for entry in entries if isinstance(entry, Path)]
    return files


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        text = as_utf8(path.read_bytes(), path.name, None)[0].decode()
    except InputError:
        raise InputError(f"{path.name} is not a text file. Save it as UTF-8 text.") from None
    try:
        # Text copied from a web page brings no-break spaces.
        return tomllib.loads(re.sub(r"\r\n?", "\n", text).replace("\u00a0", " "))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path.name} is not valid TOML: {error}. Text needs straight quotes, "
            "and Windows paths need forward slashes or 'single quotes'."
        ) from None


def _describe(problem: Any) -> str:
    key = ".".join(str(part) for part in problem["loc"])
    if problem["type"] == "extra_forbidden":
        return f"{key} is not a setting{_suggestion(problem['loc'])}"
    message = problem["msg"].removeprefix("Value error, ").rstrip(".")
    return f"{key}: {message}" if key else message


def _suggestion(location: tuple[str, ...]) -> str:
    sections: dict[str, type[BaseModel]] = {
        "incidents": IncidentSettings,
        "schools": SchoolSettings,
        "deprivation": DeprivationSettings,
        "demo": DemoSettings,
    }
    if len(location) > 1 and location[-1] in Study.model_fields:
        return f" (move it above [{location[0]}])"
    known = sections.get(location[0], Study).model_fields
    close = difflib.get_close_matches(location[-1].lower(), known, n=1)
    return f" (did you mean {close[0]}?)" if close else ""
