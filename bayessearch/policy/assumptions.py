"""What a counterfactual takes for granted, in the words that its report prints."""

from bayessearch.data.price_data import PriceData
from bayessearch.policy.changes import Changes

UNKNOWN_RESPONSE = (
    "These prices do not tell how far the highest price follows a change in cost, and that decides "
    "how much is passed on. So both ends are shown: the highest price stays where it is, or it "
    "moves with cost. State it with valuation_response= (--valuation-response), or fit a panel "
    "with recorded costs."
)
_DEMAND = (
    "Every consumer buys one unit, at the lowest price that they see. No firm enters or leaves "
    "unless the change says so. Amounts are for each consumer."
)
_SURPLUS = (
    "Consumer surplus is the highest price before the change, less the price paid and the spending "
    "on search. Its change is what consumers save, but its level is only a lower bound."
)
_BY_OPTION = {
    "informed_share": "The tool is free. Its users are drawn evenly from all consumers, and see "
    "every price. The others choose anew how much to search.",
    "merge": "A merger removes one firm from each market in which both owners sell, however many "
    "outlets they have. The remaining firms stay alike, and no cost falls.",
    "price_cap": "The cap takes the place of the highest price wherever it is lower.",
    "tax": "The tax on each unit is measured in posted prices, so it includes any proportional tax "
    "that is charged on it.",
    "tax_rate": "Prices and costs include the proportional tax. Profit is net of it.",
    "covariates": "The association between a covariate and search costs is taken to be causal.",
}


def _of_search(changes: Changes) -> tuple[str, ...]:
    return _DEMAND, *(text for name, text in _BY_OPTION.items() if name in changes.given), _SURPLUS


def of_nonsequential(
    changes: Changes, is_unstated: bool, estimated: tuple[float, float] | None
) -> tuple[str, ...]:
    if not (changes.moves_cost and changes.touched.any()):
        response = "Marginal costs and what the good is worth to consumers stay as they are."
    elif not is_unstated:
        low, high = (end(changes["valuation_response"][changes.touched]) for end in (min, max))
        stated = f"{low:.0%}" + f" to {high:.0%}" * bool(high > low)
        response = f"As you stated, the highest price moves by {stated} of the change in cost."
    elif estimated:
        response = (
            f"Over the periods of these data, a market's highest price moves by {estimated[0]:.2f} "
            f"(standard error {estimated[1]:.2f}) for each unit of its recorded cost. The "
            "intervals include the error of that response, which is kept between 0 and 1."
        )
    else:
        response = UNKNOWN_RESPONSE
    return response, *_of_search(changes)


def of_private_costs(changes: Changes) -> tuple[str, ...]:
    costs = (
        "The dearest firm charges its cost, so the highest price moves with that cost. An equal "
        "rise in all firms' costs is therefore passed on in full."
        if changes.moves_cost
        else "The distribution of firms' costs stays as it is."
    )
    return costs, *_of_search(changes)


def of_prices(data: PriceData, is_net: bool) -> tuple[str, ...]:
    """Which prices the results are about."""
    said = [
        "These are the equilibrium's prices. Noise, rounding and sellers' lasting premiums come on "
        "top of them, and do not change."
    ]
    if is_net or data.is_adjusted:
        said.append("Prices, and any cap, are those of the average seller in the average period.")
    return tuple(said)


CLEARINGHOUSE = (
    "Each row starts from one number of firms, and their mean weighs each by its probability.",
    "The valuation, marginal cost and the numbers of shoppers and loyals stay as they are. Firms "
    "stay alike, and none enters or leaves unless the change says so.",
    "The site earns the listing fee from each firm that lists, and the click fee on each shopper.",
)
