"""The nonsequential model's part of the report."""

from collections.abc import Sequence
from typing import Any

from bayessearch.nonsequential.draws import NonsequentialDraws
from bayessearch.nonsequential.evidence import Evidence, is_it_search
from bayessearch.nonsequential.profile import HARDLY, margin_profile
from bayessearch.nonsequential.quantities import variation
from bayessearch.reporting.page import Picture, Section, in_words
from bayessearch.results.estimate import Result
from bayessearch.search.report import uniqueness

AVERAGED = (
    "These figures average over margins, as the prior and the prices weigh them. They are weakly "
    "identified, so the prior on margins decides much of their intervals."
)


def assumed_margins(fit: NonsequentialDraws) -> list[Section]:
    """What comes before any margin, if only prices inform it."""
    if fit.is_prior or fit.model.knows_costs:
        return []
    blocks: list[Any] = [
        f"{HARDLY} Low margins with many shoppers give much the same prices as high margins with "
        "few. A recorded cost (--marginal-cost), a range for the margin (--margin) or a "
        "survey (--survey) settles it."
    ]
    if fit.has_profile:
        profile = margin_profile(fit, fit.converged, fit.run.get("progress", False))
        blocks += [
            "Each row assumes a ratio of the lowest price's margin to the range of prices. The "
            "margin that follows is the mean posted price less marginal cost. Support is the "
            "likelihood of the prices, relative to the best row. Prices alone tell the rows apart "
            "only by fine details of their shape, so it is weak evidence.",
            profile.shown,
        ]
        if profile.table["margin"].notna().any():
            blocks.append(Picture.of(profile.plot(), "The same rows, against the margin in money."))
    return [Section("Margins are not known", blocks)]


def _differences(fit: NonsequentialDraws) -> list[Section]:
    blocks: list[Any] = []
    if fit.model.covariates:
        blocks += [
            "The change in log search cost for one unit of each covariate. It is an association "
            "across markets, and is causal only if nothing else differs with the covariate.",
            fit.effects().reset_index(),
            Picture.of(
                fit.plot_effects(), "An effect of 0.1 raises all search costs by about 10%."
            ),
        ]
    if fit.model.vary:
        blocks += [
            [f"{each.name}: {in_words(each.values, '.2f')}" for each in variation(fit.draws)[-3:]],
            "The plots of search costs show the average market. Where the weight of other markets' "
            "margins is near one, margins are alike whatever the range of prices; near zero they "
            "follow the common G.",
        ]
    return [Section("How markets differ", blocks)] if blocks else []


def sections(fit: Evidence, compare: Sequence[Result]) -> list[Section]:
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
        findings.insert(0, AVERAGED)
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
        *assumed_margins(fit),
        Section("Findings", [findings]),
        *is_it_search(fit),
        *_differences(fit),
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
