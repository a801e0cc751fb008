import numpy as np
import pytest

import bayessearch as bs
from bayessearch.sampling.compiled import CompiledModel
from tests import stored
from tests.gradients import model_gradient_error
from tests.monte_carlo import assert_chains_agree


@pytest.mark.parametrize("price_error", ["heaped", "exact"])
def test_summing_out_equals_the_mean_over_fixed_numbers(price_error):
    data, _ = bs.nonsequential.simulate(valuation=300, firms=5, prices=30, tick=0.5, seed=0)
    options = {"search_cost": bs.Mixture(cost_range=(1, 80)), "price_error": price_error}
    options["margin_prior"] = "implied"  # the wide prior's typical market depends on firms

    def logp(firms):
        compiled = CompiledModel(bs.NonsequentialSearch(data, firms=firms, **options).target(False))
        return compiled.at(compiled.start + 0.1).logp

    assert logp(range(3, 8, 2)) == pytest.approx(
        np.logaddexp.reduce([logp(k) for k in (3, 5, 7)]) - np.log(3), abs=1e-5
    )
    summed = bs.NonsequentialSearch(data, firms=range(3, 8), **options).target(False)
    assert model_gradient_error(CompiledModel(summed)) < 1e-6


def test_the_market_step_s_model_adds_up_to_the_summed_one(small_design):
    model = bs.NonsequentialSearch(small_design[0], firms=range(3, 10, 3), marginal_cost=(50, 3))
    summed = CompiledModel(model.target(market_step=False))
    sampled = CompiledModel(model.target())
    assert model_gradient_error(summed) < 1e-6
    point = summed.start + 0.1
    each = [sampled.at(np.append(point, np.full(4, choice))).by_market for choice in range(3)]
    assert np.logaddexp.reduce(each) == pytest.approx(summed.at(point).by_market)


def test_the_data_move_the_prior_towards_the_truth(tmp_path):
    fit = stored.fit("unknown-firms")
    firms = bs.load(fit.save(tmp_path / "fit.nc")).firms_posterior()
    assert firms.sum("firms").data == pytest.approx(1)
    assert firms.sel(firms=2).data == pytest.approx([1, 0], abs=0.2)
    assert firms["shift"].min() > 0.3
    assert (fit.model.sample_prior(5, seed=0).firms_posterior()["shift"] < 1e-9).all()
    assert "summed out" in fit.report(tmp_path / "report.html").read_text()
    assert fit.counterfactual(added_firms=1, draws=20).failed == 0


@pytest.mark.slow
def test_nutpie_sums_the_firms_out_and_agrees():
    usual = stored.fit("unknown-firms")
    summed = usual.model.sample(sampler="nutpie", seed=2, progress=False)
    assert summed.converged
    assert_chains_agree(*(each.quantities[1:] for each in (usual, summed)))
