"""Regional context as terms of the case-level model, and how much of a region's excess remains."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import shapely

from kernrisk.geo.surfaces import coefficient_table
from kernrisk.model.robust import RobustEstimates, cluster_robust
from kernrisk.study.context.files import LeftOut
from kernrisk.study.context.panel import Panel, PanelFit, fit_pool
from kernrisk.study.context.places import MEASURES, URBAN_CLASSES

TOGETHER = "all"
# With cases in fewer states than this, counties are the clusters, and states get no terms.
FEWEST_CLUSTERS = 10
LABELS = {name: measure.label for name, measure in MEASURES.items()}
LABELS |= {f"urbanicity_{name}": label for name, label in URBAN_CLASSES.items()}


def as_terms(name: str, values: pd.Series, panel: Panel) -> pd.DataFrame:
    """A number per standard deviation over schools, or classes as indicators. Gaps stay gaps."""
    if values[panel.is_case].nunique() < 2:
        raise LeftOut("it takes fewer than two values among the cases")
    if pd.api.types.is_numeric_dtype(values):
        of_schools = values[~panel.rows["school_id"].duplicated(keep="last")]
        return ((values - of_schools.mean()) / of_schools.std()).to_frame(name)
    # A class without a case has no finite estimate, and its schools say nothing of the others.
    met = [kind for kind in URBAN_CLASSES if (values[panel.is_case] == kind).any()]
    indicators = {f"{name}_{kind}": (values == kind).astype(float) for kind in met[1:]}
    return pd.DataFrame(indicators).where(values.isin(met), axis=0)


def robust_estimates(fitted: PanelFit, clusters: pd.Series) -> RobustEstimates:
    labels, _ = pd.factorize(clusters[fitted.panel.rows.index])
    return cluster_robust(fitted.sample, fitted.fit, labels[fitted.used])


def context_table(fits: Mapping[str, PanelFit], clusters: pd.Series) -> pd.DataFrame:
    """Every slope of every model with its robust error, and the `plain_se` that it replaces."""
    tables = []
    for name, fitted in fits.items():
        robust = robust_estimates(fitted, clusters)
        table = coefficient_table(robust, fitted.panel.design.columns).assign(
            degrees_of_freedom=robust.degrees_of_freedom,
            plain_se=np.sqrt(np.diag(fitted.fit.covariance)),
            cases=len(fitted.panel.cases),
            schools=fitted.panel.rows["school_id"].nunique(),
            clusters=robust.clusters,
        )
        table.insert(0, "model", name)
        tables.append(table[table["term"] != "Intercept"])
    return pd.concat(tables, ignore_index=True)


def region_excess(
    fitted: PanelFit, region: shapely.Geometry, clusters: pd.Series
) -> dict[str, Any]:
    """The region's cases against this model's, and the odds ratio of a term for the region."""
    panel, cases = fitted.panel, fitted.cases_in(region)
    indicator = pd.DataFrame({"region": panel.inside(region).astype(float)}, panel.rows.index)
    robust = robust_estimates(fit_pool(panel.adding(indicator), fitted), clusters)
    ratio, low, high = np.exp([robust.estimate, *robust.interval])[:, -1]
    counts = {"observed": int(cases["inside"].sum()), "expected": cases["chance"].sum()}
    return counts | {"odds_ratio": ratio, "ci_low": low, "ci_high": high}
