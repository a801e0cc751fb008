import numpy as np
import pymc as pm
import pytest
from numpy.polynomial.hermite_e import hermeval
from scipy.integrate import cumulative_simpson, quad
from scipy.special import factorial
from scipy.stats import norm

import bayessearch as bs
from bayessearch.costs import hermite
from bayessearch.costs.hermite_kernels import hermite_law
from bayessearch.graphs.evaluation import draw_prior, with_variables
from tests.gradients import gradient_error


@pytest.mark.parametrize("degree", [1, 4, 9])
def test_hermite_law(degree):
    rng = np.random.default_rng(degree)
    theta, x = rng.normal(size=degree + 1), rng.normal(0, 2, 6)

    def density(t):
        return (
            hermeval(t, theta / np.sqrt(factorial(np.arange(degree + 1)))) ** 2
            * norm.pdf(t)
            / (theta @ theta)
        )

    cdf, pdf = hermite_law(x[None], theta[None])
    assert pdf[0] == pytest.approx(density(x))
    assert cdf[0] == pytest.approx([quad(density, -15, t)[0] for t in x], abs=1e-8)
    assert gradient_error(hermite.hermite_law, [x[None], theta[None]], rng) < 1e-6


@pytest.mark.parametrize("prior", [bs.Mixture(), bs.Hermite(6), bs.Hermite(2, atom_sd=None)])
def test_curves_match_the_table_and_each_other(prior):
    prior = prior.scaled_to(0.1, 10)
    with pm.Model() as model:
        pm.Deterministic("table", prior.table("g"))
    draws = with_variables(model, model.deterministics, draw_prior(model, 5, 0))
    draws = draws[["table", *prior.variables("g")]]
    assert prior.curves(draws, "g", prior.grid.costs)[0] == pytest.approx(draws["table"].data)
    costs = np.geomspace(0.05, 20, 2001)
    cdf, pdf = prior.curves(draws, "g", costs)
    assert cumulative_simpson(pdf, x=costs, initial=0) == pytest.approx(
        cdf - cdf[..., :1], abs=1e-6
    )


def test_priors_print_their_numbers_and_keep_a_given_range():
    prior = bs.Mixture(components=12, cost_range=(0.5, 8)).scaled_to(1, 2)
    assert "12 lognormal kernels over costs 0.5 to 8" in prior.describe()


@pytest.mark.parametrize("options", [{"components": 1}, {"amplitude": -1}, {"cost_range": (2, 1)}])
def test_bad_settings(options):
    with pytest.raises(bs.InputError, match=next(iter(options))):
        bs.Mixture(**options)


def test_firms_costs_are_never_so_rough_that_their_weights_fall_on_single_kernels():
    with pm.Model(coords={"kind": ["all"]}) as graph:
        bs.Mixture(trend_sd=0).bounded_table("cost", np.linspace(0, 1, 5), "kind")
    roughest = pm.do(graph, {"cost_roughness": np.array([30.0])})
    logs = np.log(pm.draw(roughest["cost_weight"], 400, random_seed=0, mode="FAST_COMPILE"))
    assert (logs[..., 0] - logs[..., -1]).std() == pytest.approx(4 * np.sqrt(2), rel=0.12)
