"""Tables and charts of what we add to the paper's study."""

from collections.abc import Mapping, Sequence

import pandas as pd
import plotly.graph_objects as go
import shapely

from kernrisk.pipeline.extension import Extension
from kernrisk.plot import charts, maps, theme
from kernrisk.plot.backdrop import Mark
from kernrisk.plot.geometry import rings
from kernrisk.report import paper
from kernrisk.report.display import number, p_value
from kernrisk.report.extension import context_ratios, period_name, region_name
from kernrisk.study import states
from kernrisk.study.context.regional import LABELS, TOGETHER
from kernrisk.study.context.slopes import ANALYSES

_MAPS = {
    "covariates": "Covariates alone",
    "paper": "With the paper's surface",
    "ours": "With our relative risk",
}
_SERIES = {False: "Added alone", True: "All together"}


def _with_interval(rows: pd.DataFrame, digits: int = 2, column: str = "estimate") -> pd.Series:
    text = rows[[column, "ci_low", "ci_high"]].map(number, digits=digits)
    return text[column] + " (" + text["ci_low"] + " to " + text["ci_high"] + ")"


def scores_table(extension: Extension) -> pd.DataFrame:
    table = extension.table("scores")
    cells = table.assign(text=_with_interval(table, 3)).pivot(
        index="map", columns="against", values="text"
    )
    names = {
        "nothing": "Log-likelihood",
        "covariates": "Gain over the covariates",
        "paper": "Gain over the paper's",
    }
    return cells.loc[list(_MAPS), list(names)].rename(index=_MAPS, columns=names).rename_axis("Map")


def context_forest(extension: Extension) -> go.Figure:
    table = extension.table("context")
    table = table[table["term"].isin(LABELS)]
    return charts.forest_plot(table.assign(model=(table["model"] == TOGETHER).map(_SERIES)), LABELS)


def context_table(extension: Extension) -> pd.DataFrame:
    halves = {}
    for together, rows in context_ratios(extension).set_index("term").groupby("together"):
        cells = {"Odds ratio": _with_interval(rows), "p": rows["p"].map(p_value)}
        halves[_SERIES[together]] = pd.DataFrame(cells)
    return pd.concat(halves, axis=1).rename(index=LABELS).rename_axis("Term")


def before_and_after(extension: Extension) -> list[go.Figure]:
    surfaces = {f"{when} context": extension.surface(when.lower()) for when in ("Before", "After")}
    marks = []
    if outline := extension.summary.get("outline_km"):
        name = region_name(extension).capitalize()
        marks.append(Mark("inner", rings([shapely.from_wkt(outline)]), name))
    return maps.panels(surfaces, states(), layer="risk", marks=marks)


def _period_rows(extension: Extension) -> pd.DataFrame:
    """The study's periods, then the Post's later incidents if they are of the same region."""
    periods, later = extension.table("periods"), extension.table("replication")
    periods = periods.assign(name=list(map(period_name, periods.itertuples())), held_out=False)
    if later.empty or extension.summary["region"] != "released":
        return periods
    later = later[later["source"] == "washington_post"]
    names = later["start"].str[:4] + "–" + later["end"].str[:4] + ", the Post"
    return pd.concat([periods, later.assign(name=names, held_out=True)], ignore_index=True)


def periods_table(extension: Extension) -> pd.DataFrame:
    rows = _period_rows(extension).set_index("name").rename_axis("Period")
    columns = {
        "Incidents": rows["incidents"],
        "In the region": rows["observed"],
        "Expected": rows["expected"].map(lambda value: number(value, 1)),
        "Relative risk": _with_interval(rows, column="relative_risk"),
    }
    return pd.DataFrame(columns)


def periods_chart(extension: Extension) -> go.Figure:
    traces = []
    for held_out, rows in _period_rows(extension).groupby("held_out"):
        risk, low, high = rows[["relative_risk", "ci_low", "ci_high"]].T.to_numpy()
        style = (theme.VERMILION, "diamond") if held_out else (theme.BLUE, "circle")
        traces.append(
            go.Scatter(
                x=rows["name"].str.replace(", ", "<br>"),
                y=risk,
                error_y={"array": high - risk, "arrayminus": risk - low, "width": 0},
                mode="markers",
                marker={"color": style[0], "symbol": style[1], "size": 9},
                name="Later incidents" if held_out else "The study's cases",
                hovertemplate="Relative risk %{y:.2f}<extra></extra>",
            )
        )
    axes = {"xaxis_type": "category", "yaxis": {"title": "Relative risk", "rangemode": "tozero"}}
    figure = theme.figure(*traces, showlegend=len(traces) > 1, height=340, **axes)
    return figure.add_hline(1, line=charts.GUIDE)


def sensitivity_table(
    extension: Extension, terms: Sequence[str], labels: Mapping[str, str]
) -> pd.DataFrame:
    """Estimates (standard errors) of these terms in each analysis, and last in the paper."""
    ours = extension.table("sensitivity")
    names = {name: f"{one.candidate}: {one.label}" for name, one in ANALYSES.items()}
    rows = ours.assign(analysis=ours["analysis"].map(names))
    if not extension.summary["synthetic"]:
        theirs = paper.COEFFICIENTS["spatial"].rename_axis("term").reset_index()
        rows = pd.concat([rows, theirs.assign(analysis="The paper", cases=paper.CASES)])
    rows["text"] = rows["estimate"].map(number) + " (" + rows["se"].map(number) + ")"
    cells = rows.pivot(index="analysis", columns="term", values="text")[list(terms)]
    cases = rows.groupby("analysis", sort=False)["cases"].first().to_frame("Cases")
    return cases.join(cells.rename(columns=labels)).rename_axis("Analysis")
