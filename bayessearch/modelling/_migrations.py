"""Fits of formats 1 and 2, opened with today's models.

Such a fit has every variable of its equilibria. Today's graph for sampled ends turns those into
curves, counterfactuals and replicated prices. Its priors are not the ones that were sampled, so the
model is marked as `outdated`, and whatever needs them asks for a new fit.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayessearch.data.price_data import PriceData
from bayessearch.graphs.variables import held
from bayessearch.observation.base import Distribution, PriceLaws, Records
from bayessearch.observation.heaped import HeapedPrices
from bayessearch.observation.robust import RobustPrices
from bayessearch.results.summary import SAMPLE_DIMS

_MAY_BE_ZERO = ("search_share", "_probability", "_table", "_weight", "_lift")
_REMOVED = ("policy_falls", "firms_prior")
# What the private-cost model did before these were options.
_PRIVATE_COST = {"exact_ranks": True, "bins": 200}


@dataclass(frozen=True)
class _SingleMarkets(HeapedPrices):
    """The noise was a share of each law's range, and had a `fixed` part in each market."""

    fixed: Any = 0.0

    def distribution(self, laws: PriceLaws, records: Records) -> Distribution:
        family, given = super().distribution(laws, records)
        width = given["quantiles"][:, -1] - given["quantiles"][:, 0]
        noise = given["noise"] * width / held(records.spread)
        return Distribution(family, given | {"noise": (noise**2 + held(self.fixed) ** 2) ** 0.5})


def is_damaged(draws: xr.Dataset) -> bool:
    """These formats have no checksum. But a stretch of zeros shows among draws that vary."""
    return any(
        ((values == 0).any(SAMPLE_DIMS) & (values != 0).any(SAMPLE_DIMS)).any()
        for name, values in draws.items()
        if values.dtype.kind == "f" and not str(name).endswith(_MAY_BE_ZERO)
    ) or any((draws[name] == 0).any() for name in ("valuation", "noise") if name in draws)


def record(header: Mapping[str, Any], facts: Mapping[str, Any]) -> dict[str, Any]:
    """What the old file says of its model. It stays in `fit.run`, and is saved again with that."""
    flags = ("keeps_narrow_markets", "counts_rows_as_firms", "keeps_repeated_periods")
    return {
        "format": int(header["bayessearch_format"]),
        "options": json.loads(header["options"]),
        "data": {name: facts.get(name, True) for name in flags},
    }


def _observation(model: Any, price_error: str) -> Any:
    tick, grids, fixed = model.observation.tick, model.observation.grids, 0.0
    if len(grids) > 1 and price_error == "heaped":
        steps, _, weights = np.array(grids).T
        fixed = 0.25 * np.exp(weights @ np.log(steps))
    if net := getattr(model, "net_prices", None):
        sds = net.starts.groupby("market")["sd"].first()[net.markets.labels].to_numpy()
        return _SingleMarkets(tick, grids, np.hypot(fixed, 0.83 * net.error * sds))
    return RobustPrices(tick) if price_error == "robust" else _SingleMarkets(tick, grids, fixed)


def model(kind: Any, data: PriceData, options: dict[str, Any], saved: Mapping[str, Any]) -> Any:
    """The model of the old fit that `record` describes."""
    old = saved["options"]
    options = {name: value for name, value in options.items() if name not in _REMOVED}
    if kind.name == "private-cost":
        options = _PRIVATE_COST | options
    if hasattr(kind, "takes") and kind.takes("panel"):
        options.setdefault("panel", False)
    if old["price_error"] == "sharp":
        options["price_error"] = "heaped"
    if "margin_prior" in options and old.get("margin_prior") != "wide":
        options["margin_prior"] = None
    made = kind(replace(data, **saved["data"]), **options)

    if made.market_dim and old["price_error"] in ("heaped", "sharp", "robust"):
        made.observation = _observation(made, old["price_error"])
    if net := getattr(made, "net_prices", None):
        made.markets = net.markets
    if getattr(made, "level", None) and old.get("margin_prior", "implied") == "implied":
        made.level, made.costs = None, replace(made.costs, level=None)
    made.outdated = (
        f"An earlier release made this fit, with its own priors and these options: {old}.",
        "That release's defaults could be too sure. For today's answer, run fit.model.sample().",
    )
    return made
