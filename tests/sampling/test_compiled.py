from collections import deque

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.graph import Op
from scipy.special import softmax

from bayessearch.graphs.evaluation import with_variables
from bayessearch.observation.coordinates import bent_score, reach
from bayessearch.sampling import compiled
from bayessearch.sampling.compiled import CompiledModel


def normal_model(observed, sd):
    with pm.Model() as model:
        pm.Normal("y", pm.Flat("mean"), sd, observed=pm.Data("observed", observed))
    return CompiledModel(model)


def test_a_graph_is_reused_for_other_data_but_not_for_other_constants(monkeypatch):
    monkeypatch.setattr(compiled, "_RECENT", deque())
    models = [normal_model([1.0], 1), normal_model([2.0, 5.0], 1), normal_model([2.0, 5.0], 0.5)]
    slopes = [model(np.zeros(1))[1][0] for model in models]
    assert slopes == pytest.approx([1, 7, 28])
    assert len(compiled._RECENT) == 2


def test_bent_coordinates_keep_their_priors():
    with pm.Model(coords={"market": [0]}) as graph:
        score = bent_score("score", -0.4, 1 / 8)
        distance = reach("low", np.array([2.0]), np.array([0.01]), 0.7, "market")
        distance = pm.Deterministic("distance", distance)
    compiled, values = CompiledModel(graph), np.linspace(-15, 60, 3001)
    assert compiled.draws_at(compiled.points_near([{"score": 1.2}])[None])[
        "score"
    ] == pytest.approx(1.2)
    for axis, (variable, sd) in enumerate([(score, 1), (distance, 0.7)]):
        points = np.outer(values, np.eye(2)[axis])
        weights = softmax([compiled(point)[0] for point in points])
        found = with_variables(graph, [variable], compiled.draws_at(points[None]))
        found = found[variable.name].data.ravel()
        normal = np.log(found / 2) if axis else found
        assert [weights @ normal, weights @ normal**2] == pytest.approx([0, sd**2], abs=1e-4)


class Square(Op):
    """A user's Op that has only Python code."""

    itypes = otypes = [pt.dscalar]

    def perform(self, node, inputs, outputs):
        outputs[0][0] = np.asarray(inputs[0] ** 2)

    def grad(self, inputs, cotangents):
        return [2 * inputs[0] * cotangents[0]]


@pytest.mark.filterwarnings("ignore")
def test_an_op_that_runs_in_python_can_be_part_of_a_model():
    with pm.Model() as graph:
        x = pm.Flat("x")
        pm.Potential("shape", -Square()(x) + pt.gammaln(x))
    logp, gradient = CompiledModel(graph)(np.array([2.0]))
    assert [logp, *gradient] == pytest.approx([-4, -3 - np.euler_gamma])
