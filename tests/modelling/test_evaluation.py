"""Evaluating a graph at many draws at once."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr

from bayessearch.graphs.evaluation import Evaluator, with_deterministics, with_variables
from bayessearch.graphs.variables import precision

DRAWS = xr.Dataset({"x": (("chain", "draw", "i"), np.random.default_rng(0).random((2, 330, 3)))})


def test_batches_give_what_single_draws_do(small_fit, monkeypatch):
    graph, draws = small_fit.model.graph, small_fit.draws.isel(draw=slice(130))
    evaluator = Evaluator(graph, graph.deterministics, [each.name for each in graph.free_RVs])
    singly = evaluator(draws)
    monkeypatch.delattr(Evaluator, "__call__")
    for ours, theirs in zip(evaluator.in_batches(draws), singly, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-12)


def test_a_graph_whose_shapes_vary_by_draw_is_evaluated_singly():
    with pm.Model() as graph:
        x = pm.Uniform("x", shape=3)
        total = pm.Deterministic("total", x[x > 0.5].sum())
    expected = DRAWS["x"].where(DRAWS["x"] > 0.5).sum("i").data
    assert with_variables(graph, [total], DRAWS)["total"].data == pytest.approx(expected)


def test_each_draw_has_chance_of_its_own():
    with pm.Model() as graph:
        noise = pm.Normal("noise", pt.sum(pm.Uniform("x", shape=3)) * 0, observed=0.0)
    assert np.unique(with_variables(graph, [noise], DRAWS)["noise"]).size == 660


def test_what_full_precision_cannot_solve_is_stored_as_the_sampler_had_it():
    with pm.Model() as graph:
        x, tolerance = pm.Uniform("x", shape=3), precision(1e-11, 1e-5)
        rows = pt.where((x > 0.99) & (tolerance < 1e-6), np.nan, x + tolerance)
        pm.Deterministic("padded", rows[:, None] * np.array([1, 1, np.nan]))
    found, hard = with_deterministics(graph, DRAWS)["padded"].data, DRAWS["x"].data > 0.99
    assert hard.any()
    assert found[..., 0] - DRAWS["x"].data == pytest.approx(np.where(hard, 1e-5, 1e-11), rel=1e-3)
    assert np.isnan(found[..., 2]).all()
