"""What homogenising and removing quality share: new prices in place of the posted ones."""

import numpy as np
import pandas as pd

from bayessearch.data.price_data import PriceData
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array

_COLUMNS = ("posted_price", "posted_scale")


def posted_prices(data: PriceData) -> tuple[Array, Array]:
    """Each price as it was posted, and the factor by which adjustments have stretched it."""
    frame, ones = data.frame, np.ones(len(data))
    if not data.is_adjusted:
        return frame["price"].to_numpy(), ones
    return frame["posted_price"].to_numpy(), ones * np.asarray(frame.get("posted_scale", 1.0))


def with_prices(
    data: PriceData,
    prices: Array,
    note: str,
    tables: dict[str, pd.DataFrame],
    stretch: Array | None = None,
) -> PriceData:
    """The first adjustment keeps the prices as posted in the column `posted_price`.

    A `stretch` of the prices stretches their grid too, and is kept in the column `posted_scale`.
    """
    if prices.min() <= 0:
        raise InputError(
            f"{(prices <= 0).sum()} adjusted prices are not positive, so the effects are not "
            "additive. Use homogenise with log=True (--logs)."
        )
    frame = data.frame
    if not data.is_adjusted:
        frame = frame.rename(columns={name: f"{name}_in_file" for name in _COLUMNS})
        frame["posted_price"] = frame["price"]
    tick = data.tick
    if stretch is not None:
        frame["posted_scale"] = stretch * posted_prices(data)[1]
        tick = float(f"{tick * np.median(stretch):.3g}")
    # Rounding away the last bits keeps tied prices tied.
    frame["price"] = [float(f"{price:.12g}") for price in prices]
    return data.with_frame(frame, [note], tick=tick, _tables={**data.tables, **tables})
