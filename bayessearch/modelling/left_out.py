"""Leaving out whole markets.

A market that is left out takes with it all that is known of its own parameters. Importance weights
cannot bridge that, so those are first integrated out (Vehtari and others 2016).
"""

from typing import TYPE_CHECKING

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.special import logsumexp
from scipy.stats import t as student

from bayessearch.errors import InputError
from bayessearch.graphs.evaluation import Evaluator
from bayessearch.graphs.variables import Tensor, held
from bayessearch.numerics.jit import Array
from bayessearch.results.summary import SAMPLE_DIMS

if TYPE_CHECKING:
    from bayessearch.modelling.fit import Fit

_DRAWS, _CANDIDATES, _FREEDOM = 400, 32, 5


def _own(fit: "Fit", variables: list[Tensor]) -> list[Tensor]:
    dims = fit.model.graph.named_vars_to_dims
    return [each for each in variables if fit.model.market_dim in dims.get(each.name, ())]


def _evaluator(fit: "Fit", with_priors: bool) -> Evaluator:
    graph, markets = fit.model.graph, fit.model.markets
    prices = pm.logp(graph["price"], graph.rvs_to_values[graph["price"]])
    terms = [pt.inc_subtensor(held(np.zeros(len(markets)))[held(markets.index)], prices)]
    if with_priors:
        terms += [pm.logp(each, each, warn_rvs=False) for each in _own(fit, graph.free_RVs)]
        terms += _own(fit, graph.potentials)
    return Evaluator(graph, [sum(terms)], [each.name for each in graph.free_RVs])


def _labelled(fit: "Fit", values: Array) -> xr.DataArray:
    coords = dict(zip(SAMPLE_DIMS, map(np.arange, values.shape), strict=False))
    return xr.DataArray(values, coords | {"left_out_market": fit.model.markets.labels})


def by_market(fit: "Fit") -> xr.DataArray:
    """Each market's log likelihood, over (chain, draw, market)."""
    found = _labelled(fit, _evaluator(fit, with_priors=False)(fit.draws)[0])
    return found.assign_coords({dim: fit.draws[dim] for dim in SAMPLE_DIMS})


def own_parameters_integrated(fit: "Fit") -> xr.DataArray:
    """Each market's log likelihood given the shared parameters alone, at evenly spaced draws.

    The integral is by importance sampling, around the regression of the market's own parameters
    on the shared ones.
    """
    if len(fit.model.markets) < 2:
        raise InputError("LOO leaves out whole markets of a panel, but there is one market.")
    free, total = fit.model.graph.free_RVs, fit.positions(None).size
    names = [each.name for each in _own(fit, free)]
    others = [
        fit.draws[each.name].data.reshape(total, -1) for each in free if each.name not in names
    ]
    shared = np.hstack([np.ones((total, 1)), *others])
    shared = shared if total > 5 * shared.shape[1] else shared[:, :1]
    own = np.stack([fit.draws[name].data.reshape(total, -1) for name in names], axis=-1)
    centre = (shared @ np.linalg.lstsq(shared, own.reshape(total, -1))[0]).reshape(own.shape)
    covariance = np.einsum("dma,dmb->mab", own - centre, own - centre) / (total - shared.shape[1])
    root = np.linalg.cholesky(covariance + 1e-12 * np.eye(len(names)))

    chosen = fit.select(_DRAWS)[[each.name for each in free]]
    centre, evaluate, rng = (
        centre[fit.positions(_DRAWS)],
        _evaluator(fit, with_priors=True),
        np.random.default_rng(0),
    )
    weights = []
    for _ in range(_CANDIDATES):
        scores = rng.standard_t(_FREEDOM, centre.shape)
        values = centre + np.einsum("mab,dmb->dma", root, scores)
        trial = {name: (chosen[name].dims, values[None, ..., i]) for i, name in enumerate(names)}
        proposal = student.logpdf(scores, _FREEDOM).sum(axis=-1) - np.linalg.slogdet(root)[1]
        weights.append(evaluate(chosen.assign(trial))[0] - proposal)
    # A candidate without an equilibrium has NaN.
    found = logsumexp(np.nan_to_num(weights, nan=-np.inf), axis=0) - np.log(_CANDIDATES)
    return _labelled(fit, found)
