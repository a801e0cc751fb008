import numpy as np
import pytest

import bayessearch as bs
from bayessearch.sampling.compiled import CompiledModel
from tests.gradients import model_gradient_error


@pytest.mark.parametrize("price_error", ["heaped", "exact"])
def test_summing_out_equals_the_mean_over_fixed_numbers(price_error, uncompiled):
    data, _ = bs.nonsequential.simulate(valuation=300, firms=5, prices=30, tick=0.5, seed=0)
    options = {"search_cost": bs.Mixture(cost_range=(1, 80)), "price_error": price_error}
    options["margin_prior"] = "implied"  # the wide prior's typical market depends on firms

    def logp(firms):
        compiled = CompiledModel(bs.NonsequentialSearch(data, firms=firms, **options).target(False))
        return compiled.at(compiled.start + 0.1).logp

    assert logp(range(3, 8, 2)) == pytest.approx(
        np.logaddexp.reduce([logp(k) for k in (3, 5, 7)]) - np.log(3), abs=1e-5
    )
    assert (
        model_gradient_error(
            bs.NonsequentialSearch(data, firms=range(3, 8), **options).target(False)
        )
        < 1e-6
    )


def test_the_market_step_s_model_adds_up_to_the_summed_one(small_design):
    model = bs.NonsequentialSearch(small_design[0], firms=range(3, 10, 3), marginal_cost=(50, 3))
    summed = CompiledModel(model.target(market_step=False))
    sampled = CompiledModel(model.target())
    assert model_gradient_error(model.target(market_step=False)) < 1e-6
    point = summed.start + 0.1
    each = [sampled.at(np.append(point, np.full(4, choice))).by_market for choice in range(3)]
    assert np.logaddexp.reduce(each) == pytest.approx(summed.at(point).by_market)


@pytest.mark.parametrize("sampler", ["hmc", "nutpie"])
def test_the_data_move_the_prior_towards_the_truth(quick, tmp_path, sampler):
    data, _ = bs.nonsequential.simulate(
        valuation=[400, 400], firms=[2, 8], prices=300, tick=2, seed=0
    )
    fit = quick(
        bs.NonsequentialSearch(data, firms=range(2, 9, 3), marginal_cost=(50, 3)), sampler=sampler
    )
    firms = bs.load(fit.save(tmp_path / "fit.nc")).firms_posterior()
    assert firms.sum("firms").data == pytest.approx(1)
    assert firms.sel(firms=2).data == pytest.approx([1, 0], abs=0.2)
    assert firms["shift"].min() > 0.3
    assert (fit.model.sample_prior(5, seed=0).firms_posterior()["shift"] < 1e-9).all()
    assert "summed out" in fit.report(tmp_path / "report.html").read_text()
    assert fit.counterfactual(added_firms=1, draws=20).failed == 0
