"""How the slopes move when one plain choice about the data is made otherwise."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from kernrisk.inputs.names import name_key
from kernrisk.inputs.readers.rfiles import read_r_table
from kernrisk.study import sources
from kernrisk.study.config import load_study
from kernrisk.study.context.files import Files, LeftOut
from kernrisk.study.context.panel import Panel, fit_panel
from kernrisk.study.incidents import read_incidents, select_incidents
from kernrisk.study.linkage import LINKED
from kernrisk.study.linkage.names import parse_name
from kernrisk.study.prepared import Prepared
from kernrisk.study.schools import lasting_id, level_of_span, to_grades

REFERENCE = "average_bag"
MOST_ROWS = 150_000
_NEAR_SNAPSHOT = range(2010, 2018)
_UNRELATED = ("Drive-by Shooting", "Illegal Activity", "Intentional Property Damage")
_INDOORS = ("Inside School Building", "Both Inside/Outside")
# The linkage reads 6-12 as a secondary school, but the pool codes that span as Other.
_COMBINED = ("other", "6-12")


@dataclass(frozen=True)
class Choices:
    """A study's panel, and each way to vary it. A method gives the panel that is then fitted."""

    prepared: Prepared
    whole: Panel
    files: Files

    @cached_property
    def thinned(self) -> Panel:
        """Counts for every year leave millions of records. One sample serves all the analyses."""
        generator, count = np.random.default_rng(self.prepared.study.seed), len(self.whole.rows)
        return self.whole.where(self.whole.is_case | (generator.random(count) < MOST_ROWS / count))

    @cached_property
    def bag(self) -> Panel:
        """The cases, and every record that a bag could draw as a control."""
        has_case = self.thinned.rows["school_id"].isin(self.whole.cases["school_id"])
        return self.thinned.where(self.thinned.is_case | ~has_case)

    @cached_property
    def incidents(self) -> pd.DataFrame:
        """What the incident file says of each case, in the cases' order."""
        prepared, study = self.prepared, self.prepared.study
        if study.demo:
            study = load_study(self.files.get(prepared.folder.parent / "sources" / "study.toml"))
        settings = study.sections()[0]
        path = self.files.get(settings.file or sources.INCIDENTS)
        listed = read_incidents(settings, {sources.INCIDENTS: path})
        qualifying, _ = select_incidents(listed, settings, prepared.start, prepared.end)
        linked = prepared.links.query(f"status == {LINKED!r}").sort_values(["date", "school_id"])
        return qualifying.set_index("incident_id").loc[linked["incident_id"]].reset_index()

    @cached_property
    def stated_levels(self) -> pd.Series:
        """The level that the incident file gives a case, or else its school's."""
        written = self.incidents["level"].fillna("")
        spans = [parse_name(f"a {level}").grades or (np.nan, np.nan) for level in written]
        low, high = pd.DataFrame(spans, dtype=float).T.to_numpy()
        levels = level_of_span(pd.Series(low), pd.Series(high))
        return levels.mask(written.str.lower().isin(_COMBINED), "Other").fillna(
            self.bag.cases["level"]
        )

    @cached_property
    def top_grades(self) -> pd.Series:
        """The highest grade of each row's school in 2019-20; missing if it was not listed."""
        if self.prepared.study.synthetic:
            raise LeftOut("it needs real schools")
        columns = ["ncessch", "highest_grade_offered"]
        roster = read_r_table(self.files.get(sources.LATE_ROSTER), columns)
        ids, schools = roster["ncessch"], self.bag.rows["school_id"]
        top = to_grades(roster["highest_grade_offered"])
        by_id, by_lasting_id = (top.groupby(key).max() for key in (ids, lasting_id(ids)))
        return schools.map(by_id).fillna(lasting_id(schools).map(by_lasting_id))

    def _recoded(self, **columns: pd.Series) -> Panel:
        rows = self.bag.rows.assign(**columns)
        return replace(self.bag, rows=rows, design=self.prepared.design(rows))

    def _with_cases(self, keep: pd.Series | np.ndarray) -> Panel:
        return self.bag.where(np.append(keep, np.ones(len(self.bag.rows) - len(keep), bool)))

    def _says(self, column: str, labels: tuple[str, ...]) -> pd.Series:
        return self.incidents[column].map(name_key).isin([name_key(label) for label in labels])

    def stated_level(self) -> Panel:
        levels = self.bag.rows["level"]
        return self._recoded(level=levels.mask(self.bag.is_case, self.stated_levels))

    def levels_agree(self) -> Panel:
        return self._with_cases(self.stated_levels == self.bag.cases["level"])

    def grade_12_is_high(self) -> Panel:
        levels = self.bag.rows["level"]
        return self._recoded(
            level=levels.mask((levels == "Other") & (self.top_grades >= 12), "High")
        )

    def level_from_grades(self) -> Panel:
        return self.bag.where(self.top_grades.notna())

    def reliable(self) -> Panel:
        return self._with_cases(self.incidents["reliability"] >= 3)

    def school_related(self) -> Panel:
        return self._with_cases(~self._says("situation", _UNRELATED))

    def indoors(self) -> Panel:
        return self._with_cases(self._says("location", _INDOORS))

    def first_incidents(self) -> Panel:
        return self._with_cases(~self.bag.cases["school_id"].duplicated())

    def near_snapshot(self) -> Panel:
        return self._with_cases(self.bag.cases["year"].isin(_NEAR_SNAPSHOT))

    def far_from_snapshot(self) -> Panel:
        return self._with_cases(~self.bag.cases["year"].isin(_NEAR_SNAPSHOT))

    def case_schools_stay(self) -> Panel:
        return self.thinned

    def deprivation_percentile(self) -> Panel:
        """A percentile is uniform, so √12 standardises it; the design then undoes the scaling."""
        values, years = self.thinned.rows["deprivation"], self.thinned.present.sum(axis=1)
        weights = pd.Series(years, values.index).groupby(values).sum()
        percentile = values.map((weights.cumsum() - weights / 2) / weights.sum())
        scale = self.prepared.scaling["deprivation"]
        return self._recoded(deprivation=scale["mean"] + scale["sd"] * 12**0.5 * (percentile - 0.5))

    def without_dc(self) -> Panel:
        return self.bag.where(self.bag.rows["state"] != "DC")

    def in_pool_that_year(self) -> Panel:
        whole, cases = self.whole, self.whole.cases
        theirs = whole.where(whole.rows["school_id"].isin(cases["school_id"]))
        row, year = sparse.find(theirs.present)[:2]
        listed = set(zip(theirs.rows["school_id"].iloc[row], whole.years[year], strict=True))
        pairs = zip(cases["school_id"], cases["year"], strict=True)
        return self._with_cases(np.array([pair in listed for pair in pairs]))


