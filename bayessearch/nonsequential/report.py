"""The nonsequential model's part of the report."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from bayessearch.reporting.page import Picture, Section


def in_words(draws: xr.DataArray, form: str = ".3g") -> str:
    low, high = draws.quantile([0.025, 0.975]).to_numpy()
    return f"{float(draws.mean()):{form}} (95% interval {low:{form}} to {high:{form}})"


def sections(fit: Any, compare: Sequence[Any]) -> list[Section]:
    model = fit.model
    low, high = fit.identified_range
    one = fit._by_market["share who see one price"].mean("market")
    findings = [
        f"In the average {model.market_noun}, the share of consumers who buy at the first price they see is {in_words(one, '.0%')}.",
        f"The price paid exceeds marginal cost by {in_words(fit.margins().mean('market'))} on average.",
        f"Prices inform search costs between {low:.3g} and {high:.3g} only. Outside that range the bands show the prior.",
    ]
    if fit._weak_note():
        findings.append(
            "The share of consumers who search at no cost trades off against marginal cost, so the "
            "level of the search-cost CDF and the margins are weakly identified. A known marginal "
            "cost tightens both."
        )
    other = "exact" if model.observation.robust else "robust"
    findings.append(
        f"These results use the {model.observation.price_error} model of how prices are recorded. On "
        f"untidy prices the {other} model can give very different search shares: compare the two."
    )
    return [
        Section("Findings", [findings]),
        Section(
            "Search costs",
            [
                Picture.of(
                    fit.plot_search_cost(compare=compare),
                    "The share of consumers whose cost of one more price quote is below each value. The simultaneous band holds 95% of whole curves.",
                ),
                Picture.of(
                    fit.plot_search_cost(kind="pdf", compare=compare),
                    "The density of search costs. It leaves out consumers who always or never compare prices.",
                ),
            ],
        ),
        Section(
            "Search and margins",
            [
                Picture.of(
                    fit.plot_search_shares(),
                    "Consumers who see one price, more than one but not all, and all prices.",
                ),
                Picture.of(
                    fit.plot_margins(),
                    "The mean price paid less marginal cost, which is also the industry's profit for each consumer.",
                ),
            ],
        ),
    ]
