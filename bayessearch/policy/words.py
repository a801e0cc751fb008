"""A counterfactual's answer, and what qualifies it, in plain sentences."""

import numpy as np
import pandas as pd

from bayessearch._text import rounded
from bayessearch.results.curves import interval_names
from bayessearch.results.effects import AVERAGE, LOSE, PASSED_ON, Effects

_PAID = "mean price paid", "mean_paid_price"
_CONDITIONS = "If the highest price stays where it is", "If the highest price moves with cost"
_SUBJECTS = {
    "mean posted price": "The mean posted price",
    "mean_listed_price": "The mean listed price",
    "sd of posted prices": "The standard deviation of posted prices",
    "consumer surplus": "Consumer surplus, which counts the cost of search,",
    "industry profit": "Firms' profit on each consumer",
    "tax revenue": "Tax revenue from each consumer",
    "site_revenue_per_buyer": "The site's revenue from each buyer",
}


def cases(result: Effects) -> dict[str, Effects]:
    """The result at each of its ends, by the condition on which it holds. It may need none."""
    return dict(zip(_CONDITIONS, result.ends.values(), strict=False)) or {"": result}


def percent(value: float) -> str:
    return "" if np.isnan(value) else f"{round(value, 2) + 0.0:.{2 if abs(value) < 1 else 1}f}%"


def averages(result: Effects) -> pd.DataFrame:
    """The rows of the table that average the markets, by quantity."""
    table = result.table
    return table[table["at"] == AVERAGE].drop_duplicates("quantity").set_index("quantity")


def price_paid(result: Effects) -> str:
    """The model's name for it."""
    return next(name for name in _PAID if name in result.draws["quantity"])


def _interval(texts: list[str], level: float) -> str:
    return f" ({100 * level:g}% interval {texts[0]} to {texts[1]})" if texts[0] != texts[1] else ""


def _moves(row: pd.Series, level: float, unit: str | None) -> str:
    """As in "falls by 0.12 euros (95% interval 0.05 to 0.20), or 3.1%"."""
    change, limits = row["change"], row[list(interval_names(level))].to_numpy(float)
    if np.isnan(change):
        return "could not be computed"
    if np.nanmax(np.abs([change, *limits])) <= 1e-9 * abs(row["before"]):
        return "does not change"
    # An interval that spans zero keeps its signs, and so does its centre.
    verb, sign = ("falls", -1) if change < 0 else ("rises", 1)
    verb, sign = ("changes", 1) if limits.prod() < 0 else (verb, sign)
    size, *ends = rounded(sign * change, *np.sort(sign * limits))
    size = f"+{size}" if verb == "changes" and change > 0 else size
    # The level of surplus rests on the valuation, which is only the top of the observed prices.
    relative = "" if row.name == "consumer surplus" else percent(sign * row["percent_change"])
    words = f"{verb} by {size}{f' {unit}' if unit else ''}{_interval(ends, level)}"
    return words + f", or {relative}" * bool(relative)


def _share(row: pd.Series, level: float) -> str:
    limits = ["" if np.isnan(x) else f"{x:.0%}" for x in row[list(interval_names(level))]]
    return f"{row['change']:.0%}{_interval(limits, level)}"


def _chance(share: float) -> str:
    """A few hundred draws cannot show that something is certain."""
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"


def answer(result: Effects) -> list[str]:
    """For a result without `ends`."""
    rows, level, unit = averages(result), result.level, result.unit
    paid = rows.loc[price_paid(result)]
    said = [f"The mean price paid {_moves(paid, level, unit)}."]
    if result.label == "posterior" and np.isfinite(paid["chance_of_rise"]):
        said[0] += f" The chance that it rises is {_chance(paid['chance_of_rise'])}."
    if PASSED_ON in rows.index:
        said.append(f"Firms pass on {_share(rows.loc[PASSED_ON], level)} of the change in cost.")
    said += [
        f"{subject} {_moves(rows.loc[name], level, unit)}."
        for name, subject in _SUBJECTS.items()
        if name in rows.index
    ]
    said.append(f"The share of consumers who are worse off is {_share(rows.loc[LOSE], level)}.")
    if result.has_sizes:
        totals = result.totals().set_index("quantity")
        said += [
            f"Over all markets, {name} {_moves(totals.loc[name], level, None)}."
            for name in ("consumer surplus", "industry profit", "tax revenue")
            if name in totals.index
        ]
    return said


def _how_many(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"


def doubts(result: Effects) -> list[str]:
    """How often the markets did something other than move smoothly, and what rests on it."""
    draws, name, said = result.draws, price_paid(result), []
    among = "of the cases (a case is one market in one draw)"

    def often(flags: np.ndarray) -> str:
        nonlocal among
        words, among = f"In {_how_many(flags.mean())} {among}", "of the cases"
        return words

    flags = {x: draws[x].to_numpy() for x in draws if draws[x].dtype == bool}
    if flags["beyond"].any():
        said.append(f"{often(flags['beyond'])}, the change reaches {_unidentified(result, name)}")
    if (jumped := flags["jumped"]).any():
        change = draws["outcome"].sel(quantity=name).diff("state").to_numpy()[0]
        there, elsewhere = (rounded(pd.Series(change[x]).mean())[0] for x in (jumped, ~jumped))
        said.append(
            f"{often(jumped)}, the fitted equilibrium vanishes and the market jumps to another. "
            f"There the price paid changes by {there} on average"
            + f", and elsewhere by {elsewhere}" * bool(elsewhere)
            + ". The results include both."
        )
    events = {
        "unstable": "the fitted equilibrium is unstable, so an effect can have the opposite sign.",
        "collapsed": "all firms come to charge one price. The results include those cases.",
        "closed": "no firm can cover its cost, so nothing is sold. The results leave those out.",
        "failed": "no equilibrium was found. The results leave those cases out.",
    }
    flags["failed"] = flags["failed"] & ~flags["closed"]
    return said + [f"{often(flags[x])}, {text}" for x, text in events.items() if flags[x].any()]


def _unidentified(result: Effects, name: str) -> str:
    reached = "consumers whose search costs the prices do not identify."
    if result.guessed is None:
        return f"{reached} There the result rests on how the curve of G was extended."
    share = averages(result).loc[name, "unidentified"]
    return (
        f"{reached} The intervals allow those costs to be anything. That makes up {share:.0%} of "
        "the width of the interval for the price paid."
    )
