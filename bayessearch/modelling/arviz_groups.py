"""A fit in the groups that ArviZ and PyMC expect."""

import numpy as np
import xarray as xr

from bayessearch._internals import python_function
from bayessearch.graphs.evaluation import labelled, with_variables
from bayessearch.modelling.draws import Draws
from bayessearch.results.summary import SAMPLE_DIMS

_PRIOR_DRAWS = 500


def _in_the_model_s_terms(fit: Draws) -> xr.Dataset:
    """A fit's methods may speak of markets where its model's dimension has another name."""
    renamed = "market" in fit.draws.dims and "market" not in fit.model.graph.coords
    return fit.draws.rename(market=fit.model.market_dim) if renamed else fit.draws


def stored(fit: Draws) -> dict[str, xr.Dataset]:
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


def _without_padding(draws: xr.Dataset) -> xr.Dataset:
    return draws.drop_vars([name for name, values in draws.items() if values.isnull().any()])


def full(fit: Draws, seed: int) -> dict[str, xr.Dataset]:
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
    if not (fit.is_prior or fit.model.outdated):
        groups["prior"] = _without_padding(
            _in_the_model_s_terms(fit.model.sample_prior(_PRIOR_DRAWS, seed=seed))
        )
    return groups | {fit.label: _without_padding(groups[fit.label])}
