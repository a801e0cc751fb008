"""The numbers of a counterfactual: outcomes before and after, for each draw and market."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayessearch.errors import InputError
from bayessearch.numerics.jit import Array
from bayessearch.results.curves import as_costs, interval_names
from bayessearch.results.summary import market_among

AVERAGE = "mean of all"
STATES = ["before", "after"]
ENDS = "valuation fixed", "valuation follows cost"
LOSE, PASSED_ON = "share of consumers who lose", "share of the cost change passed on"
# Relative to an outcome, a smaller change is the solver's error.
_NEGLIGIBLE = 1e-9
_AMOUNTS = "price paid|spending|industry profit|surplus|revenue"


def _rows(draws: xr.Dataset, variable: str, markets: bool) -> Array:
    """Over (state, sample, row). The mean of the solved markets comes before the markets."""
    values = draws[variable].transpose("state", "sample", ..., "market").to_numpy()
    values = np.where(np.isnan(values[1]), np.nan, values)
    weights = draws["weight"].to_numpy()[:, None] * ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        mean = np.nansum(values * weights, axis=-1) / weights.sum(axis=-1)
    rows = np.concatenate([mean[..., None], values], axis=-1) if markets else mean
    return rows.reshape(*rows.shape[:2], -1)


@dataclass(frozen=True, eq=False, repr=False)
class Effects:
    """`draws` has these variables, each over (sample, market) and the dimensions named.

    outcome (state, quantity); spending (state, consumer); price (state, level), the quantiles of
    posted prices; weight; and the flags collapsed, failed, closed, jumped, unstable and beyond.
    If the valuation's response is unknown, each draw is a sample at both of its ends, which the
    coordinate `valuation_response` tells apart. A bootstrap's samples are its replications.
    """

    description: str
    draws: xr.Dataset
    assumptions: tuple[str, ...] = ()
    caveat: str = ""
    level: float = 0.95
    label: str = "posterior"
    # What the markets are: markets, market types or numbers of firms.
    dim: str = "market"
    has_sizes: bool = False
    source: str = ""
    unit: str | None = None
    # What speaks against the fit itself.
    warnings: tuple[str, ...] = ()
    point: Self | None = None
    # The draws with the prior's own guess at the search costs that prices do not identify.
    guessed: xr.Dataset | None = None

    def around(self, replications: Sequence[Self]) -> Self:
        """This result of a point estimate, with intervals from those of its replications."""
        joined = xr.concat([each.draws for each in replications], "sample")
        return replace(self, draws=joined, point=self)

    def _by_market(self, values: xr.DataArray) -> xr.DataArray:
        return values.rename(market=self.dim)

    def _state(self, state: str) -> xr.Dataset:
        return self._by_market(self.draws["outcome"].sel(state=state, drop=True)).to_dataset(
            "quantity"
        )

    @property
    def before(self) -> xr.Dataset:
        """Each outcome over (sample, market)."""
        return self._state("before")

    @property
    def after(self) -> xr.Dataset:
        """Each outcome over (sample, market). It is NaN where no equilibrium was found."""
        return self._state("after")

    @property
    def collapses(self) -> xr.DataArray:
        """Where all firms come to charge one price, over (sample, market)."""
        return self._by_market(self.draws["collapsed"])

    @property
    def failures(self) -> xr.DataArray:
        """Where nothing is sold or the solver failed, over (sample, market)."""
        return self._by_market(self.draws["failed"])

    @property
    def jumps(self) -> xr.DataArray:
        """Where the fitted equilibrium vanishes and another takes over, over (sample, market)."""
        return self._by_market(self.draws["jumped"])

    @property
    def collapsed(self) -> int:
        """The number of draws in which dispersion collapses in some market."""
        return int(self.collapses.any(self.dim).sum())

    @property
    def failed(self) -> int:
        """The number of draws in which some market has no equilibrium."""
        return int(self.failures.any(self.dim).sum())

    @property
    def jumped(self) -> int:
        """The number of draws in which some market jumps to another equilibrium."""
        return int(self.jumps.any(self.dim).sum())

    @property
    def ends(self) -> dict[str, Self]:
        """The results at both ends of an unknown response of the valuation. Otherwise none."""
        if "valuation_response" not in self.draws.coords:
            return {}
        return {name: self.at_end(end) for end, name in enumerate(ENDS)}

    def at_end(self, end: int) -> Self:
        """The part of the draws in which the valuation's response is 0, or 1."""

        def part(draws: xr.Dataset) -> xr.Dataset:
            chosen = draws.isel(sample=draws["valuation_response"].data == end)
            return chosen.drop_vars("valuation_response")

        return replace(
            self,
            draws=part(self.draws),
            point=self.point and self.point.at_end(end),
            guessed=None if self.guessed is None else part(self.guessed),
        )

    @property
    def under_prior(self) -> Self:
        """The result if the prior is trusted for the search costs that prices do not identify."""
        return self if self.guessed is None else replace(self, draws=self.guessed, guessed=None)

    def changes(self, variable: str, level: float, markets: bool = False) -> pd.DataFrame:
        """The columns of `summary` for each row of a variable of `draws`."""
        lower, upper = interval_names(level)
        if self.ends:
            both = [each.changes(variable, level, markets) for each in self.ends.values()]
            table, pair = (both[0] + both[1]) / 2, pd.concat(both).groupby(level=0)
            table[lower], table[upper] = pair[lower].min(), pair[upper].max()
            table[[f"change, {name}" for name in ENDS]] = np.transpose([x["change"] for x in both])
            return table
        before, after = map(pd.DataFrame, _rows(self.draws, variable, markets))
        change, blank = after - before, 0 if len(before) > 1 else np.nan
        low, high = change.quantile([(1 - level) / 2, (1 + level) / 2]).to_numpy() + blank
        rises = (change > _NEGLIGIBLE * before.abs()).sum() / change.count() + blank
        if self.point:
            before, after = map(pd.DataFrame, _rows(self.point.draws, variable, markets))
        old, new = before.mean(), after.mean()
        percent = 100 * (new - old) / old.abs().where(old != 0)
        columns = {"before": old, "after": new, "change": new - old, lower: low, upper: high}
        return pd.DataFrame(columns | {"percent_change": percent, "chance_of_rise": rises})

    @property
    def note(self) -> str:
        """What has to be said beside any of its numbers."""
        midway = "the change is midway between a fixed valuation and one that follows cost"
        return "; ".join(filter(None, [self.caveat, midway * bool(self.ends)]))

    @property
    def table(self) -> pd.DataFrame:
        """The `summary` at this result's level."""
        return self.summary(self.level)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Means before and after, and the change with its interval: on average and by market.

        Parameters
        ----------
        level : float, default 0.95
            The probability of an interval.

        Returns
        -------
        pandas.DataFrame
            `percent_change` is in percent of `before`. `unidentified` is the share of the
            interval's width that comes from search costs which the prices do not identify.
            `collapsed`, `failed` and `jumped` count draws.
        """
        names, labels = (self.draws[dim].data.tolist() for dim in ("quantity", "market"))
        rows = pd.DataFrame(
            [(name, at) for name in names for at in (AVERAGE, *labels)], columns=["quantity", "at"]
        )
        table = rows.join(self.changes("outcome", level, markets=True))
        if self.guessed is not None:
            (lower, upper), narrow = (
                interval_names(level),
                self.under_prior.changes("outcome", level, markets=True),
            )
            kept = (narrow[upper] - narrow[lower]) / (table[upper] - table[lower])
            table["unidentified"] = (1 - kept).clip(0).fillna(0)
        for name in ("collapsed", "failed", "jumped"):
            flags = self.draws[name].to_numpy()
            table[name] = np.tile([flags.any(axis=1).sum(), *flags.sum(axis=0)], len(names))
        return table.assign(note=self.note)

    def by_consumer(self, level: float | None = None) -> pd.DataFrame:
        """What consumers expect to spend on the good and on search, in the average market.

        Parameters
        ----------
        level : float, optional
            The probability of an interval. By default it is this result's.

        Returns
        -------
        pandas.DataFrame
            A row for each of five quantiles of search costs, for those who never search, and for
            the users of a tool; the quantiles are then of the others. In the clearinghouse the
            rows are shoppers and loyals. Those whose spending rises lose.
        """
        rows = pd.DataFrame({"consumer": self.draws["consumer"].data.tolist()})
        return rows.join(self.changes("spending", level or self.level)).assign(note=self.note)

    def totals(self, level: float | None = None) -> pd.DataFrame:
        """The amounts for each consumer, times the markets' sizes and summed. It needs `weights`.

        Parameters
        ----------
        level : float, optional
            The probability of an interval. By default it is this result's.

        Returns
        -------
        pandas.DataFrame
        """
        if not self.has_sizes:
            raise InputError("Totals need the markets' sizes. Give weights= to counterfactual.")
        names, table = (
            self.draws["quantity"].to_series(),
            self.changes("outcome", level or self.level),
        )
        money = table.columns.difference(["percent_change", "chance_of_rise"])
        table[money] *= float(self.draws["weight"][0].sum())
        table.insert(0, "quantity", names.replace("mean price paid", "spending on the good").array)
        return table[names.str.contains(_AMOUNTS).array].assign(note=self.note)

    def price_cdf(self, price: ArrayLike, *, market: Any = None) -> pd.DataFrame:
        """The CDF of posted prices before and after, in the nonsequential and dynamic models.

        Parameters
        ----------
        price : array_like
        market : optional
            A market or period. By default all are pooled.

        Returns
        -------
        pandas.DataFrame
            Means over the draws that were solved. Each is linear between 21 quantiles.
        """
        if "price" not in self.draws:
            raise InputError("Only nonsequential and dynamic counterfactuals have a price CDF.")
        draws = self.draws
        if market is not None:
            draws = draws.isel(market=[market_among(draws["market"].data.tolist(), market)])
        prices, levels = as_costs(price), draws["level"].data
        weights = (draws["weight"] * ~draws["failed"]).data.ravel()
        curves = {
            state: sum(
                weight * np.interp(prices, row, levels)
                for row, weight in zip(rows, weights / weights.sum(), strict=True)
                if weight > 0
            )
            for state, rows in zip(
                STATES, draws["price"].data.reshape(2, -1, levels.size), strict=True
            )
        }
        pooled = "pooled over a fixed valuation and one that follows cost" * bool(self.ends)
        note = "; ".join(filter(None, [self.caveat, pooled]))
        return pd.DataFrame({"price": prices, **curves, "note": note})
