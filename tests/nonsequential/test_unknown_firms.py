import numpy as np
import pytest
from scipy import stats

import bayessearch as bs
from bayessearch.sampling.compiled import CompiledModel
from tests import stored
from tests.monte_carlo import assert_mean, z_limit


def test_with_sampled_ends_summing_out_equals_the_mean_over_fixed_numbers():
    data, _ = bs.nonsequential.simulate(valuation=300, firms=5, prices=30, tick=0.5, seed=0)
    # A parametric family has no wide prior on margins, whose typical market depends on firms.
    prior = bs.Hermite(atom_sd=None, cost_range=(1, 80))

    def logp(firms):
        model = bs.NonsequentialSearch(data, firms=firms, search_cost=prior, price_error="exact")
        compiled = CompiledModel(model.graph)
        drawing = stats.norm.logpdf(0.1) * isinstance(firms, range)
        return compiled(compiled.start + 0.1)[0] - drawing

    assert logp(range(3, 8, 4)) == pytest.approx(
        np.logaddexp.reduce([logp(k) for k in (3, 7)]) - np.log(2), abs=1e-5
    )


def test_the_data_move_the_prior_towards_the_truth(tmp_path):
    fit = stored.fit("unknown-firms")
    firms = bs.load(fit.save(tmp_path / "fit.nc")).firms_posterior()
    assert firms.sum("firms").data == pytest.approx(1)
    assert firms.sel(firms=2).data == pytest.approx([1, 0], abs=0.2)
    drawn = fit.draws["firms_choice"].data[..., None] == np.arange(3)
    assert_mean(np.vstack(drawn - fit.draws["firms_probability"].data)[:, 1, 1:], 0)
    assert firms["shift"].min() > 0.3
    assert (fit.model.sample_prior(5, seed=0).firms_posterior()["shift"] < 1e-9).all()
    assert (
        "number of firms is summed out"
        in stored.few("unknown-firms").report(tmp_path / "report.html").read_text()
    )
    assert fit.counterfactual(added_firms=1, draws=20).failed == 0


def test_firms_are_drawn_afterwards_where_the_ends_are_sampled(small_design):
    model = bs.NonsequentialSearch(small_design[0], firms=range(3, 10, 3), price_error="exact")
    free = model.sample_prior(200, seed=0).draws[[each.name for each in model.build().free_RVs]]
    draws = model.complete(free)
    chances = draws["firms_probability"].data.reshape(-1, 3)
    drawn = draws["firms_choice"].data.reshape(-1, 1) == np.arange(3)
    # A draw of the prior, unlike one of the posterior, may lack an equilibrium for some number.
    solved = np.isfinite(chances).all(axis=1)
    chances, drawn = chances[solved], drawn[solved]
    assert solved.mean() > 0.8
    sds = np.sqrt((chances * (1 - chances)).sum(axis=0))
    assert (abs((drawn - chances).sum(axis=0)) < z_limit(3) * sds + 1).all()
    assert chances[drawn].mean() > 0.5
