"""A claim in words stands only while the results bear it out. All numbers here are invented."""

import re
from types import SimpleNamespace

import pandas as pd
import pytest

from kernrisk.base.resources import compendium_root
from kernrisk.report import claims
from kernrisk.report.verdicts import verdicts

MODELS = ("paper", "hispanic", "black", "both")


def places(name, observed, expected):
    table = pd.DataFrame(
        {"model": MODELS, "place": name, "observed": observed, "expected": expected}
    )
    ratio = table["observed"] / table["expected"]
    return table.assign(relative_risk=ratio, ci_low=ratio * 0.8, ci_high=ratio * 1.25)


@pytest.fixture
def found(results, monkeypatch):
    """Makes the claims of a study that has the given tables, and keeps those that fail."""
    failed = []
    monkeypatch.setattr(claims, "report_failed", failed.append)

    def make(name="open", **tables):
        extension = SimpleNamespace(
            table=lambda table: tables.get(table, pd.DataFrame()), summary={"region": "released"}
        )
        study = SimpleNamespace(name=name, synthetic=name == "demo")
        return claims.Claims(results, extension, SimpleNamespace(study=study))

    make.failed = failed
    return make


def test_the_pages_make_every_claim_that_has_a_check_and_no_other():
    pages = [compendium_root() / "index.qmd", *compendium_root().glob("notebooks/0*.py")]
    calls = (re.findall(r"\.holds\(([^)]*)\)", page.read_text(encoding="utf-8")) for page in pages)
    assert set(re.findall(r'"(\w+)"', str(list(calls)))) == set(claims._CHECKS)


@pytest.mark.parametrize(
    ("claim", "place", "holding", "failing"),
    [
        ("composition_fills_southwest", "southwest", [200, 130, 120, 120], [200, 180, 120, 120]),
        ("composition_fills_southwest", "southwest", [200, 130, 120, 120], [200, 130, 90, 90]),
        ("northwest_outlasts_composition", "northwest", [50, 45, 40, 40], [50, 45, 70, 40]),
        ("either_share_serves", "corridor", [60, 88, 90, 92], [60, 65, 90, 92]),
    ],
)
def test_a_claim_on_composition_follows_the_numbers(found, claim, place, holding, failing):
    assert found(composition_places=places(place, 100, holding)).holds(claim)
    assert found.failed == []
    assert not found(composition_places=places(place, 100, failing)).holds(claim)
    assert found.failed == [claim]


def test_a_claim_without_its_results_fails_and_other_studies_make_none(found):
    assert not found().holds("no_slope_for_sex", "replicates")
    assert found.failed == ["replicates"]
    assert not found("mine").holds("no_slope_for_sex")
    assert found.failed == ["replicates"]


@pytest.mark.parametrize(
    ("p", "low_before", "verdict"),
    [(0.01, 0.9, "Holds"), (0.01, 1.1, "Holds in part"), (0.3, 0.9, "Not confirmed")],
)
def test_the_verdict_on_the_onset_follows_the_numbers(found, p, low_before, verdict):
    halves = pd.DataFrame({"late": [False, True], "observed": 50, "expected": [40, 25]})
    halves = halves.assign(relative_risk=[1.25, 2], ci_low=[low_before, 1.5], ci_high=[1.6, 2.6])
    change = pd.DataFrame([{"test": "step", "p": p, "ratio": 1.6, "ci_low": 1.1, "ci_high": 2}])
    (row,) = verdicts(found(halves=halves, change=change)).to_dict("records")
    assert row["Verdict"] == verdict
    assert "1.25 before 2015 and 2.00 from then on" in row["Here"]
    assert verdicts(found("demo", halves=halves, change=change)).empty
