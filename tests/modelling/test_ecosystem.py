"""PyMC's and ArviZ's own functions, on our fits."""

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from pytensor.graph import ancestors
from scipy import stats

import bayessearch as bs
from bayessearch._compat import arviz, elpd
from bayessearch.modelling import arviz_groups
from bayessearch.registry import MODELS
from bayessearch.results.summary import loo
from tests import stored
from tests.monte_carlo import FALSE_ALARM

az = arviz()
UNCOMPILED = pytensor.compile.mode.Mode("py", "fast_run").excluding("cxx_only")
NEW = int(az.__version__.split(".")[0]) >= 1
pytestmark = pytest.mark.filterwarnings(
    "ignore:The effect of Potentials",
    "ignore::bayessearch.ConvergenceWarning",
    "ignore:Estimated shape",
)


def quiet():
    return {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}


@pytest.fixture(scope="module")
def tree(small_fit):
    return small_fit.to_arviz(draws=100)


def test_pymc_predicts_from_the_posterior(small_fit):
    idata, markets = small_fit.idata.isel(draw=slice(0, None, 4)), small_fit.model.markets
    found = pm.sample_posterior_predictive(idata, small_fit.model.build(), random_seed=0, **quiet())
    ours = np.array([*small_fit.evaluate("price", small_fit.select(400))])
    for own, theirs in zip(
        *map(markets.split, (ours, found.posterior_predictive["price"].data)), strict=True
    ):
        means = (each.mean(axis=-1).ravel() for each in (own, theirs))
        assert stats.ks_2samp(*means).pvalue > FALSE_ALARM / len(markets)


@pytest.mark.parametrize("name", list(MODELS.built_in))
def test_pymc_uses_the_draws_of_every_model(name, monkeypatch):
    monkeypatch.setattr(arviz_groups, "_PRIOR_DRAWS", 10)
    fit = stored.few(name, 5)
    graph, tree = fit.model.build(), fit.to_arviz()
    again = [each.name for each in graph.deterministics if each.name.startswith("valuation")]
    options = {"sample_vars": again} if NEW else {}
    found = pm.sample_posterior_predictive(
        fit.idata, graph, var_names=[*again, "price"], random_seed=0, **options, **quiet()
    ).posterior_predictive
    assert found["valuation"].data == pytest.approx(fit.draws["valuation"].data)
    assert found["price"].shape == tree.posterior_predictive["price"].shape
    assert np.median(found["price"]) == pytest.approx(np.median(fit.model.markets.prices), rel=0.15)
    terms = pm.compute_log_likelihood(tree, model=graph, extend_inferencedata=False, **quiet())
    total = sum(terms[each].data for each in fit.scored)
    if fit.model.summed:  # PyMC has a term for each market
        assert total.shape[-1] == len(fit.model.markets) and np.isfinite(total).all()
    else:
        assert total == pytest.approx(fit.model.pooled_power * tree.log_likelihood["price"].data)


def test_a_fit_saved_without_free_variables_still_predicts(fixtures):
    fit = bs.load(fixtures / "format-1-nonsequential.nc")
    tree = fit.to_arviz()
    assert np.isfinite(tree.posterior_predictive["price"] + tree.log_likelihood["price"]).all()


def test_arviz_s_statistics(tree, small_fit):
    assert az.summary(tree, var_names=["valuation"])["r_hat"].astype(float).max() < 1.1
    assert "search_share[market 1, 1]" in az.summary(tree, kind="stats").index
    kept = {"draw": tree.posterior["draw"].data}
    same = small_fit.model.make_fit(
        small_fit.draws.sel(kept), small_fit.stats.sel(kept), small_fit.run
    )
    assert elpd(az.loo(tree)) == pytest.approx(elpd(same.loo()), abs=0.5)
    wider = small_fit.draws.assign(noise=small_fit.draws["noise"] + 0.5)
    blurred = small_fit.model.make_fit(wider, small_fit.stats, small_fit.run).to_arviz(draws=100)
    assert az.compare({"blurred": blurred, "fit": tree}).index[0] == "fit"
    assert tree.prior["valuation"].std("draw").min() > tree.posterior["valuation"].std("draw").max()


@pytest.mark.parametrize("plot", ["trace", "rank", "energy", "posterior", "ecdf"])
def test_arviz_s_plots(tree, plot):
    import matplotlib.pyplot as plt

    some = {"var_names": ["valuation", "noise"]}
    function, options = {
        "trace": (az.plot_trace, some),
        "rank": (az.plot_rank, some),
        "energy": (az.plot_energy, {}),
        "posterior": (az.plot_dist if NEW else az.plot_posterior, some),
        "ecdf": (az.plot_ppc_dist, {"kind": "ecdf"})
        if NEW
        else (az.plot_ppc, {"kind": "cumulative"}),
    }[plot]
    function(tree, **options)
    assert any(ax.has_data() for ax in plt.gcf().axes)


def test_loo_with_a_stuck_chain_a_constant_unit_or_few_draws():
    values = np.random.default_rng(0).normal(-1, 0.1, (4, 200, 3))
    values[0], values[..., 2] = -2.0, 0.0
    likelihood = xr.DataArray(values, dims=("chain", "draw", "unit"), name="price")
    found = loo(likelihood)
    weighed = -np.log(np.exp(-values).mean(axis=(0, 1))).sum()
    assert elpd(found) == pytest.approx(weighed, abs=0.01)
    with pytest.raises(bs.InputError, match="25 draws or more, but there are 8"):
        loo(likelihood.isel(draw=slice(2)))


def test_pymc_differentiates_each_kernel_once(small_design):
    """The prices and the prior on costs both depend on the equilibrium."""
    graph = bs.NonsequentialSearch(small_design[0], firms="firms").build()
    nodes = {each.owner for each in ancestors([graph.dlogp(graph["ratio_score"])]) if each.owner}
    assert [str(node.op) for node in nodes].count("sum_markets_pullback") == 1
    graph = bs.NonsequentialSearch(small_design[0], firms="firms", price_error="exact").build()
    nodes = {each.owner for each in ancestors([graph.dlogp(graph["ratio_score"])]) if each.owner}
    assert [str(node.op) for node in nodes].count("solve_markets_pullback") == 1


def test_no_rewrite_fails_on_a_graph_that_draws(small_design):
    """Its outputs include random generators, which are not tensors."""
    graph = bs.NonsequentialSearch(small_design[0], firms="firms").build()
    with pytensor.config.change_flags(on_opt_error="raise"):
        assert np.isfinite(pm.draw(graph["search_share"], random_seed=1, mode=UNCOMPILED)).all()
