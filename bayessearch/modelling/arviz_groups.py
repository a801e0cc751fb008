"""A fit in the groups that ArviZ and PyMC expect."""

import warnings
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayessearch._internals import python_function
from bayessearch.graphs.evaluation import draw_prior, labelled, with_variables
from bayessearch.results.summary import SAMPLE_DIMS

if TYPE_CHECKING:
    from bayessearch.modelling.fit import Fit

_PRIOR_DRAWS = 500


def _in_the_model_s_terms(fit: "Fit") -> xr.Dataset:
    """A fit's methods may speak of markets where its model's dimension has another name."""
    renamed = "market" in fit.draws.dims and "market" not in fit.model.graph.coords
    return fit.draws.rename(market=fit.model.market_dim) if renamed else fit.draws


def stored(fit: "Fit") -> dict[str, xr.Dataset]:
    """What a saved fit holds."""
    graph, markets = fit.model.graph, fit.model.markets
    values = {each.name: graph.rvs_to_values[each] for each in graph.observed_RVs}
    observed = xr.Dataset(
        {
            name: labelled(graph, name, python_function([], [value])()[0])
            for name, value in values.items()
            if name != "price"
        }
        | {"price": ("observation", markets.prices)},
        {
            "observation": markets.rows,
            "observation_market": ("observation", np.asarray(markets.labels)[markets.index]),
        },
    )
    constants = {
        each.name: labelled(graph, each.name, each.get_value())
        for each in graph.data_vars
        if each not in values.values()
    }
    return {
        fit.label: _in_the_model_s_terms(fit),
        **({} if fit.stats is None else {"sample_stats": fit.stats}),
        "observed_data": observed,
        **({"constant_data": xr.Dataset(constants)} if constants else {}),
    }


def basic(fit: "Fit") -> dict[str, xr.Dataset]:
    """PyMC draws a missing variable from its prior without a word, so none may be missing."""
    groups, graph = stored(fit), fit.model.graph
    if missing := [each.name for each in graph.free_RVs if each.name not in fit.draws.data_vars]:
        warnings.warn(
            "This fit was saved without the model's free variables, so they are NaN in idata, and "
            "PyMC cannot predict from it. to_arviz() has its predictions and its log likelihood.",
            stacklevel=4,
        )
        batch, shapes = tuple(fit.draws.sizes[dim] for dim in SAMPLE_DIMS), draw_prior(graph, 1, 0)
        groups[fit.label] = groups[fit.label].assign(
            {
                name: labelled(
                    graph, name, np.full(batch + shapes[name].shape[2:], np.nan), SAMPLE_DIMS
                )
                for name in missing
            }
        )
    return groups


def _without_padding(draws: xr.Dataset) -> xr.Dataset:
    return draws.drop_vars([name for name, values in draws.items() if values.isnull().any()])


def full(fit: "Fit", seed: int) -> dict[str, xr.Dataset]:
    groups, graph = stored(fit), fit.model.graph
    observed = groups["observed_data"]
    predicted = with_variables(graph, graph.observed_RVs, groups[fit.label], seed)
    groups[f"{fit.label}_predictive"] = xr.Dataset(
        {
            name: ((*SAMPLE_DIMS, *each.dims), predicted[name].data)
            for name, each in observed.items()
        },
        {**observed.coords, **{dim: fit.draws[dim] for dim in SAMPLE_DIMS}},
    )
    if not fit.is_prior:
        likelihood = fit.log_likelihood()
        if fit.loo_unit == "price":
            likelihood = likelihood.rename(left_out_price="observation").assign_coords(
                observed["price"].coords
            )
        groups["log_likelihood"] = xr.Dataset({"price": likelihood})
        groups["prior"] = _without_padding(
            _in_the_model_s_terms(fit.model.sample_prior(_PRIOR_DRAWS, seed=seed))
        )
    return groups | {fit.label: _without_padding(groups[fit.label])}
