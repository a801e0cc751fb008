"""The nonsequential model's part of the report."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from bayessearch.reporting.page import Picture, Section, in_words
from bayessearch.results.estimate import Result
from bayessearch.search.report import uniqueness

if TYPE_CHECKING:
    from bayessearch.nonsequential.fit import NonsequentialFit


def sections(fit: "NonsequentialFit", compare: Sequence[Result]) -> list[Section]:
    model = fit.model
    low, high = fit.identified_range
    one = fit.by_market["share who see one price"].mean("market")
    findings = [
        f"In the average {model.market_noun}, the share of consumers who buy at the first price "
        f"they see is {in_words(one, '.0%')}.",
        f"The price paid exceeds marginal cost by {in_words(fit.margins().mean('market'))} on "
        "average.",
        f"Prices inform search costs between {low:.3g} and {high:.3g} only. Outside that range "
        "the bands show the prior.",
    ]
    if fit.weak_note:
        findings.append(
            "The share of consumers who search at no cost trades off against marginal cost, so the "
            "level of the search-cost CDF and the margins are weakly identified. A known marginal "
            "cost tightens both."
        )
    unknown = []
    if "firms_probability" in fit.draws:
        firms = fit.firms_posterior()
        findings.append(
            "The number of firms is summed out. The prices move its distribution away from the "
            f"prior by {float(firms['shift'].mean()):.0%} on average (total variation); near 0% it "
            "is not identified."
        )
        table = (
            firms.to_pandas()
            .round(3)
            .rename(columns=str)
            .assign(shift=firms["shift"].data)
            .reset_index()
        )
        unknown = [Section("How many firms?", ["The probability of each number of firms.", table])]
    findings.append(
        f"These results use the {model.observation.price_error} model of how prices are recorded. "
        "On untidy prices another can give very different search shares: the sensitivity table "
        "(--sensitivity) compares them."
    )
    return [
        Section("Findings", [findings]),
        *unknown,
        Section(
            "Search costs",
            [
                Picture.of(
                    fit.plot_search_cost(compare=compare),
                    "The share of consumers whose cost of one more price quote is below each "
                    "value. The simultaneous band holds 95% of whole curves.",
                ),
                Picture.of(
                    fit.plot_search_cost(kind="pdf", compare=compare),
                    "The density of search costs. It leaves out consumers who always or never "
                    "compare prices.",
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
                    "The mean price paid less marginal cost, which is also the industry's "
                    "profit for each consumer.",
                ),
            ],
        ),
        uniqueness(fit, model.market_noun),
    ]
