"""The private-cost model's part of the report."""

from collections.abc import Sequence
from typing import Any

from bayessearch.private_cost.draws import PrivateCostDraws
from bayessearch.private_cost.quantities import AT_CUTOFF, CUTOFF, MARKUP
from bayessearch.reporting.page import Picture, Section, in_words
from bayessearch.results.estimate import Result
from bayessearch.search.report import uniqueness

_MOST_TYPES, _MOST_FIRMS = 6, 300


def sections(fit: PrivateCostDraws, compare: Sequence[Result]) -> list[Section]:
    summary, types = fit.summary(), fit.model.types
    named = {quantity.name: quantity.values for quantity in fit.quantities}
    one = fit.draws["search_share"].isel(quotes=0).mean("market_type")
    findings = [
        f"The share of consumers who buy at the first price they see is {in_words(one, '.0%')}.",
        f"A firm's price exceeds its cost by {in_words(named[MARKUP].mean('at'))} on average.",
        f"The data bear on the search-cost CDF at {int((types.firms - 1).sum())} cutoffs only. "
        "Between them the prior interpolates, and beyond them it decides.",
        "The lower end of the distribution of firms' costs is weakly identified.",
    ]
    costs: list[Any] = []
    for label in types.labels[:_MOST_TYPES]:
        options = {"market_type": label, "compare": compare}
        costs += [
            Picture.of(fit.plot_firm_cost(**options), "The density of firms' costs."),
            Picture.of(
                fit.plot_firm_cost(kind="cdf", **options),
                "The share of firms with a cost below each value.",
            ),
            Picture.of(fit.plot_pricing(**options), "The price that a firm sets at each cost."),
        ]
    if len(types.labels) > _MOST_TYPES:
        costs.append(
            f"These are the first {_MOST_TYPES} of {len(types.labels)} types. plot_firm_cost "
            "draws the others."
        )
    firms = fit.firm_costs()
    costs += [
        f"The implied cost and markup of the first {min(len(firms), _MOST_FIRMS)} of "
        f"{len(firms):,} firms (firm_costs() has all):",
        firms[:_MOST_FIRMS],
    ]
    search = [
        summary[summary["quantity"].isin([CUTOFF, AT_CUTOFF])],
        Picture.of(
            fit.plot_search_cost(compare=compare),
            "The share of consumers whose cost of one more price quote is below each value.",
        ),
    ]
    return [
        Section("Findings", [findings]),
        Section("Search costs", search),
        Section("Firms' costs", costs),
        uniqueness(fit, "type of market"),
    ]
