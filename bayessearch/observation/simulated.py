"""The last steps of every simulation: recording prices and labelling them as simulated."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayessearch._checks import positive
from bayessearch.data.price_data import ROLES, PriceData
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array
from bayessearch.observation.noise_kernels import copied_prices
from bayessearch.observation.rounding import Rounding, as_grids
from bayessearch.reading.reader import read_prices


def record_prices(
    prices: Array,
    rng: np.random.Generator,
    *,
    noise: float,
    stray_share: float,
    tick: float,
    grids: Iterable[Any] | None,
    skewed_noise: float = 0.0,
    copying: float = 0.0,
) -> Array:
    """Add Student-t noise of scale `noise`, move a share of prices far out, and round.

    A stray price lies up to one range of the prices above or below them, and stays positive.
    Prices are rounded to the `tick`, or each to one of `grids`: (step, offset, weight).
    `skewed_noise` is the sd of a centred exponential, and `copying` the odds of copying each
    earlier price.
    """
    if tick and grids is not None:
        raise InputError("Give either tick or grids; the finest of the grids is the tick.")
    if positive("stray_share", stray_share, or_zero=True) >= 1:
        raise InputError(f"stray_share must be below 1; got {stray_share}.")
    low, high = prices.min(), prices.max()
    reach = rng.random(prices.size)
    strays = np.where(
        rng.random(prices.size) < 0.5,
        low - reach * min(high - low, 0.9 * low),
        high + reach * (high - low),
    )
    noisy = prices + positive("noise", noise, or_zero=True) * rng.standard_t(4, prices.size)
    if positive("skewed_noise", skewed_noise, or_zero=True):
        noisy += skewed_noise * (rng.exponential(size=prices.size) - 1)
    recorded = np.where(rng.random(prices.size) < stray_share, strays, noisy)
    if positive("tick", tick, or_zero=True):
        recorded = np.round(np.round(recorded / tick) * tick, 12)
    if grids is not None:
        rounding = Rounding.of(as_grids(grids), prices.size)
        heaped = rounding.rounded(recorded, rng.random(prices.size))
        # Nobody posts a price of zero, so such a seller uses the finest grid.
        finest = rounding.rounded(recorded, np.zeros(prices.size))
        recorded = np.round(np.where(heaped > 0, heaped, finest), 12)
    if positive("copying", copying, or_zero=True):
        turn = np.arange(prices.size)
        (source,) = copied_prices(rng.random(prices.size), turn, np.array([copying], float))
        recorded = recorded[source.astype(int)]
    return recorded


def simulated_data(frame: pd.DataFrame) -> PriceData:
    roles: dict[str, Any] = {role: role for role in ROLES if role in frame}
    data = read_prices(frame, **roles, repeats="keep", price_range=(0, None))
    return replace(data, source="a simulation", _notes=("These prices are simulated.", *data.notes))


def numbered(prefix: str, count: int) -> list[str]:
    """Names that sort in the order of their numbers."""
    return [f"{prefix} {number:0{len(str(count))}d}" for number in range(1, count + 1)]
