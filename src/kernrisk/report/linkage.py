"""The exclusions and the linkage of a study, in counts. Only invented schools are named."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from scipy import stats

from kernrisk.plot import theme
from kernrisk.report import paper
from kernrisk.report.display import MISSING, literal, number
from kernrisk.report.phrases import count, p_equals, percent
from kernrisk.study import Prepared
from kernrisk.study.geography import CENSUS_REGIONS
from kernrisk.study.linkage import LINKED, STATUSES

# The records that pass the paper's filter (its section 2.1).
_PAPER_QUALIFYING = 1176
_UNLINKED = "Unlinked: "
_PERMUTATIONS = 9999
_SIGNIFICANT = 0.05


def flow_table(flow: pd.DataFrame) -> pd.DataFrame:
    removed = flow["removed"].astype("Int64").mask(flow.index == 0)
    return pd.DataFrame({"Step": flow["step"], "Removed": removed, "Remaining": flow["remaining"]})


def filter_table(prepared: Prepared) -> pd.DataFrame:
    flow = prepared.incident_flow
    return flow_table(flow[~flow["step"].str.startswith(_UNLINKED)])


def status_table(links: pd.DataFrame) -> pd.DataFrame:
    meanings = {LINKED: "One eligible school fits clearly best. These are the cases."} | STATUSES
    counts = links["status"].value_counts()
    return pd.DataFrame(
        {
            "Status": counts.index,
            "Incidents": counts.to_numpy(),
            "Share": [f"{share:.1%}" for share in counts / len(links)],
            "Meaning": counts.index.map(meanings),
        }
    )


def candidate_table(outcomes: pd.DataFrame, candidates: pd.DataFrame) -> pd.DataFrame:
    """What `Linker.link` returns, with a row for each candidate. It is for invented incidents."""
    rows = outcomes[["incident_id", "school", "status"]].merge(
        candidates[["incident_id", "name", "city", "score"]], how="left"
    )
    is_repeat = rows["incident_id"].duplicated()
    return pd.DataFrame(
        {
            "Reported as": rows["school"].mask(is_repeat, ""),
            "Status": rows["status"].mask(is_repeat, ""),
            "Candidate": rows["name"].fillna(MISSING),
            "Its town": rows["city"].fillna(MISSING),
            "Score": rows["score"].map(lambda score: number(score, 2)),
        }
    )


def outcome_list(outcomes: pd.DataFrame, candidates: pd.DataFrame) -> str:
    """Why each of a few invented incidents ended as it did, as a Markdown list."""
    lines = []
    for incident in outcomes.itertuples():
        reason = f"stays unlinked. {STATUSES.get(incident.status)}"
        if incident.status == LINKED:
            ranked = candidates[candidates["incident_id"] == incident.incident_id]
            best = ranked.iloc[0]
            elsewhere = "" if best["city"] == incident.city else f" in nearby {best['city']}"
            reason = f"goes to {literal(best['name'])}{elsewhere}, at {number(best['score'], 2)}."
            for name in ranked.loc[ranked["score"] > best["score"], "name"]:
                reason += f" {literal(name)} scores higher, but teaches other grades."
        lines.append(f"- *{literal(incident.school)}* {reason}")
    return "\n".join(lines)


def linked_sentence(links: pd.DataFrame) -> str:
    linked = int((links["status"] == LINKED).sum())
    return (
        f"Of {count(len(links), 'qualifying incident')}, {linked:,} "
        f"({percent(linked / len(links))}) become cases. The paper kept {paper.CASES} of "
        f"{_PAPER_QUALIFYING:,} ({percent(paper.CASES / _PAPER_QUALIFYING)})."
    )


def _wilson(successes: int, trials: int) -> tuple[float, float]:
    limits = stats.binomtest(successes, trials).proportion_ci(method="wilson")
    return limits.low, limits.high


def _share_with_interval(successes: int, trials: int) -> str:
    if not trials:
        return MISSING
    low, high = _wilson(successes, trials)
    return f"{100 * successes / trials:.1f} ({100 * low:.1f}–{100 * high:.1f})"


def validation_table(validation: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Check": row.check,
            "Incidents": row.incidents,
            "In pool": row.in_pool,
            "Linked": row.linked,
            "Agreeing": row.correct,
            "Precision, %": _share_with_interval(row.correct, row.linked),
            "Recall, %": _share_with_interval(row.correct, row.in_pool),
        }
        for row in validation.itertuples()
    )


def validation_source(prepared: Prepared) -> str:
    """Whose ids the links are checked against, or how to ask for a check."""
    study = prepared.study
    if study.demo:
        return (
            "The program that invented these incidents knows the school of each, so every link "
            "can be checked. Invented names are tidier than real ones: the figures test the "
            "machinery, and say little of how it does on real records."
        )
    settings, sentences = study.sections()[0], []
    if settings.check_against_post:
        sentences.append(
            "The Washington Post keeps a list of school shootings under a narrower definition, "
            "and gives each school's NCES id [@washingtonpost]. We link the Post's own rows, "
            "first without and then with their coordinates. We also pair our incidents with the "
            "Post's by date and town alone, and compare ids. A few of the Post's rows give an id "
            "from another state than their own, and are left out. The linking rules were developed "
            "with these records in view, so the figures may be a little optimistic."
        )
    if settings.known_links:
        sentences.append(
            f"The study's file {literal(settings.known_links.name)} gives known ids for some of "
            "its incidents, and ours are compared with those."
        )
    return " ".join(sentences) or (
        "This study asks for no check. To compare its links with the Washington Post's "
        "[@washingtonpost], set `check_against_post = true` under `[incidents]` in the study "
        "file. To compare them with ids of your own, name a table of them in `known_links`."
    )


def _groups(links: pd.DataFrame, by: str) -> pd.Series:
    return links["date"].dt.year if by == "year" else links["state"].map(CENSUS_REGIONS)


def linked_shares(links: pd.DataFrame, by: str) -> pd.DataFrame:
    """`linked`, `incidents`, `share`, `low` and `high` for each "year" or census "region"."""
    is_linked = (links["status"] == LINKED).groupby(_groups(links, by))
    shares = is_linked.agg(linked="sum", incidents="size", share="mean")
    limits = map(_wilson, shares["linked"], shares["incidents"])
    shares[["low", "high"]] = np.array(list(limits))
    return shares


def share_chart(shares: pd.DataFrame, title: str) -> go.Figure:
    chart = theme.figure(
        go.Scatter(
            x=shares.index,
            y=shares["share"],
            mode="markers",
            marker={"color": theme.BLUE, "size": 7},
            error_y={
                "array": shares["high"] - shares["share"],
                "arrayminus": shares["share"] - shares["low"],
                "thickness": 1.2,
                "width": 0,
            },
            customdata=shares[["linked", "incidents"]],
            hovertemplate="%{x}: %{customdata[0]} of %{customdata[1]} linked<extra></extra>",
        ),
        xaxis={"title": title, "tickformat": "d"},
        yaxis={"title": "Incidents linked", "tickformat": ".0%", "range": [0, 1.03]},
        height=300,
    )
    overall = shares["linked"].sum() / shares["incidents"].sum()
    return chart.add_hline(overall, line={"color": theme.MUTED, "width": 1, "dash": "dash"})


def homogeneity_p(shares: pd.DataFrame) -> float | None:
    """Pearson's test that all groups are linked equally often; None with nothing to compare.

    Some years have few incidents, so the null tables are drawn and not approximated.
    """
    table = np.array([shares["linked"], shares["incidents"] - shares["linked"]])
    if len(shares) < 2 or not table.sum(axis=1).all():
        return None
    method = stats.MonteCarloMethod(n_resamples=_PERMUTATIONS, rng=np.random.default_rng(0))
    return float(stats.chi2_contingency(table, correction=False, method=method).pvalue)


def evenness(links: pd.DataFrame, by: str) -> str:
    """Whether the share linked differs by "year" or "region", and what would follow from it."""
    shares = linked_shares(links, by)
    p = homogeneity_p(shares)
    if p is None:
        return f"There is no difference by {by} to test."
    if by == "year":
        years, is_linked = _groups(links, by), links["status"] == LINKED
        middle = (years.min() + years.max()) // 2
        early, late = (
            percent(is_linked[part].mean()) for part in (years <= middle, years > middle)
        )
        spread = f"The share linked is {early} up to {middle} and {late} after it."
    else:
        lowest, highest = shares["share"].sort_values(kind="stable").index[[0, -1]]
        spread = (
            f"The share linked runs from {percent(shares['share'][lowest])} in the {lowest} to "
            f"{percent(shares['share'][highest])} in the {highest}."
        )
    if p >= _SIGNIFICANT:
        return f"{spread} Chance could explain the differences between {by}s ({p_equals(p)})."
    return f"{spread} The {by}s differ by more than chance would explain ({p_equals(p)})."


def regional_shift(links: pd.DataFrame) -> str:
    """How far uneven linkage could move one region's residual odds against another's."""
    share = linked_shares(links, "region")["share"]
    if share.min() in (0, share.max()):
        return ""
    return (
        "If all the unlinked incidents belonged in the study, the mapped odds of the "
        f"{share.idxmin()} would be {percent(1 - share.min() / share.max())} too low against "
        f"those of the {share.idxmax()}. Some do not belong, such as those at private schools."
    )


def statuses_by_region(links: pd.DataFrame) -> pd.DataFrame:
    table = pd.crosstab(links["status"], _groups(links, "region"))
    return table.loc[links["status"].value_counts().index].rename_axis(index="Status", columns=None)
