"""The analyses of docs/context.md in order, each as far as a study's data and sources allow."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from kernrisk.geo.levels import ALPHA
from kernrisk.geo.surfaces import METRES_PER_KM
from kernrisk.model.risk import estimate_risk
from kernrisk.pipeline.stored import Results
from kernrisk.study import Prepared, sources
from kernrisk.study.context import periods, regional, replication, slopes
from kernrisk.study.context.files import Files, LeftOut
from kernrisk.study.context.named_places import named_ratios
from kernrisk.study.context.panel import Panel, PanelFit, fit_pool
from kernrisk.study.context.places import MEASURES, find_counties


@dataclass
class Analyses:
    """`run` fills `tables`, `surfaces` and `facts`, and notes in `left_out` what it could not."""

    prepared: Prepared
    results: Results
    files: Files = field(default_factory=Files)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    surfaces: dict[str, xr.Dataset] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)

    def run(self) -> None:
        self.facts["synthetic"] = self.prepared.study.synthetic
        later = self.replication, self.scores
        for step in (*later, self.places, self.context, self.periods, self.sensitivity):
            with self.attempt(step.__name__):
                step()

    @contextmanager
    def attempt(self, name: str) -> Iterator[None]:
        try:
            yield
        except LeftOut as reason:
            self.left_out[name] = str(reason)

    def add(self, name: str, rows: pd.DataFrame | dict[str, Any]) -> None:
        table = rows if isinstance(rows, pd.DataFrame) else pd.DataFrame([rows])
        self.tables[name] = pd.concat([self.tables.get(name), table], ignore_index=True)

    def require_real_data(self) -> None:
        if self.prepared.study.synthetic:
            raise LeftOut("the study is synthetic")

    @cached_property
    def panel(self) -> Panel:
        return Panel.of(self.prepared)

    @cached_property
    def baseline(self) -> PanelFit:
        return fit_pool(self.panel)

    @cached_property
    def post(self) -> pd.DataFrame:
        return replication.read_public_incidents(self.files.get(sources.POST))

    @cached_property
    def region(self) -> shapely.Geometry:
        """The fixed outline if the cases lie on both sides of it, or else the study's own."""
        released = replication.released_region()
        inside = self.panel.inside(released)[self.panel.is_case]
        if not self.prepared.study.synthetic and 0 < inside.mean() < 1:
            self.facts |= {"region": "released", "outline_km": released.wkt}
            return released
        found = self.results.regions
        passing = found[(found["model"] == "spatial") & (found["cluster_p"] <= ALPHA)]
        if passing.empty:
            raise LeftOut("no region of this study's map passes the cluster test")
        own = replication.in_km(passing.geometry.iloc[0])
        self.facts |= {"region": "own", "outline_km": own.wkt}
        return own

    def replication(self) -> None:
        self.require_real_data()
        region, drawn_to = replication.released_region(), replication.DRAWN_TO
        first = drawn_to + pd.Timedelta(days=1)

        def add(source: str, placed: pd.DataFrame, start: pd.Timestamp, end: pd.Timestamp) -> None:
            dates = {"start": f"{start:%Y-%m-%d}", "end": f"{end:%Y-%m-%d}"}
            self.add("replication", {"source": source} | dates | replication.replicate(placed))

        with self.attempt("replication/washington_post"):
            later = replication.after(self.post, drawn_to, self.baseline)
            placed = replication.place_in(later, region, self.baseline)
            add("washington_post", placed, first, self.post["date"].max())
        if self.prepared.end > drawn_to:
            with self.attempt("replication/study"):
                cases = self.baseline.cases_in(region)
                start = max(first, self.prepared.start)
                add("study", cases[cases["date"] >= start], start, self.prepared.end)

    def scores(self) -> None:
        self.require_real_data()
        later = replication.after(self.post, self.prepared.end, self.baseline)
        ours = self.results.risk_field
        if ours is None:
            raise LeftOut("these results were stored before we mapped relative risk")
        maps: dict[str, replication.LogRisk] = {
            "paper": partial(replication.read_map, self.results.spatial["residual_log_odds"]),
            "ours": ours.estimate,
        }
        scores = replication.log_probabilities(later, self.baseline, maps)
        self.add("scores", replication.score_maps(scores))

    def places(self) -> None:
        self.require_real_data()
        self.add("places", named_ratios(self.baseline))

    def context(self) -> None:
        self.require_real_data()
        rows, is_case = self.panel.rows, self.panel.is_case
        areas = {"state": rows["state"]}
        with self.attempt("context/counties"):
            areas["county"] = find_counties(rows, self.prepared.study, self.files)
        enough = [of for of in areas if areas[of][is_case].nunique() >= regional.FEWEST_CLUSTERS]
        if not enough:
            raise LeftOut(f"the cases are in fewer than {regional.FEWEST_CLUSTERS} known counties")
        self.facts["clustered_by"], clusters = enough[0], areas[enough[0]]

        terms, fits = {}, {}
        for name, measure in MEASURES.items():
            with self.attempt(f"context/{name}"):
                if measure.of not in areas:
                    raise LeftOut(self.left_out["context/counties"])
                if measure.of not in enough:
                    raise LeftOut(f"the cases are in fewer than {regional.FEWEST_CLUSTERS} states")
                known = measure.read(self.files.get(measure.file), self.panel.years)
                columns = regional.as_terms(name, areas[measure.of].map(known), self.panel)
                fits[name] = fit_pool(self.panel.adding(columns), self.baseline)
                terms[name] = columns
        self.left_out.pop("context/counties", None)
        if len(fits) > 1:
            with self.attempt(f"context/{regional.TOGETHER}"):
                together = self.panel.adding(pd.concat(terms.values(), axis=1))
                fits[regional.TOGETHER] = fit_pool(together, self.baseline)
        if fits:
            self.add("context", regional.context_table(fits, clusters))
            self.facts["fullest_model"] = fullest = list(fits)[-1]
            with self.attempt("excess"):
                self._before_and_after(fits[fullest], clusters)

    def _before_and_after(self, after: PanelFit, clusters: pd.Series) -> None:
        same_schools = replace(after.panel, design=after.panel.design[self.panel.design.columns])
        fits = {"before": fit_pool(same_schools, self.baseline), "after": after}
        for name, fitted in fits.items():
            self.surfaces[name] = self._risk_map(fitted)
        for name, fitted in fits.items():
            self.add(
                "excess", {"model": name} | regional.region_excess(fitted, self.region, clusters)
            )

    def _risk_map(self, fitted: PanelFit) -> xr.Dataset:
        schools = pd.factorize(fitted.panel.rows["school_id"])[0][fitted.used]
        return self.on_pixels(estimate_risk(replace(fitted.sample, units=schools)).at)

    def on_pixels(self, risk_at: Callable[[np.ndarray], Mapping[str, Any]]) -> xr.Dataset:
        """A relative risk and its limits, given at points in km, laid out as the study's map."""
        like = self.results.spatial["relative_risk"]
        pixels = np.dstack(np.meshgrid(like.x, like.y))[like.notnull()] / METRES_PER_KM
        maps = {}
        for name, values in risk_at(pixels).items():
            maps[name] = self.results.spatial[name].copy()
            maps[name].values[like.notnull()] = values
        return xr.Dataset(maps, attrs=self.results.spatial.attrs)

    def periods(self) -> None:
        cases = self.baseline.cases_in(self.region)
        cases = cases[cases["chance"].between(0, 1 - 1e-9, inclusive="neither")]
        first, last = self.prepared.start.year, self.prepared.end.year
        self.add("change", periods.tests_of_change(cases, first))
        self.add("periods", periods.by_period(cases, first, last))
        self.add("halves", periods.by_half(cases))

    def sensitivity(self) -> None:
        choices = slopes.Choices(self.prepared, self.panel, self.files)
        self.add("sensitivity", slopes.fit_slopes(choices, slopes.REFERENCE))
        for name in list(slopes.ANALYSES)[1:]:
            with self.attempt(f"sensitivity/{name}"):
                self.add("sensitivity", slopes.fit_slopes(choices, name))
