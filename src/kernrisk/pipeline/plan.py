"""A prepared study and its settings, in the model's terms: samples, pixels and bag tasks."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from kernrisk import model
from kernrisk.bags import Bag, BagSet
from kernrisk.base.files import fingerprint
from kernrisk.geo.surfaces import METRES_PER_KM, make_lattice, to_dataset
from kernrisk.pipeline.bag import MODELS, BagTask, study_models
from kernrisk.pipeline.settings import Settings
from kernrisk.study import Prepared, states

if TYPE_CHECKING:
    import xarray as xr

_EPOCH = pd.Timestamp("1970-01-01")


def to_days(dates: Any) -> np.ndarray:
    return np.asarray((pd.DatetimeIndex(dates) - _EPOCH) / pd.Timedelta(days=1))


def to_dates(days: np.ndarray) -> pd.DatetimeIndex:
    return _EPOCH + pd.to_timedelta(days, unit="D").round("s")


@cache
def _window() -> shapely.Geometry:
    return shapely.transform(states().make_valid().union_all(), lambda xy: xy / METRES_PER_KM)


@dataclass(frozen=True, eq=False)
class Plan:
    """The bags of one study. `folder` is where its results go."""

    prepared: Prepared
    folder: Path
    settings: Settings

    @property
    def window(self) -> shapely.Geometry:
        """The study area, in km."""
        return _window()

    @cached_property
    def lattice(self) -> model.Lattice:
        first, last = to_days([self.prepared.start, self.prepared.end])
        times = np.linspace(first, last, self.settings.time_slices)
        return make_lattice(_window(), self.settings.pixels, times)

    @property
    def spacetime_bandwidth(self) -> model.Bandwidth:
        study = self.prepared.study
        return model.Bandwidth(study.spacetime_bandwidth_km, study.spacetime_bandwidth_days)

    @cached_property
    def key(self) -> str:
        """A hash of all that a bag depends on. The number of bags is no part of it."""
        study, lattice = self.prepared.study, self.lattice
        return fingerprint(
            {
                "data": self.prepared.fingerprint,
                "seed": study.seed,
                "formula": study.formula,
                "bandwidth": asdict(self.spacetime_bandwidth),
                "settings": asdict(self.settings),
                "axes": [np.round(axis[[0, -1]], 3).tolist() for axis in lattice.axes],
                "window": hashlib.sha256(np.asarray(lattice.inside).tobytes()).hexdigest(),
                "model": model.REVISION,
            }
        )

    def sample(self, records: pd.DataFrame) -> model.Sample:
        """Records in km and days. Controls are matched by year, so years are the strata."""
        return model.Sample(
            outcome=records["case"].to_numpy(float),
            design=self.prepared.design(records).to_numpy(float),
            points=np.column_stack([records["x"], records["y"], to_days(records["date"])]),
            strata=records["year"].to_numpy(),
        )

    def population_table(self) -> pd.DataFrame:
        """Every eligible school-year, with the cases first. See `Prepared.population`."""
        return self.prepared.population()

    def population(self) -> model.Sample:
        """The rows of `population_table`, with years as strata and schools as units."""
        table = self.population_table()
        return replace(self.sample(table), units=pd.factorize(table["school_id"])[0])

    @cached_property
    def terms(self) -> list[str]:
        return list(self.prepared.design(self.prepared.reference()).columns)

    def task(self, index: int) -> BagTask:
        return BagTask(
            index,
            self.key,
            self.prepared.study.seed,
            self.settings,
            self.bag_set.draw(index),
            self.lattice,
            self.spacetime_bandwidth,
        )

    @cached_property
    def bag_set(self) -> BagSet:
        """The bags, drawn as the paper does: case schools barred, pseudo-dates, and no offsets."""
        return BagSet(
            self.folder,
            self.key,
            self.prepared.study.seed,
            lambda index: self.sample(self.prepared.draw_bag(index)),
            study_models(self.settings, self.lattice, self.spacetime_bandwidth),
        )

    def path(self, index: int) -> Path:
        return self.bag_set.path(index)

    def missing(self, indices: Iterable[int]) -> list[int]:
        """The bags that are absent, damaged, or made from other data or settings."""
        return self.bag_set.missing(indices)

    def ensure_bag(self, index: int) -> Bag:
        """The bag from its file, which is made first unless it is current."""
        self.bag_set.make(self.missing([index]))
        return next(self.stored([index], *MODELS))

    def stored(self, indices: Iterable[int], *models: str) -> Iterator[Bag]:
        """Finished bags, one at a time."""
        return self.bag_set.stored(indices, *models)

    def dataset(
        self,
        summary: model.Summary,
        days: np.ndarray | None = None,
        risk: Mapping[str, np.ndarray] | None = None,
    ) -> xr.Dataset:
        """A summary's maps and those of `risk`, georeferenced. `days` labels another time axis."""
        lattice, study = self.lattice, self.prepared.study
        dates = to_dates(lattice.axes[0] if days is None else days)
        if summary.log_odds.ndim == 2:
            lattice = model.Lattice(lattice.x, lattice.y)
        # Bags of format 1 hold a whole-map test of their own, which the risk layer has replaced.
        summary = replace(summary, familywise_p=None)
        dataset = to_dataset(summary, lattice, crs=states().crs, times=dates, risk=risk)
        origin = "synthetic data" if study.synthetic else "real data"
        return dataset.assign_attrs(title=study.title, source=f"study {study.name}, {origin}")
