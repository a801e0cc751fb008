import numpy as np
import pymc as pm
import pytest
from scipy.integrate import quad

import bayessearch as bs
from bayessearch.nonsequential import counterfactual as module
from bayessearch.nonsequential import solve


class AboveTheGrid(bs.CostPrior):
    def table(self, name):
        rise = np.linspace(0, 1, self.grid.size)
        return rise ** pm.Uniform(f"{name}_power", 1, 2)


def test_no_change_changes_nothing(small_fit):
    result = small_fit.counterfactual(draws=50)
    assert result.table["change"].abs().max() < 1e-5
    assert (result.collapsed, result.failed) == (0, 0)


def test_a_draw_agrees_with_solve_and_quadrature(small_fit):
    result = small_fit.counterfactual(
        search_cost_scale=0.7, firms=5, marginal_cost_change=10, valuation_response=0, draws=1
    )
    draw = small_fit.select(1)

    def cdf(costs):
        return small_fit.model.search_cost.curves(draw, "search_cost", np.atleast_1d(costs) / 0.7)[
            0
        ][0, 0]

    v, r = (draw[name].data[0, 0, 1] for name in ("valuation", "marginal_cost"))
    known, after = (
        solve(cdf, valuation=v, marginal_cost=r + 10, firms=5),
        result.after.isel(sample=0, market=1),
    )
    lowest_of = [
        quad(lambda u, k=k: known.quantile(u) * k * (1 - u) ** (k - 1), 0, 1)[0]
        for k in range(1, 6)
    ]
    outlay = sum(c * cdf(c)[0] - quad(lambda x: cdf(x)[0], 0, c)[0] for c in known.cutoffs)
    assert after["mean posted price"] == pytest.approx(lowest_of[0], rel=1e-3)
    assert after["median posted price"] == pytest.approx(known.quantile(0.5), rel=1e-3)
    cdf = result.price_cdf(known.quantile(np.array([0.2, 0.53, 0.9])), market=after.market.item())
    assert cdf["after"].tolist() == pytest.approx([0.2, 0.53, 0.9], abs=0.005)
    assert not np.allclose(cdf["before"], cdf["after"], atol=0.02)
    assert after["mean price paid"] == pytest.approx(known.search_shares @ lowest_of, rel=1e-3)
    assert after["profit of a firm"] == pytest.approx(known.profit, rel=1e-3)
    assert after["consumer surplus"] == pytest.approx(
        v - known.search_shares @ lowest_of - outlay, rel=1e-3
    )


def test_collapses_are_counted_at_the_monopoly_price(small_design):
    # Consumers below the grid of costs count as searching for free, at any scale. This prior has
    # none, so dispersion must collapse wherever anyone searched, even at a valuation of 1e16.
    model = bs.NonsequentialSearch(small_design[0], firms=4, search_cost=AboveTheGrid())
    prior = model.sample_prior(20, seed=0)
    result = prior.counterfactual(search_cost_scale=1e30).under_prior
    searched = prior.draws["search_share"].data[0, ..., 0] < 1 - 1e-9
    assert result.collapsed == 20 and searched.mean() > 0.9
    assert result.collapses.data[searched].all()
    paid, valuation = result.after["mean price paid"].data, prior.draws["valuation"].data[0]
    assert paid[searched] == pytest.approx(valuation[searched])


def test_failures_are_counted(small_fit, monkeypatch):
    real = module.solve_markets

    def failing(table, span, row, width, firms, *rest):
        fails = (row == 0) & (firms == small_fit.model.firms[0] + 1)
        found = real(table, span, row, width, firms, *rest)
        return tuple(np.where(fails[:, None], np.nan, part) for part in found)

    monkeypatch.setattr(module, "solve_markets", failing)
    result = small_fit.counterfactual(added_firms=1, draws=10)
    counts = result.table.groupby("at", sort=False)["failed"].max().tolist()
    assert result.failed == 1 and counts == [1, 1, 0, 0, 0]
    assert "no equilibrium was found" in repr(result)
    assert result.table["change"].notna().all()


@pytest.mark.parametrize(
    "options", [{"marginal_cost": 1000}, {"added_firms": -8}, {"search_cost_scale": 0}]
)
def test_impossible_scenarios(small_fit, options):
    with pytest.raises(bs.InputError):
        small_fit.counterfactual(**options)