class Analysis(NamedTuple):
    candidate: str
    label: str
    vary: Callable[[Choices], Panel]


ANALYSES = {REFERENCE: Analysis("Reference", "The average bag", lambda choices: choices.bag)} | {
    vary.__name__: Analysis(candidate, label, vary)
    for candidate, label, vary in (
        ("Level", "Cases take the incident file's level", Choices.stated_level),
        ("Level", "Only cases whose two levels agree", Choices.levels_agree),
        ("Level", "Other schools with grade 12 count as high", Choices.grade_12_is_high),
        ("Level", "Only schools with grades on record", Choices.level_from_grades),
        ("Filter", "Reliability of 3 or more", Choices.reliable),
        ("Filter", "No drive-by, illegal activity or property damage", Choices.school_related),
        ("Filter", "Only incidents inside the building", Choices.indoors),
        ("Filter", "Each school's first incident", Choices.first_incidents),
        ("Snapshot", "Only 2010–2017", Choices.near_snapshot),
        ("Snapshot", "Only years outside 2010–2017", Choices.far_from_snapshot),
        ("Design", "Schools with a case stay among the controls", Choices.case_schools_stay),
        ("Design", "Deprivation as a percentile", Choices.deprivation_percentile),
        ("Design", "Without DC", Choices.without_dc),
        ("Design", "Only cases at schools in that year's pool", Choices.in_pool_that_year),
    )
}


def fit_slopes(choices: Choices, analysis: str) -> pd.DataFrame:
    """One analysis's slopes, with controls weighted as an average bag would hold them."""
    panel = ANALYSES[analysis].vary(choices)
    fit = fit_panel(panel, panel.controls(choices.prepared.study.controls_per_case)).fit
    slopes = {"estimate": fit.coefficients, "se": np.sqrt(np.diag(fit.covariance))}
    table = pd.DataFrame({"analysis": analysis, "term": panel.design.columns} | slopes)
    return table[table["term"] != "Intercept"].assign(cases=len(panel.cases))
