"""The part of the report that all models of search share."""

from typing import TYPE_CHECKING

from bayessearch.reporting.page import Section

if TYPE_CHECKING:
    from bayessearch.search.fit import SearchCostFit

_MOST_SOLVED, _MOST_DRAWS = 3000, 200


def uniqueness(fit: "SearchCostFit", noun: str) -> Section:
    """How often a `noun` has other equilibria."""
    draws = _MOST_SOLVED // fit.draws["valuation"].shape[-1]
    shares = fit.multiplicity(draws=min(max(draws, 5), _MOST_DRAWS)).mean(numeric_only=True)
    findings = [
        f"The average {noun} has several equilibria with dispersed prices in "
        f"{shares['several']:.0%} of the draws, and several with the same range of prices in "
        f"{shares['several_with_this_range']:.1%}. Where the range cannot tell them apart, the "
        "likelihood takes the stable one that consumers reach by adjusting gradually.",
        f"In {shares['unstable_range']:.0%} of the draws the fitted range of prices is unstable. "
        "A counterfactual follows such an equilibrium too, and says how often it does.",
    ]
    return Section("Is the equilibrium unique?", [findings])
