import numpy as np
import pymc as pm
import pytest

import bayessearch as bs
from bayessearch.inference.compiled import CompiledModel
from bayessearch.inference.whitening import Whitening
from bayessearch.observation.variables import coarsen_ends


def normal_model(observed, sd):
    with pm.Model() as model:
        pm.Normal("y", pm.Flat("mean"), sd, observed=pm.Data("observed", observed))
    return CompiledModel(model)


def test_a_graph_is_reused_for_other_data_but_not_for_other_constants():
    models = [normal_model([1.0], 1), normal_model([2.0, 5.0], 1), normal_model([2.0, 5.0], 0.5)]
    slopes = [model.logp_and_gradient(np.zeros(1))[1][0] for model in models]
    assert slopes == pytest.approx([1, 7, 28])
    assert models[0]._function is models[1]._function


@pytest.mark.parametrize("size", [5, 2000])
def test_whitening_makes_shared_coordinates_round_and_stays_small(size):
    precision = np.append([100.0, 4.0], np.ones(size - 2))
    whitening = Whitening.of(lambda x: (0, -precision * x), [np.zeros(size)], precision == 1)
    assert whitening.point(np.ones(size)) == pytest.approx(precision**-0.5)
    assert len(whitening.matrix) <= 5


def test_coarser_ends_keep_their_prior(small_design):
    model = bs.NonsequentialSearch(small_design[0], firms="firms")
    graph = model.build()
    position, levels = graph["high_position"], np.linspace(-9, 9, 20_001)

    def log_reach_moments():
        fineness = graph["high_fineness"].get_value()[0]
        density = np.exp(pm.logp(position, np.tile(levels, (4, 1)).T).eval(mode="FAST_COMPILE"))
        reach = np.arcsinh(fineness * np.sinh(levels))
        return [np.trapezoid(density[:, 0] * reach**power, levels) for power in (0, 2)]

    assert not coarsen_ends(graph, 1e-4 * model._scales.spread)
    assert coarsen_ends(graph, 0.05 * model._scales.spread)
    assert log_reach_moments() == pytest.approx([1, 1], abs=1e-3)
