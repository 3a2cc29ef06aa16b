"""The study's map, test and replication again, under each coding of a school's composition."""

import numpy as np
import pandas as pd
import shapely

from kernrisk.geo.levels import ALPHA
from kernrisk.pipeline.extension_analyses import Analyses
from kernrisk.study.context import composition, replication
from kernrisk.study.context.composition import PAPER, SchoolMap
from kernrisk.study.context.named_places import named_ratios
from kernrisk.study.context.panel import PanelFit, fit_pool
from kernrisk.study.context.periods import relative_risk

_LIMITS = {"ci_low": "relative_risk_low", "ci_high": "relative_risk_high"}
_OF_A_REGION = ["region", "states", "observed", "expected", "relative_risk", "cluster_p"]


def add_composition(done: Analyses) -> None:
    """Add the tables and maps whose names begin with "composition", or why there are none."""
    with done.attempt("composition"):
        panels = composition.panels(done.panel)
        fits = {name: fit_pool(panel, done.baseline) for name, panel in panels.items()}
        insides = {name: panels[PAPER].inside(shape) for name, shape in _outlines(done).items()}
        done.add("composition_shares", composition.mean_shares(panels[PAPER]))
        replicates = done.results.summary["replicates"]
        scores: dict[str, pd.DataFrame] = {}
        for name, fitted in fits.items():
            schools = SchoolMap(fitted, replicates, done.prepared.study.seed)
            done.surfaces[f"composition-{name}"] = done.on_pixels(schools.risk_at)
            tables = {"composition": _ratios(fitted, insides)} | _tests(schools)
            if terms := composition.MODELS[name]:
                with done.attempt("composition/slopes"):
                    tables["composition_slopes"] = composition.slopes(fitted, terms)
            with done.attempt("composition/places"):
                done.require_real_data()
                tables["composition_places"] = named_ratios(fitted)
            with done.attempt("composition/replication"):
                done.require_real_data()
                tables["composition_replication"] = _replication(done, fitted)
            with done.attempt("composition/scores"):
                done.require_real_data()
                scores[name] = _scores(done, schools)
                tables["composition_scores"] = _gains(scores[name], scores[PAPER], name)
            for table, rows in tables.items():
                if len(rows):
                    done.add(table, rows.assign(model=name)[["model", *rows]])


def _outlines(done: Analyses) -> dict[str, shapely.Geometry]:
    """The fixed outline, and under their labels the regions that the spatial map lists."""
    outlines = {} if done.prepared.study.synthetic else {"fixed": replication.released_region()}
    for prefix, table in (("", done.results.regions), ("L", done.results.low_regions)):
        for row in () if table is None else table[table["model"] == "spatial"].itertuples():
            outlines[f"{prefix}{row.region}"] = replication.in_km(row.geometry)
    return outlines


def _ratios(fitted: PanelFit, insides: dict[str, np.ndarray]) -> pd.DataFrame:
    rows = [
        {"region": name} | relative_risk(fitted.cases_among(inside))
        for name, inside in insides.items()
        if inside.any()
    ]
    return pd.DataFrame(rows).rename(columns=_LIMITS)


def _tests(schools: SchoolMap) -> dict[str, pd.DataFrame]:
    """The whole-map tests against this model, and the regions that then pass."""
    tested = schools.layer
    assert tested.regions is not None and tested.low_regions is not None
    test = {"cases": len(schools.fitted.panel.cases), "replicates": schools.replicates}
    test |= {name: getattr(tested, name) for name in ("global_p", "global_p_low")}
    regions = {"raised": tested.regions, "lowered": tested.low_regions}
    passing = {way: t.loc[t["cluster_p"] <= ALPHA, _OF_A_REGION] for way, t in regions.items()}
    return {
        "composition_tests": pd.DataFrame([test]),
        "composition_regions": pd.concat(passing, names=["direction"]).reset_index("direction"),
    }


def _replication(done: Analyses, fitted: PanelFit) -> pd.DataFrame:
    later = replication.after(done.post, replication.DRAWN_TO, fitted)
    placed = replication.place_in(later, replication.released_region(), fitted)
    return pd.DataFrame([replication.replicate(placed)])


def _scores(done: Analyses, schools: SchoolMap) -> pd.DataFrame:
    later = replication.after(done.post, done.prepared.end, schools.fitted)
    replication.check_enough_schools(later["school_id"])
    maps = {"map": lambda points: np.log(schools.risk_at(points)["relative_risk"])}
    return replication.log_probabilities(later, schools.fitted, maps)


def _gains(scores: pd.DataFrame, papers: pd.DataFrame, model: str) -> pd.DataFrame:
    """What the added `terms` gain over the paper's, and what the `map` gains over the terms."""
    gains = {"map": scores["map"] - scores["covariates"]}
    if model != PAPER:
        gains["terms"] = scores["covariates"] - papers["covariates"]
    rows = (
        {"gain": name} | replication.mean_score(g, scores["school"]) for name, g in gains.items()
    )
    return pd.DataFrame(rows).assign(incidents=len(scores))
