"""New records are read as the fit's were, from a recipe that has been through JSON."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

from kernrisk import InputError
from kernrisk.inputs.recipe import Recipe

RICH = "case ~ bs(age, df=4) + poly(income, 2) + scale(x) + smoker * C(level, Treatment('Primary'))"


def stored(records):
    return Recipe.from_dict(json.loads(json.dumps(records.recipe.to_dict(), allow_nan=False)))


def assert_reads(records, new, rows):
    design, points, _ = stored(records).apply(new)
    np.testing.assert_allclose(design, records.sample.design[records.shown[rows]], atol=1e-12)
    np.testing.assert_allclose(points, records.sample.points[records.shown[rows]], atol=1e-6)


@pytest.mark.parametrize("formula", [RICH, "case ~ 1", "case ~ C(smoker) + C(age > 50) + band"])
def test_one_row_or_many_get_the_fits_design(formula, table, load, tmp_path):
    table["band"] = pd.cut(table["income"], 3)
    records = load(table, formula, time="date")
    new = table.drop(columns="case")
    assert_reads(records, new[::-1], slice(None, None, -1))
    new[3:4].to_csv(tmp_path / "new.csv", index=False)
    assert_reads(records, tmp_path / "new.csv", [3])


@pytest.mark.parametrize(
    ("term", "last"),
    [
        ("level", "level: Primary against Lycée"),
        ("C(level, Treatment(5))", "level: 3 against 5"),
        ("I(level >= 3)", "level >= 3"),
        ("I(level == 'Primary')", "level == 'Primary'"),
    ],
)
def test_value_labels_and_their_codes_stand_for_one_another(term, last, table, load):
    codes = {"Lycée": 1, "Middle school": 3, "Primary": 5}
    labelled = table.astype({"level": "category"})
    labelled.attrs["codes"] = {"level": codes}
    records = load(labelled, f"case ~ {term}")
    assert records.term_labels[records.terms[-1]] == last
    for new in (labelled, table, table.assign(level=table["level"].map(codes))):
        assert_reads(records, new, slice(None))


def test_layers_and_tables_stand_in_for_one_another(table, load):
    places = gpd.points_from_xy(table["x"], table["y"], crs=4326)
    layer = gpd.GeoDataFrame(table.drop(columns=["x", "y"]), geometry=places)
    assert_reads(load(table), layer.to_crs(5070)[:2], [0, 1])
    assert_reads(load(layer), table[:2], [0, 1])


def test_what_the_whole_table_showed_settles_a_doubtful_row(table, load):
    table.loc[0, ["date", "income"]] = pd.Timestamp("2020-02-01"), 1.234
    written = table.assign(
        date=table["date"].dt.strftime("%d/%m/%Y"),
        income=table["income"].astype(str).str.replace(".", ","),
        smoker=table["smoker"].map({0: "no", 1: "yes"}),
    )
    new = written[:1].assign(level=written["level"].str.upper())
    assert_reads(load(written, time="date"), new, [0])


def test_a_gap_spoils_only_what_it_touches(table, load):
    new, cautions = table[:3].assign(age=[None, 40, 50], x=[-86, None, -86]), []
    design, points, _ = stored(load(table)).apply(new, cautions)
    assert list(np.isnan(design).any(axis=1)) == [True, False, False]
    assert list(np.isnan(points).any(axis=1)) == [False, True, False]
    assert "'age' is missing in row 1" in cautions[0]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.assign(level="Nursery"), "'level' has a level that the fit lacks.*'Nursery'"),
        (lambda t: t.drop(columns="income"), "no column 'income'"),
        (lambda t: t.drop(columns="y"), "no column 'y'"),
        (lambda t: t.drop(columns="date"), "no column 'date'"),
        (lambda t: t.assign(age=99), "'age' lies outside the range of its spline"),
        (lambda t: t.assign(date=3), "'date' is not a date"),
    ],
)
def test_a_bad_new_table_says_what_is_wrong(spoil, message, table, load):
    with pytest.raises(InputError, match=message):
        stored(load(table, RICH, time="date")).apply(spoil(table[:2]))


def test_a_recipe_does_not_grow_with_the_table(table, load):
    tables = table, pd.concat([table] * 20)
    small, large = (len(json.dumps(load(t, RICH).recipe.to_dict())) for t in tables)
    assert large < small + 50


def test_a_stored_formula_is_checked_again(table, load, tmp_path):
    edited = load(table).recipe.to_dict() | {"formula": f"case ~ open('{tmp_path}/made', 'w')"}
    with pytest.raises(InputError, match="cannot call open"):
        Recipe.from_dict(edited).apply(table)
    assert not list(tmp_path.iterdir())


def test_terms_read_as_words(table, load):
    records = load(table, RICH + " + I(y**2)")
    level = "C(level, Treatment('Primary'))"
    assert records.factors[level] == [f"{level}[T.Lycée]", f"{level}[T.Middle school]"]
    assert list(records.term_labels) == records.terms
    assert set(records.term_labels.values()) >= {
        *("Intercept", "age: spline 4", "income: degree 2", "x, per standard deviation", "y²"),
        *("level: Lycée against Primary", "smoker × level: Middle school against Primary"),
    }
