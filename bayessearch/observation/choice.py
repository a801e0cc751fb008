"""The ways of recording prices, by the names that options and saved fits use."""

from collections.abc import Iterable
from typing import Any

from bayessearch._checks import one_of, positive
from bayessearch.data.price_data import PriceData
from bayessearch.errors import InputError
from bayessearch.observation.base import Observation
from bayessearch.observation.exact import ExactPrices
from bayessearch.observation.heaped import HeapedPrices
from bayessearch.observation.robust import RobustPrices

PRICE_ERRORS = ("heaped", "robust", "exact")


def observation_for(
    data: PriceData, price_error: str, tick: float | None, grids: Iterable[Any] | None
) -> Observation:
    one_of("price_error", price_error, PRICE_ERRORS)
    step = positive("tick", data.tick if tick is None else tick, or_zero=True)
    if price_error == "heaped":
        return HeapedPrices.of(data, step, grids)
    if grids is not None:
        raise InputError(f"grids needs price_error='heaped', not {price_error!r}.")
    return RobustPrices(step) if price_error == "robust" else ExactPrices(step)
