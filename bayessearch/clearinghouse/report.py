"""The clearinghouse model's part of the report."""

from collections.abc import Sequence

import pandas as pd

from bayessearch.clearinghouse.counterfactual import levels, mergers
from bayessearch.clearinghouse.draws import ClearinghouseDraws
from bayessearch.clearinghouse.plots import plot_firms, plot_mergers
from bayessearch.clearinghouse.quantities import MEAN_FIRMS
from bayessearch.reporting.page import Picture, Section, in_words
from bayessearch.results.estimate import Result, point_estimate


def _wide(table: pd.DataFrame, form: str) -> pd.DataFrame:
    cells = [
        f"{mean:{form}} ({low:{form}}, {high:{form}})"
        for mean, low, high in table[["mean", "lower_95", "upper_95"]].to_numpy()
    ]
    named = table.assign(cell=cells, quantity=table["quantity"].str.replace("_", " "))
    return named.set_index(["firms", "quantity"])["cell"].unstack(sort=False).reset_index()


def reasons(estimates: Sequence[Result]) -> list[str]:
    known = {
        "two-step": "The two-step estimator allows no more firms than the most listings, rests on "
        "inverting a noisy matrix, and takes its parameters from prices alone. The posterior also "
        "uses the number of listings, and that all prices of a date share one N.",
        "naive": "The naive estimator takes the listings for the firms, and so understates "
        "competition.",
        "MLE": "The MLE has the posterior's likelihood, without its priors.",
    }
    lines = [known[each.label] for each in estimates if each.label in known]
    return (
        [
            *lines,
            "The point estimators allow no noise, so the valuation is at least the highest price, "
            "and they must explain the lowest by competition.",
        ]
        if lines
        else []
    )


def sections(fit: ClearinghouseDraws, compare: Sequence[Result]) -> list[Section]:
    named = {quantity.name: quantity.values for quantity in fit.quantities}
    findings = [
        f"On an average date there are {in_words(named[MEAN_FIRMS])} firms. On dates with "
        f"listings, {fit.model.markets.counts.mean():.3g} of them list.",
        "The share of consumers who compare prices on the site is "
        f"{in_words(named['shopper share'], '.1%')}.",
        f"The valuation is {in_words(named['valuation'], '.4g')} and marginal cost is "
        f"{in_words(named['marginal cost'])}.",
        "Multiplying the listing fee and the numbers of shoppers and loyals by one factor "
        "changes neither prices nor listings, so the data identify only their ratios.",
    ]
    matrix = (
        fit.listings_matrix()
        .mean(("chain", "draw"))
        .isel(listings=slice(fit.model.markets.counts.max() + 1))
        .round(3)
    )
    first_steps = [
        Picture.of(
            estimate.plot_goodness_of_fit(None if estimate is result else result),
            "The two-step estimator's model-free price CDFs against the model's. Where one "
            "swings beyond 0 and 1, the data say too little about that number of firms.",
        )
        for result in compare
        if hasattr(estimate := point_estimate(result), "plot_goodness_of_fit")
    ]
    return [
        Section(
            "Findings",
            [
                findings,
                Picture.of(
                    fit.plot_parameters(compare=compare), "The posterior of each parameter."
                ),
            ],
        ),
        Section(
            "How many firms?",
            [
                Picture.of(
                    plot_firms(fit, compare, 0.95, None),
                    "The distribution of the number of firms over dates, whether they list or not.",
                ),
                "The chance of each number of listings (columns), given the number of firms "
                "(rows):",
                pd.DataFrame(matrix.T.to_pandas()).rename(columns=str).reset_index(),
                *first_steps,
            ],
        ),
        Section(
            "Mergers",
            [
                Picture.of(
                    plot_mergers(fit, 0.95, None),
                    "Firms that do not list charge the valuation, which these means include.",
                ),
                "Prices and profit by the number of firms, with 95% intervals:",
                _wide(levels(fit, 0.95), ".4g"),
                "The change when one firm leaves and this many remain, in percent of the value "
                "before:",
                _wide(mergers(fit, 0.95), ".2f"),
            ],
        ),
    ]
