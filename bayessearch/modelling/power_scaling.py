"""How far results move when the prior or the likelihood is raised to a power near one.

The method is that of Kallioinen, Paananen, Bürkner and Vehtari (2024). As they advise for
hierarchical models, only the priors of shared parameters are scaled.
"""

import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayessearch import _compat
from bayessearch.graphs.evaluation import Evaluator
from bayessearch.graphs.variables import find
from bayessearch.modelling.draws import Draws
from bayessearch.results.summary import SAMPLE_DIMS

_THRESHOLD = 0.05
_UNKNOWN = "these draws cannot tell"
_VERDICTS = {
    (False, False): "neither moves it much",
    (False, True): "the data decide",
    (True, False): "the prior decides",
    (True, True): "both matter, and may conflict",
}


def _log_densities(fit: Draws) -> dict[str, xr.Dataset]:
    """A market's own potential, such as its known cost, counts as data. Others are prior."""
    graph, market = fit.model.graph, fit.model.market_dim
    fit.model.require_current("prior_sensitivity()")

    def is_shared(variable: object) -> bool:
        return market not in graph.named_vars_to_dims.get(getattr(variable, "name", ""), ())

    prior = [pm.logp(rv, rv, warn_rvs=False) for rv in filter(is_shared, graph.free_RVs)]
    data = [pm.logp(rv, graph.rvs_to_values[rv], warn_rvs=False) for rv in graph.observed_RVs]
    for potential in graph.potentials:
        (prior if is_shared(potential) else data).append(potential)
    with suppress(KeyError):  # a model that sums its markets out keeps this in the prices' term
        prior.append(find(graph, "price_log_prior"))
        data.append(-prior[-1])
    totals = [sum(term.sum() for term in terms) for terms in (prior, data)]
    found = Evaluator(graph, totals, fit.draws.data_vars)(fit.draws)
    return {
        name: xr.Dataset({"total": ((*SAMPLE_DIMS, "term"), values[..., None])})
        for name, values in zip(("log_prior", "log_likelihood"), found, strict=True)
    }


def prior_sensitivity(fit: Draws) -> pd.DataFrame:
    table, caveat = fit.summary()[["quantity", "at"]], "" if fit.diagnostics().ok else fit.caveat
    varies = ~fit.convergence["fixed"].to_numpy()
    columns = np.concatenate([each.columns for each in fit.quantities], axis=-1)[..., varies]
    groups = {"posterior": xr.Dataset({"x": ((*SAMPLE_DIMS, "row"), columns)})}
    groups = {
        name: group.assign_coords({dim: np.arange(size) for dim, size in group.sizes.items()})
        for name, group in (groups | _log_densities(fit)).items()
    }
    for part in ("prior", "likelihood"):
        table[part] = np.where(varies, np.nan, 0.0)
        # ArviZ refuses the tied weights of a stuck chain.
        with warnings.catch_warnings(action="ignore"), suppress(ValueError):
            table.loc[varies, part] = _compat.power_scaling(groups, part)["x"].to_numpy()
    sizes = table[["prior", "likelihood"]]
    verdicts = [_VERDICTS[each] for each in (sizes >= _THRESHOLD).itertuples(False, None)]
    verdict = np.select([~varies, sizes.isna().any(axis=1)], ["fixed", _UNKNOWN], verdicts)
    return table.assign(verdict=verdict, note=caveat)
