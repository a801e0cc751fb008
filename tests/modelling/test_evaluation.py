"""Evaluating a graph at many draws at once."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr

from bayessearch.graphs.evaluation import Evaluator, with_variables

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
