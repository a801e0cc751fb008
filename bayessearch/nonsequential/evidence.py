"""Whether prices differ because of search: premiums, a survey and the tests, with their report."""

from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from bayessearch._text import counted
from bayessearch.data.outliers import far_outliers
from bayessearch.errors import InputError
from bayessearch.nonsequential import shape
from bayessearch.nonsequential.draws import NonsequentialDraws
from bayessearch.reporting.intervals import plot_intervals
from bayessearch.reporting.page import Picture, Section, in_words
from bayessearch.results.summary import Quantity, moments

# Prices show search if it surely explains this share of their variance.
_MOSTLY = 0.5


class Evidence(NonsequentialDraws):
    """The part of a `NonsequentialFit` that asks whether prices differ because of search."""

    @cached_property
    def quantities(self) -> list[Quantity]:
        return sorted([*super().quantities, *self._premiums()], key=lambda each: each.local)

    def misfits(self) -> list[str]:
        model, found = self.model, super().misfits()
        if stated := model.options.get("search_dispersion"):
            low, high = self.draws["search_dispersion"].quantile([0.025, 0.975]).data
            if high < stated[0] or low > stated[1]:
                found.append(
                    "The prices contradict the stated search_dispersion: the posterior has "
                    f"{low:.0%} to {high:.0%}."
                )
        return found + (model.survey.contradicted(self.draws) if model.survey else [])

    def warnings(self) -> list[str]:
        model, found = self.model, super().warnings()
        if self.is_prior or not model.summed:
            return found
        return found + [self.search_finding()] * (self._least_search < _MOSTLY)

    @property
    def _least_search(self) -> float:
        return float(self.draws["search_dispersion"].quantile(0.025))

    def search_finding(self) -> str:
        """Whether the prices show search, in a sentence."""
        model, least = self.model, f"{self._least_search:.0%} of their variance"
        least += " net of premiums" * bool(model.net_prices or model.premiums)
        if self._least_search >= _MOSTLY:
            if "search_dispersion" in model.options:
                return f"Under the stated assumption, search explains at least {least}."
            return (
                f"These prices have the shape that search gives, which explains at least {least}."
            )
        rival = "noise" if model.net_prices else "lasting differences between sellers"
        lacking = ["the same sellers' prices over time"] * (not model.net_prices)
        lacking += ["sellers' brands"] * (not (model.net_prices or model.premiums))
        lacking += ["recorded costs", "a survey"] * (not model.knows_costs)
        advice = f" (what would help: {', '.join(lacking)})" * bool(lacking)
        return (
            f"These prices do not show search: they do not tell it from {rival}, and it may "
            f"explain as little as {least}{advice}."
        )

    def variance_parts(self) -> dict[str, xr.DataArray]:
        """Draws of the shares of the variance of a market's prices, averaged over markets."""
        if "search_dispersion" not in self.draws:
            raise InputError("This fit takes all dispersion for search. Use price_error='heaped'.")
        search = self.draws["search_dispersion"]
        if "premium_share" not in self.draws:
            return {"search": search, "the rest": 1 - search}
        left = 1 - self.draws["premium_share"].mean("market")
        return {"premiums": 1 - left, "search": left * search, "the rest": left * (1 - search)}

    def _premiums(self) -> list[Quantity]:
        if not self.model.premiums:
            return []
        share = Quantity(
            "share of the variance of prices that is premium", self.variance_parts()["premiums"]
        )
        known = self.model.premiums.terms["identified"].to_numpy()
        rows = (known, ""), (~known, "not identified apart from the market or another premium")
        values = self.draws["premium"]
        return [share, *(Quantity("premium", values[..., x], note) for x, note in rows if x.any())]

    def premiums(self, level: float = 0.95) -> pd.DataFrame:
        """What each characteristic of `premiums=` adds to a seller's price, with its interval.

        Parameters
        ----------
        level : float, default 0.95
            The probability of an interval.

        Returns
        -------
        pandas.DataFrame
            A value such as "brand: Shell" is compared with the average seller, and a number has
            the effect of one unit. `prices` counts the prices that have the value.
        """
        if not self.model.premiums:
            raise InputError("This model has no premiums. Fit one with premiums=[...].")
        table = moments(self._premiums()[1:], level).drop(columns="quantity").set_index("at")
        caveat = "prior" if self.is_prior else self.caveat
        table["note"] = ["; ".join(filter(None, [caveat, own])) for own in table["note"]]
        return self.model.premiums.terms[["prices"]].join(table).reset_index(names="characteristic")

    def plot_premiums(self, *, level: float = 0.95, ax: Any = None) -> Any:
        """The effects that `premiums` lists.

        Parameters
        ----------
        level : float, default 0.95
            The probability of an interval.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        Evidence.premiums(self)  # it says so if there are none
        axis = f"premium ({self.model.data.unit_label})"
        ax = plot_intervals(self, {"premium": self.draws["premium"]}, level, "Premiums", axis, ax)
        ax.axvline(0, color="0.6", lw=0.8, zorder=0)
        return ax

    def check_shape(self, *, seed: int = 0) -> pd.DataFrame:
        """Whether search alone can give each market's prices, at its known marginal cost.

        Parameters
        ----------
        seed : int, default 0

        Returns
        -------
        pandas.DataFrame
            Each tested market's `residual` and `p_value`. Prices are net of any premiums. Far
            outliers are `left_out`, and so are prices that do not exceed the cost.
        """
        model, rows = self.model, {}
        if (costs := model.known_cost.mean) is None or model.net_prices:
            raise InputError("The test of the shape needs marginal_cost=, and no panel.")
        markets, tick = model.markets, model.observation.tick
        net = markets.prices - (model.premiums.expected if model.premiums else 0)
        is_used = ~far_outliers(net, markets.index, tick) & (net > costs[markets.index])
        for m, (own, used) in enumerate(
            zip(markets.split(net), markets.split(is_used), strict=True)
        ):
            if used.sum() >= shape.FEWEST_PRICES:
                found = shape.shape_test(own[used], costs[m], model.firms[m], tick, seed)
                rows[markets.labels[m]] = {"prices": used.sum(), "left_out": (~used).sum(), **found}
        if not rows:
            raise InputError(
                f"The test of the shape needs {shape.FEWEST_PRICES} prices above a known cost."
            )
        return pd.DataFrame.from_dict(rows, "index").reset_index(names=model.market_noun)


def _shape(fit: Evidence) -> list[Any]:
    try:
        table = fit.check_shape()
    except InputError as error:
        return [str(error)]
    return [
        "With a known cost, search alone allows only some shapes of the price distribution. A "
        f"test rejects them at the 5% level in {(table['p_value'] <= 0.05).sum():,} of "
        f"{counted(len(table), fit.model.market_noun)}. The test allows for no noise, which the "
        "fit does allow for, so a rejection means that search is not the whole story.",
        table,
    ]


def is_it_search(fit: Evidence) -> list[Section]:
    model = fit.model
    if fit.is_prior or not model.summed:
        return []
    parts = [
        f"{name.capitalize()}: {in_words(x, '.0%')}." for name, x in fit.variance_parts().items()
    ]
    blocks: list[Any] = [
        fit.search_finding(),
        f"The variance of prices within a {model.market_noun} divides as follows, apart from stray "
        "prices. The rest is noise, and any differences between sellers that premiums do not hold.",
        parts,
    ]
    if model.premiums:
        caption = "A value's premium is over the average seller. A number's is for one unit."
        blocks += [Picture.of(fit.plot_premiums(), caption), fit.premiums()]
    if model.survey:
        words = "The survey beside the posterior. A small p-value means that the prices disagree."
        blocks += [words, model.survey.check(fit.draws)]
    if model.known_cost.mean is not None and not model.net_prices:
        blocks += _shape(fit)
    return [Section("Is it search?", blocks)]
