"""The figures and prose of the linkage notebook."""

import pandas as pd
import pytest
from scipy import stats

from kernrisk.report import linkage


def links(*groups):
    """Incidents from (year, state, linked, unlinked) counts."""
    rows = [
        (pd.Timestamp(year, 5, 1), state, status)
        for year, state, linked, unlinked in groups
        for status in ["linked"] * linked + ["ambiguous"] * unlinked
    ]
    return pd.DataFrame(rows, columns=["date", "state", "status"])


def test_shares_have_wilson_intervals():
    shares = linkage.linked_shares(links((2010, "OH", 8, 2), (2011, "TX", 5, 0)), "region")
    assert shares.loc["Midwest"].tolist() == pytest.approx([8, 10, 0.8, 0.4902, 0.9433], abs=1e-4)


def test_the_test_of_evenness_agrees_with_the_exact_one():
    shares = linkage.linked_shares(links((2010, "OH", 16, 4), (2011, "TX", 10, 10)), "year")
    exact = stats.fisher_exact([[16, 4], [10, 10]]).pvalue
    assert linkage.homogeneity_p(shares) == pytest.approx(exact, abs=0.01)


def test_the_prose_follows_the_counts():
    uneven = links((2010, "OH", 45, 5), (2011, "OH", 45, 5), (2010, "NY", 30, 20))
    uneven = pd.concat([uneven, links((2011, "NY", 30, 20))], ignore_index=True)
    assert "Chance could explain" in linkage.evenness(uneven, "year")
    by_region = linkage.evenness(uneven, "region")
    assert "60% in the Northeast to 90% in the Midwest. The regions differ" in by_region
    assert "Northeast would be 33% too low" in linkage.regional_shift(uneven)


def test_a_study_with_one_region_every_link_and_no_check_still_reads(usual):
    assert "no difference by year" in linkage.evenness(usual.links, "year")
    assert linkage.regional_shift(usual.links) == ""
    assert "asks for no check" in linkage.validation_source(usual)
    assert linkage.statuses_by_region(usual.links).to_dict() == {"South": {"linked": 6}}
    assert linkage.filter_table(usual)["Remaining"].iloc[-1] == 6
