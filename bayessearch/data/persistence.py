"""Whether sellers keep their places. Under mixed pricing, each period's prices are a new draw."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from bayessearch._checks import whole_number
from bayessearch.data.price_data import PriceData, require_price_data
from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array, integers

_LAGS = (1, 2, 4, 8)
# The fewest and the most shuffles, and the prices that all of them may move together.
_SHUFFLES, _SHUFFLED_PRICES = (20, 400), 4_000_000


@dataclass(frozen=True, eq=False)
class Ranks:
    """Prices by seller and time. A `cell` is a market in a period, and ranks in it are centred."""

    price: Array
    rank: Array
    cell: Array
    seller: Array
    pairs: dict[int, tuple[Array, Array]]

    @classmethod
    def of(cls, prices: pd.DataFrame) -> "Ranks":
        roles = ["market", "seller", "period"]
        frame = prices[[*roles, "price"]].drop_duplicates(roles, keep="last")
        frame[roles] = frame[roles].apply(lambda column: pd.factorize(column, sort=True)[0])
        frame = frame[frame.duplicated(["market", "period"], keep=False)].sort_values(roles)
        cells = frame.groupby(["market", "period"])["price"]
        rank = (cells.rank() - 0.5) / cells.transform("size") - 0.5
        seller = integers(frame.groupby(["market", "seller"]).ngroup())
        time = integers(frame.groupby("market")["period"].rank("dense"))
        key = pd.Index(seller * (time.max(initial=0) + max(_LAGS)) + time)
        later = {lag: key.get_indexer(key + lag) for lag in _LAGS}
        pairs = {lag: (np.flatnonzero(to >= 0), to[to >= 0]) for lag, to in later.items()}
        return cls(
            frame["price"].to_numpy(),
            rank.to_numpy(),
            integers(cells.ngroup()),
            seller,
            {lag: pair for lag, pair in pairs.items() if pair[0].size},
        )

    def shuffled(self, rng: np.random.Generator) -> "Ranks":
        """With each cell's prices dealt anew among its sellers."""
        source = np.empty(self.cell.size, int)
        source[np.argsort(self.cell)] = np.argsort(self.cell + rng.random(self.cell.size) / 2)
        return replace(self, price=self.price[source], rank=self.rank[source])

    def correlation(self, lag: int) -> float:
        before, after = (self.rank[rows] for rows in self.pairs[lag])
        size = np.sqrt((before**2).sum() * (after**2).sum())
        return float((before * after).sum() / size) if size else np.nan

    def statistics(self) -> dict[str, tuple[float, int]]:
        """Each one's value, and the pairs of prices that it rests on."""
        found = {
            f"rank correlation at lag {lag}": (self.correlation(lag), pair[0].size)
            for lag, pair in self.pairs.items()
        }
        before, after = self.pairs[1]
        same = np.isclose(self.price[before], self.price[after], 1e-9, 0)
        found["share of unchanged prices"] = same.mean(), before.size
        quartile = (4 * self.rank + 2).astype(int)
        moves = np.bincount(4 * quartile[before] + quartile[after], minlength=16).reshape(4, 4)
        for old, new in product(range(4), repeat=2):
            if count := moves[old].sum():
                found[f"from quartile {old + 1} to {new + 1}"] = moves[old, new] / count, count
        return found


def _ranks(data: PriceData) -> Ranks | None:
    ranks = Ranks.of(data.frame) if data.has("seller") and data.has("period") else None
    return ranks if ranks and 1 in ranks.pairs else None


def is_panel(data: PriceData) -> bool:
    """Whether some seller has a rival in two successive periods."""
    return _ranks(data) is not None


def check_persistence(data: PriceData, *, seed: int = 0) -> pd.DataFrame:
    """How well a seller's rank predicts its later ranks, against what mixed pricing implies.

    Parameters
    ----------
    data : PriceData
        With `seller` and `period`.
    seed : int, default 0

    Returns
    -------
    pandas.DataFrame
        A row for each `statistic`: rank correlations at lags of 1, 2, 4 and 8 of a market's
        periods, the share of unchanged prices, and the chances of moving between quartiles, of
        which the first is the cheapest. Beside the `observed` value are the mean (`independent`),
        `lower_95` and `upper_95` that it has when each period's prices are shuffled among its
        sellers, and the `pairs` of prices that it rests on.

    Examples
    --------
    >>> data, truth = bs.nonsequential.simulate(firms=8, periods=6, premium_sd=20, seed=1)
    >>> table = bs.check_persistence(data)
    """
    if missing := [role for role in ("seller", "period") if not require_price_data(data).has(role)]:
        named = " and ".join(f"{role}= (--{role})" for role in missing)
        raise InputError(f"Persistence needs sellers and periods. Name the columns with {named}.")
    if (ranks := _ranks(data)) is None:
        raise InputError("No seller has a price and a rival in two successive periods of a market.")
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    table = pd.DataFrame(ranks.statistics().values(), ranks.statistics(), ["observed", "pairs"])
    shuffled = pd.DataFrame(
        {name: value for name, (value, _) in ranks.shuffled(rng).statistics().items()}
        for _ in range(np.clip(_SHUFFLED_PRICES // ranks.cell.size, *_SHUFFLES))
    )
    table.insert(1, "independent", shuffled.mean())
    table.insert(2, "lower_95", shuffled.quantile(0.025))
    table.insert(3, "upper_95", shuffled.quantile(0.975))
    return table.rename_axis("statistic").reset_index()
