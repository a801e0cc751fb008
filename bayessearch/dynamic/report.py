"""The dynamic model's part of the report."""

from collections.abc import Sequence

import numpy as np

from bayessearch.dynamic import plots
from bayessearch.dynamic.draws import DynamicDraws
from bayessearch.nonsequential.evidence import is_it_search
from bayessearch.nonsequential.report import AVERAGED, assumed_margins
from bayessearch.reporting.page import Picture, Section, in_words
from bayessearch.results.estimate import Result, point_estimate
from bayessearch.search.report import uniqueness


def sections(fit: DynamicDraws, compare: Sequence[Result]) -> list[Section]:
    low, high = fit.identified_range
    limits = fit.bounds(np.geomspace(low, high, 30), draws=200)
    findings = [
        "In the average period, the share of consumers who buy at the first price they see is "
        f"{in_words(fit.by_market['share who see one price'].mean('market'), '.0%')}.",
        f"Prices inform each period's search costs between {low:.3g} and {high:.3g} only.",
        "Prices bound the population's search costs but do not identify them. Over that range the "
        f"bounds on the CDF are {float((limits['upper'] - limits['lower']).mean()):.2f} apart on "
        "average. Between them the prior on the purchase policy decides: the band for the "
        "population, and the selection bias, rest on it.",
    ]
    quantiles = [
        block
        for result in compare
        if hasattr(estimate := point_estimate(result), "quantiles")
        and hasattr(estimate, "crossings")
        for block in ("Quantiles from the frequentist bounds:", estimate.quantiles())
    ]
    return [
        *assumed_margins(fit),
        Section("Findings", [[AVERAGED, *findings] if fit.weak_note else findings]),
        *is_it_search(fit),
        Section(
            "The population's search costs",
            [
                Picture.of(
                    fit.plot_search_cost(compare=compare),
                    "The share of new consumers whose cost of one more price quote is below "
                    "each value.",
                ),
                Picture.of(
                    plots.plot_bounds(fit, compare, 0.95, None),
                    "The same curve beside the posterior of its bounds, and the search costs of "
                    "the consumers who are in the market.",
                ),
                *quantiles,
                "The selection bias of a static estimate, at each decile of search costs. A "
                "blank row lies outside the identified range.",
                fit.selection_bias(),
            ],
        ),
        Section(
            "Over time",
            [
                Picture.of(
                    plots.plot_periods(fit, None, 0.95, None),
                    "The share of active consumers with a search cost below three values.",
                ),
                Picture.of(
                    plots.plot_search_shares(fit, 0.95, None),
                    "Consumers who see one price, more than one but not all, and all prices.",
                ),
            ],
        ),
        uniqueness(fit, "period"),
    ]
