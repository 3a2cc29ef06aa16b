"""A prepared study as it is stored, and the bags and designs that come from it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather

from kernrisk.bags.sampling import bag_generator
from kernrisk.base.errors import InputError
from kernrisk.base.manifest import Manifest
from kernrisk.inputs.formula.parsing import Design, parse_formula
from kernrisk.study import sampling
from kernrisk.study.config import Study
from kernrisk.study.predictors import TERM_LABELS, Scaling, standardise
from kernrisk.study.schools import LEVELS

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
STORED = Manifest(f"prepared/{MANIFEST}", FORMAT_VERSION)
POOL_COLUMNS = [
    *("school_id", "year", "x", "y", "state"),
    *("enrolment", "male", "white", "deprivation", "level"),
]
RECORD_COLUMNS = ["case", *POOL_COLUMNS[:2], "date", *POOL_COLUMNS[2:]]
_EFFECT_POINTS = 101


@dataclass(frozen=True)
class Prepared:
    """Linked cases and the pool of controls. Tables are read when first used.

    `fingerprint` changes exactly when a bag's records or its design matrix would.
    """

    folder: Path
    _manifest: dict[str, Any]

    @cached_property
    def study(self) -> Study:
        return Study.model_validate(self._manifest["study"])

    @property
    def fingerprint(self) -> str:
        return self._manifest["fingerprint"]

    @property
    def input_hashes(self) -> dict[str, str]:
        return dict(self._manifest["input_hashes"])

    @property
    def start(self) -> pd.Timestamp:
        return pd.Timestamp(self._manifest["start"])

    @property
    def end(self) -> pd.Timestamp:
        return pd.Timestamp(self._manifest["end"])

    @property
    def scaling(self) -> Scaling:
        """The pool's `mean` and `sd` of each numeric predictor."""
        return self._manifest["scaling"]

    @property
    def notes(self) -> list[str]:
        """Plain sentences on what a reader should know of these data."""
        return list(self._manifest["notes"])

    @property
    def deprivation_label(self) -> str:
        return self._manifest["deprivation_label"]

    @property
    def term_labels(self) -> dict[str, str]:
        """A label for each column of the design."""
        label = self.deprivation_label
        known = TERM_LABELS | {"deprivation": label, "deprivation_squared": f"{label}, squared"}
        return {term: known.get(term, term) for term in self.design(self.reference())}

    @property
    def incident_flow(self) -> pd.DataFrame:
        """`step, removed, remaining`, from the incident file to the cases."""
        return pd.DataFrame(self._manifest["incident_flow"])

    @property
    def pool_flow(self) -> pd.DataFrame:
        """`step, removed, remaining`, from all school-years to the eligible ones."""
        return pd.DataFrame(self._manifest["pool_flow"])

    @property
    def validation(self) -> pd.DataFrame:
        """A row for each check of the linkage against known ids; empty if there is none."""
        return pd.DataFrame(self._manifest["validation"])

    @cached_property
    def links(self) -> pd.DataFrame:
        """Every qualifying incident, as in links.csv."""
        return self._table("links").to_pandas()

    @cached_property
    def cases(self) -> pd.DataFrame:
        return self._table("cases").to_pandas()

    @cached_property
    def pool(self) -> pd.DataFrame:
        """Every eligible school-year, those of schools with a case included."""
        return self._table("pool").to_pandas()

    @property
    def shares(self) -> pd.DataFrame | None:
        """The shares `hispanic` and `black`, for the cases and then the pool, if counted."""
        is_stored = "prepared/shares.arrow" in self._manifest.get("files", ())
        return self._table("shares").to_pandas() if is_stored else None

    @property
    def pool_size(self) -> int:
        return self._manifest["pool_flow"][-1]["remaining"]

    def draw_bag(self, bag: int) -> pd.DataFrame:
        """The cases, then the controls of bag number `bag`."""
        generator = bag_generator(self.study.seed, bag)
        wanted = self.cases["year"].value_counts() * self.study.controls_per_case
        candidates = self._candidates()
        rows = sampling.draw_controls(candidates["year"].to_numpy(), wanted.to_dict(), generator)
        controls = candidates.take(rows)
        # As a category, the few ids would bring all the others along.
        ids = controls["school_id"].cast(pa.large_string())
        controls = controls.drop_columns("school_id").append_column("school_id", ids)
        return self._with_cases(controls.to_pandas(ignore_metadata=True), generator)

    def whole_pool(self) -> pd.DataFrame:
        """The cases, then every school-year that a bag could draw as a control."""
        controls = self._candidates().to_pandas()
        controls = controls[controls["year"].isin(self.cases["year"])]
        return self._with_cases(controls, np.random.default_rng(self.study.seed))

    def population(self) -> pd.DataFrame:
        """The cases, then every eligible school-year without one. No school is barred.

        A case stands for its school-year, and keeps its date. A second case there, or one at a
        school that is absent from that year's pool, is an extra row. The others get pseudo-dates.
        """
        pool, keys = self._table("pool").to_pandas(), ["school_id", "year"]
        # Only the rows after the candidates are of schools with a case.
        barred = pool[keys].iloc[self._manifest["candidates"] :].astype(self.cases.dtypes[keys])
        is_case = pd.MultiIndex.from_frame(barred).isin(pd.MultiIndex.from_frame(self.cases[keys]))
        others = pool.drop(index=barred.index[is_case])
        return self._with_cases(others, np.random.default_rng(self.study.seed))

    def design(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The design matrix of any records, `Intercept` first."""
        return self._design.matrix(standardise(frame, self.scaling))

    def reference(self) -> pd.DataFrame:
        """A primary school at the pool's means, against which odds ratios are taken."""
        means = {name: moments["mean"] for name, moments in self.scaling.items()}
        means["enrolment"] = np.exp(means.pop("log_enrolment"))
        level = pd.Categorical(["Primary"], dtype=LEVELS)
        return pd.DataFrame(means | {"level": level, "year": self.cases["year"].max()})

    def effect_grid(self, predictor: str) -> pd.DataFrame:
        """The reference school with `white` or `deprivation` varied over its usual range."""
        low, high = self._manifest["ranges"][predictor]
        values = np.linspace(low, high, _EFFECT_POINTS)
        grid = self.reference().loc[[0] * _EFFECT_POINTS].reset_index(drop=True)
        return grid.assign(**{predictor: values, "value": values})

    @cached_property
    def _design(self) -> Design:
        sample = standardise(self._table("sample").to_pandas(), self.scaling)
        return parse_formula(self.study.formula).design(sample)

    def _candidates(self) -> pa.Table:
        # The pool is stored with these rows first, in order of year and id.
        return self._table("pool").slice(0, self._manifest["candidates"])

    def _with_cases(self, controls: pd.DataFrame, generator: np.random.Generator) -> pd.DataFrame:
        dates = sampling.pseudo_dates(controls["year"].to_numpy(), self.start, self.end, generator)
        controls = controls.assign(case=0, date=dates)[RECORD_COLUMNS]
        return pd.concat([self.cases, controls.astype(self.cases.dtypes)], ignore_index=True)

    def _table(self, name: str) -> pa.Table:
        try:
            return pyarrow.feather.read_table(self.folder / f"{name}.arrow", memory_map=True)
        except (OSError, pa.ArrowException) as error:
            raise InputError(
                f"{self.folder / name}.arrow is damaged. Delete {self.folder} and run again."
            ) from error


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """The manifest in a `prepared` folder, if it is whole."""
    return Manifest(MANIFEST, FORMAT_VERSION).read(folder)


def load_prepared(folder: str | Path) -> Prepared:
    """The study that `prepare_study` stored in results/<study>."""
    stored = Path(folder).resolve() / "prepared"
    manifest = read_manifest(stored)
    if manifest is None:
        raise InputError(f"{folder} holds no prepared study. Run make or kernrisk run first.")
    return Prepared(stored, manifest)
