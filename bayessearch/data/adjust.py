"""What homogenising and removing quality share: new prices in place of the posted ones."""

import pandas as pd

from bayessearch.data.price_data import PriceData
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array


def with_prices(
    data: PriceData, prices: Array, note: str, tables: dict[str, pd.DataFrame], tick: float
) -> PriceData:
    """The first adjustment keeps the prices as posted in the column `posted_price`."""
    if prices.min() <= 0:
        raise InputError(
            f"{(prices <= 0).sum()} adjusted prices are not positive, so the effects are not "
            "additive. Use homogenise with log=True (--logs)."
        )
    frame = data.frame
    if "posted_price" not in frame:
        frame["posted_price"] = frame["price"]
    # Rounding away the last bits keeps tied prices tied.
    frame["price"] = [float(f"{price:.12g}") for price in prices]
    return data._with(frame, [note], tick=tick, _tables={**data.tables, **tables})
