"""JAX and NumPy run the same refits, and the engine that ran is the one recorded."""

import threading
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import plain_model as plain
import pytest
from numpy.testing import assert_allclose

import kernrisk
from kernrisk import InputError, KernriskWarning
from kernrisk.api import layers
from kernrisk.bags import run_bags
from kernrisk.model import analyse, grid, refits, splines
from kernrisk.model.sparse_grid import SparseGrid


def as_counts(sample):
    return replace(sample, outcome=2 * sample.outcome, trials=np.full(len(sample), 5.5))


def with_many_levels(sample):
    level = np.arange(len(sample)) % 31
    levels = level[:, None] == np.arange(1, 31)
    return replace(sample, design=np.column_stack([sample.design, levels]))


def run(sample, **options):
    axes = sample.points.shape[1]
    options = {"replicates": 11, "whole_map": False} | options
    return analyse(sample, plain.BANDWIDTHS[axes], plain.lattice_for(axes), **options)


@pytest.mark.parametrize(
    ("sample", "method"),
    [
        (as_counts(plain.synthetic_sample(3)), "orthogonal"),
        (with_many_levels(plain.synthetic_sample(2)), "unrestricted"),
    ],
    ids=["counts in space-time", "backfitting a wide design"],
)
def test_both_engines_count_alike_and_leave_jax_in_float32(sample, method):
    compiled, plainly = (run(sample, method=method, engine=name) for name in ("jax", "numpy"))
    assert (compiled.engine, plainly.engine) == ("jax", "numpy")
    assert compiled.replicates == plainly.replicates == 11
    for name in ("below", "above", "records_below"):
        assert np.mean(getattr(compiled, name) != getattr(plainly, name)) < 0.005
    assert jnp.ones(1).dtype == "float32"


@pytest.mark.parametrize("extent", [(9, 70), (4, 6, 5)], ids=["a long axis", "space-time"])
def test_the_tiles_of_a_large_table_smooth_as_numpy_does(extent):
    generator = np.random.default_rng(0)
    points = generator.random((600, len(extent))) * extent
    points, values = points[splines.tile_order(points)], generator.random((600, 2), np.float32)
    sums = jax.jit(grid.GridSmoother.at_records)(grid.plan_grid(points)[0], values)
    assert_allclose(sums, SparseGrid(points).at_records(values), rtol=1e-5)


def test_bags_with_bandwidths_of_their_own_compile_once_and_agree_with_numpy(tmp_path):
    people, lattice = plain.synthetic_sample(n=2500, hot_spot=2.5), plain.lattice_for(2)
    options = {"controls_per_case": 1, "bags": 3, "replicates": 19, "jobs": 1}
    before = refits.tally._cache_size()
    compiled = run_bags(people, lattice, folder=tmp_path, **options)
    assert refits.tally._cache_size() == before + 1
    assert compiled.table["bandwidth"].nunique() == 3
    plainly = run_bags(people, lattice, engine="numpy", **options)
    assert (compiled.engine, plainly.engine) == ("jax", "numpy")
    assert np.mean(compiled.summary.exceedance != plainly.summary.exceedance) < 0.01

    resumed = run_bags(people, lattice, engine="numpy", folder=tmp_path, **options)
    assert resumed.engine == "jax"
    assert "made by another engine" in resumed.cautions[-1]


def test_a_small_table_stays_in_numpy():
    assert run(plain.synthetic_sample()).engine == "numpy"


def test_an_engine_that_cannot_serve_is_refused_or_warned_of():
    sample = plain.synthetic_sample()
    with pytest.raises(InputError, match="auto, jax or numpy"):
        run(sample, engine="torch")
    with pytest.raises(InputError, match="exact"):
        run(sample, engine="jax", exact=True)
    with pytest.warns(KernriskWarning, match="no replicates"):
        run(sample, engine="jax", replicates=0)
    sample.points[::2] += 5000
    with pytest.warns(KernriskWarning, match="too small"):
        assert run(sample, engine="jax", replicates=2).engine == "numpy"
    pooled = run_bags(
        sample, plain.lattice_for(2), controls_per_case=2, bags=1, replicates=2,
        space=0.2, engine="jax",
    )  # fmt: skip
    assert pooled.engine == "numpy"
    assert "too small" in pooled.cautions[-1]


@pytest.mark.parametrize(("engine", "beside"), [("jax", False), ("numpy", True)])
def test_no_other_thread_maps_the_risk_while_jax_may_be_importing(engine, beside, monkeypatch):
    threads, risk_layer = [], layers.risk_layer

    def noted(*arguments, **options):
        threads.append(threading.current_thread())
        return risk_layer(*arguments, **options)

    monkeypatch.setattr(layers, "risk_layer", noted)
    monkeypatch.setattr(layers, "available_cores", lambda: 2)
    table = kernrisk.example_data(200)
    kernrisk.fit(table, "case ~ age", bandwidth=20, pixels=16, replicates=19, engine=engine)
    assert (threads != [threading.current_thread()]) == beside
