"""The places that the paper's results name, as groups of whole states.

The groups are our reading of its words. They were drawn up after our own map had been seen.
"""

from typing import Literal, NamedTuple

import pandas as pd
import shapely

from kernrisk.study.context.files import LeftOut
from kernrisk.study.context.panel import PanelFit
from kernrisk.study.context.periods import relative_risk


class NamedPlace(NamedTuple):
    label: str
    direction: Literal["raised", "lowered"]
    states: tuple[str, ...]


NAMED_PLACES = {
    # The lower Midwest, Kentucky and Tennessee, Appalachia and the southeastern interior.
    "corridor": NamedPlace(
        "Central-eastern corridor",
        "raised",
        ("MO", "IL", "IN", "OH", "KY", "TN", "WV", "VA", "NC", "SC", "GA", "AL"),
    ),
    # The Pacific Northwest and the northern Rocky Mountains.
    "northwest": NamedPlace("Northwest", "raised", ("WA", "OR", "ID", "MT")),
    # Much of California, the Southwest and southern Texas.
    "southwest": NamedPlace("Southwest", "lowered", ("CA", "NV", "AZ", "NM", "TX")),
}


def named_ratios(fitted: PanelFit) -> pd.DataFrame:
    """Observed over expected in each `place` that holds some of the schools, but not all."""
    rows = []
    for name, place in NAMED_PLACES.items():
        inside = fitted.panel.rows["state"].isin(place.states).to_numpy()
        if inside.any() and not inside.all():
            rows.append({"place": name} | relative_risk(fitted.cases_among(inside)))
    if not rows:
        raise LeftOut("the study's schools are not both inside and outside any of them")
    return pd.DataFrame(rows)


def ratios_by_part(fitted: PanelFit, outline: shapely.Geometry) -> pd.DataFrame:
    """Observed over expected where an outline in km meets each raised `place`, and in the rest."""
    raised = {
        state: name for name in ("corridor", "northwest") for state in NAMED_PLACES[name].states
    }
    parts = fitted.panel.rows["state"].astype(str).map(raised).fillna("rest")
    parts = parts.where(fitted.panel.inside(outline))
    rows = (
        {"place": name} | relative_risk(fitted.cases_among((parts == name).to_numpy()))
        for name in parts.dropna().unique()
    )
    return pd.DataFrame(rows)
