"""Why the published estimates differ from the posterior, judged from the data at hand."""

from collections.abc import Sequence

import numpy as np

from bayessearch._text import counted, listed
from bayessearch.data.outliers import far_outliers
from bayessearch.nonsequential.draws import NonsequentialDraws
from bayessearch.results.estimate import Estimate, Result


def reasons(fit: NonsequentialDraws, estimates: Sequence[Result]) -> list[str]:
    markets, observation = fit.model.markets, fit.model.observation
    with_support = [
        each for each in estimates if isinstance(each, Estimate) and hasattr(each, "sample")
    ]
    if not with_support:
        return []
    name = "share who see one price, mean of markets"
    shares = [f"{float(each.named_values()[name]):.0%} by {each.label}" for each in with_support]
    one = float(fit.by_market["share who see one price"].mean())
    lines = [
        f"The share who see one price is {one:.0%} in the posterior, against "
        f"{' and '.join(shares)}."
    ]
    if "noise" in observation.reported:
        far = np.unique(
            markets.index[far_outliers(markets.prices, markets.index, observation.tick)]
        )
        if far.size:
            lines.append(
                "Stray prices. The published estimators take the lowest and highest price as the "
                f"ends of the support. In {listed(markets.labels[m] for m in far)} one of those is "
                "a far outlier. A lone low price then reads as a deep sale aimed at a few "
                "shoppers, with most consumers not searching; a lone high one reads as the "
                "opposite. The posterior treats it as stray."
            )
        inside = int(
            (
                fit.draws["lowest_price"].quantile(0.025, ("chain", "draw"))
                > markets.lowest + observation.tick / 2
            ).sum()
        )
        if inside:
            lines.append(
                f"Noise. In {counted(inside, 'market')} the posterior puts the lowest equilibrium "
                "price above the lowest observed one. It attributes a scale of "
                f"{float(fit.draws['noise'].mean()):.0%} of a market's spread to noise, where the "
                "published estimators explain every price by search."
            )
    tied = 1 - sum(np.unique(own).size for own in markets.split()) / markets.prices.size
    if tied > 0.05:
        lines.append(
            f"Ties. {tied:.0%} of the prices repeat another in their market. The published "
            "likelihood reads a cluster of ties as a peak of the density; the posterior reads it "
            f"as rounding{' or copying' if fit.model.summed else ''}."
        )
    lines.append(
        f"Few prices. With a median of {np.median(markets.counts):g} prices a market, maximum "
        "likelihood picks one of many search patterns that fit about equally well, often on a "
        "boundary. The posterior averages over them, weighted by its prior."
    )
    return lines
