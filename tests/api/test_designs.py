"""Counts, matched sets, robust errors and bags all come back as the one result."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from kernrisk import InputError, KernriskWarning, load_fit


def test_counts_give_the_fit_of_their_expanded_rows(fit, records):
    generator = np.random.default_rng(0)
    people = generator.permutation(np.resize([1, 2, 3, 6], 200))
    counts = records[:200].assign(people=people, case=generator.binomial(people, 0.3))
    rows = counts.loc[counts.index.repeat(people)].drop(columns="people")
    rows = rows.assign(case=rows.groupby(level=0).cumcount() < rows["case"])
    short, long = fit(counts, population="people", replicates=0), fit(rows, replicates=0)
    assert (short.summary["n"], short.summary["people"]) == (200, 600)
    pd.testing.assert_frame_equal(short.coefficients, long.coefficients, atol=1e-4, rtol=1e-3)
    for name in ("smooth", "fitted"):
        np.testing.assert_allclose(short.records[name][rows.index], long.records[name], atol=1e-3)
    np.testing.assert_allclose(short.predict(counts)["fitted"], short.records["fitted"], atol=2e-4)


def test_matched_pairs_give_the_ratio_of_the_discordant_ones(fit, records, tmp_path):
    table = records.assign(pair=records.index // 2, case=records.index % 2)
    result = fit(table, "case ~ smoker + strata(pair)", replicates=0)
    lead = table["smoker"][1::2].to_numpy() - table["smoker"][::2].to_numpy()
    more, fewer = (lead > 0).sum(), (lead < 0).sum()
    (slope,) = result.coefficients.itertuples()
    expected = np.log(more / fewer), np.sqrt(1 / more + 1 / fewer)
    assert (slope.estimate, slope.se) == pytest.approx(expected, abs=1e-6)
    assert result.summary["matched_sets"] == 300
    np.testing.assert_allclose(result.predict(table)["fitted"], result.records["fitted"], atol=2e-4)
    assert result.predict(table.drop(columns="pair"))["fitted"].isna().all()
    bare = fit(table, "case ~ strata(pair)", replicates=0)
    assert bare.compare(result)["log_likelihood"][0] == pytest.approx(-300 * np.log(2))
    again = load_fit(bare.save(tmp_path))
    assert again.odds_ratios.empty
    np.testing.assert_allclose(again.predict(table)["fitted"], bare.records["fitted"], atol=2e-4)


def test_matched_pairs_agree_with_clogit(fit, shared_data):
    result = fit(
        shared_data / "faults" / "pairs.csv", "case ~ exposed + strata(pair)", replicates=0
    )
    assert list(result.coefficients.loc[0, ["estimate", "se"]]) == pytest.approx(
        [0.6400, 0.2295], abs=5e-5
    )


def test_robust_errors_see_through_copied_records(fit, records):
    doubled = pd.concat([records[:300]] * 2).reset_index(names="person")
    plain, robust = (fit(doubled, replicates=0, cluster=name) for name in (None, "person"))
    pd.testing.assert_series_equal(robust.coefficients["estimate"], plain.coefficients["estimate"])
    np.testing.assert_allclose(robust.coefficients["se"] / plain.coefficients["se"], 1.41, 0.15)
    assert robust.summary["clusters"] == 300


def test_a_term_that_rests_on_one_cluster_is_named_and_survives_saving(fit, records, tmp_path):
    table = records.assign(town=records.index % 20, capital=(records.index % 20 == 0).astype(int))
    with pytest.warns(KernriskWarning, match="'capital' have no robust error"):
        result = fit(table, "case ~ age + capital", replicates=0, cluster="town")
    again = load_fit(result.save(tmp_path))
    assert list(again.coefficients["se"].isna()) == [False, False, True]
    pd.testing.assert_frame_equal(again.covariance, result.covariance)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"jobs": 2}, "`jobs` is for a population that is fitted in bags"),
        ({"folder": "kept"}, "`folder` is for a population"),
        ({"bags": 2, "folder": __file__}, "not a folder that can be written to"),
        ({"bags": 0}, "`bags` must be a whole number"),
        ({"controls_per_case": 50}, "controls"),
        ({"formula": "case ~ age + strata(pair)", "bags": 2}, "already have their controls"),
        ({"formula": "case ~ age + strata(pair)", "cluster": "half"}, "span several values"),
        ({"weights": "half"}, "[Ss]urvey weights"),
    ],
)
def test_options_that_make_no_sense_together_are_refused(options, message, fit, records):
    table = records.assign(pair=records.index // 20, half=records.index % 2)
    with pytest.raises(InputError, match=message):
        fit(table, **options)


@pytest.fixture(scope="module")
def register():
    """Synthetic: 12,000 people in three years, with planted slopes and a hot spot at (70, 25)."""
    generator = np.random.default_rng(0)
    x, y, age = generator.uniform(0, 100, (3, 12_000))
    smoker, year = generator.integers(2, size=12_000), generator.integers(2020, 2023, 12_000)
    hot = np.hypot(x - 70, y - 25) < 15
    chance = expit(-5.4 + 0.02 * age + 0.7 * smoker + 1.5 * hot)
    columns = {"x": x, "y": y, "age": age, "smoker": smoker, "year": year}
    return pd.DataFrame(columns | {"case": generator.random(12_000) < chance})


def test_a_population_is_fitted_in_bags_that_are_kept_and_reused(fit, register, tmp_path):
    options = {"controls_per_case": 2, "bags": 3, "strata": "year", "replicates": 39, "jobs": 1}
    result = fit(register, folder=tmp_path, **options)
    slopes = result.coefficients[1:]
    assert (abs(slopes["estimate"] - [0.02, 0.7]) < 3 * slopes["se"]).all()
    assert (result.summary["bags"], result.surface.attrs["replicates"]) == (3, 3 * 39)
    assert result.global_p <= 0.05
    assert result.records.index.equals(register.index)
    assert result.records.drop(columns="region").notna().all(axis=None)
    assert result.records["fitted"].sum() == pytest.approx(register["case"].sum(), rel=1e-4)
    predicted = load_fit(result.save(tmp_path)).predict(register[:50])
    np.testing.assert_allclose(predicted, result.records[list(predicted)][:50], rtol=1e-4)

    # As a run that was killed leaves them.
    first, *_, last = sorted((tmp_path / "bags").glob("*.npz"))
    last.unlink()
    written = first.stat().st_mtime_ns
    resumed = fit(register, folder=tmp_path, **options)
    assert last.exists()
    assert first.stat().st_mtime_ns == written
    pd.testing.assert_frame_equal(resumed.coefficients, result.coefficients)
