"""The commands and their flags."""

import argparse
import re
from collections.abc import Callable, Sequence
from typing import Any

import bayessearch
from bayessearch.registry import MODELS

_PURCHASE = "the report gives search costs for a purchase of this size, such as 40 litres"
POLICY_FLAGS = {
    "informed_share": ("X", "the share of consumers to whom a tool shows every price"),
    "search_cost_scale": ("X", "a factor on every search cost"),
    "tax": ("X", "a new tax on each unit"),
    "tax_rate": ("OLD:NEW", "the rates of a proportional tax, as in 0.2:0.25"),
    "marginal_cost": ("X", "the new marginal cost"),
    "marginal_cost_change": ("X", "the change in marginal cost"),
    "firm_cost_scale": ("X", "a factor on firms' private costs"),
    "valuation_response": ("X", "the share of a change in cost by which the highest price moves"),
    "price_cap": ("X", "the highest price that is allowed"),
    "merge": ("OWNER", "the owners who merge, as --owner named them for the fit"),
    "firms": ("N", "the new number of firms"),
    "added_firms": ("N", "the change in the number of firms"),
    "covariates": ("COL=VALUE", "new values of covariates"),
    "covariate_changes": ("COL=X", "changes in covariates"),
    "listing_fee_scale": ("X", "a factor on the clearinghouse's listing fee"),
    "click_fee": ("X", "the clearinghouse's new click fee"),
    "weights": ("COL|MARKET=SIZE", "each market's size, for the mean and for totals"),
}


def _condition(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form COL=VALUE")
    return column, value


def _range(text: str) -> tuple[float | None, float | None]:
    try:
        low, high = (float(end) if end else None for end in re.split(r"\.\.|[:,]", text))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form LOW:HIGH") from None
    return low, high


def _grids(text: str) -> list[tuple[float, float, float]]:
    try:
        parts = [map(float, grid.split(":")) for grid in text.split(",")]
        return [(step, offset, weight) for step, offset, weight in parts]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not of the form STEP:OFFSET:WEIGHT,... as in 0.01:0:0.4,1:-0.01:0.6"
        ) from None


def _add_reading(parser: argparse.ArgumentParser) -> None:
    formats = (
        "text, JSON, Excel, Stata, SPSS, R or Parquet, plain or compressed; several are stacked"
    )
    parser.add_argument("file", metavar="FILE", nargs="+", help=formats)
    add = parser.add_argument_group("reading the file").add_argument
    add(
        "--price",
        metavar="COL",
        action="append",
        required=True,
        help="repeat for a wide table with a column a seller",
    )
    add("--market", metavar="COL", action="append", help="repeat to combine columns")
    for role in ("period", "seller"):
        add(f"--{role}", metavar="COL")
    add("--owner", metavar="COL", help="who owns each seller, for mergers")
    for role in ("share", "quantity"):
        add(f"--{role}", metavar="COL", action="append", help="in a wide table, one for each price")
    add(
        "--where",
        metavar="COL=VALUE",
        action="append",
        type=_condition,
        default=[],
        help="keep matching rows; repeatable",
    )
    add("--period-unit", choices=["day", "week", "month"], help="cut dates and timestamps to this")
    add("--period-order", nargs="+", metavar="NAME", help="the periods in order, or the word file")
    add("--merge-spellings", action="store_true", help="join names that differ only by case")
    add("--repeats", choices=["keep", "last", "first"], help="a repeated seller's price to keep")
    add("--invalid", choices=["error", "drop"], help="for a bad price or a blank market")
    add("--price-range", type=_range, metavar="LOW:HIGH", help="leave out the prices beyond it")
    add("--unit", help="the unit of prices, for labels")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, if ambiguous")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 03/04 is 3 April")
    add("--encoding", help="the file's code page, if not Unicode")
    add("--sheet", help="the sheet of a workbook, or the data frame of an R file")
    add = parser.add_argument_group(
        "where sellers are", "With --km, they form the markets."
    ).add_argument
    add("--latitude", metavar="COL")
    add("--longitude", metavar="COL")
    add("--km", type=float, help="the greatest distance between two sellers in a market")
    add(
        "--linkage",
        choices=["complete", "single"],
        help="single: --km is the least between markets",
    )


def _add_adjusting(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("making prices comparable").add_argument
    add(
        "--characteristic",
        metavar="COL",
        action="append",
        default=[],
        help="homogenise on a numeric column",
    )
    add(
        "--fixed-effect",
        metavar="COL",
        action="append",
        default=[],
        help="homogenise on a category",
    )
    add("--logs", action="store_true", help="homogenise in logs")
    add(
        "--keep-levels",
        action=argparse.BooleanOptionalAction,
        help="whether homogenising leaves each market its mean price",
    )
    add("--quality", metavar="COL", help="remove the mean price of each seller or seller type")
    add("--across-markets", action="store_true", help="with --quality: one mean in all markets")


def _add_comparing(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("comparing").add_argument
    add("--compare", action="store_true", help="add the paper's own estimators")
    add("--bootstrap", type=int, default=0, metavar="N", help="add their bootstrap intervals too")
    add("--sensitivity", action="store_true", help="refit under each prior and observation model")
    add("--purchase", type=float, metavar="UNITS", help=_PURCHASE)
    add = parser.add_argument_group("many fits").add_argument
    add("--by", metavar="COL", help="fit each value separately; a rerun skips finished ones")
    add("--workers", type=int, help="local processes for groups or bootstraps (default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="run groups or bootstraps on this Dask scheduler")


def _add_sampling(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("sampling").add_argument
    add("--seed", type=int)
    add("--draws", type=int, help="draws a chain (by default extended until they converge)")
    add("--tune", type=int, help="tuning steps a chain (default 300)")
    add("--chains", type=int, help="default 4")
    add("--target-accept", type=float, help="raise it if draws diverge (default 0.85)")
    add("--sampler", choices=["nutpie", "pymc"], help="whose NUTS to run (default nutpie)")
    _add_running(add)


def _add_running(add: Callable[..., Any]) -> None:
    add("--max-draws", type=int, help="how far chains are extended (default 16000, or --draws)")
    add("--cores", type=int, help="how many chains run at once (default: one a core)")
    add("--overwrite", action="store_true", help="replace an earlier fit in the folder of --out")
    add("--no-progress", action="store_true", help="hide the progress bars")


def _add_policy(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FIT.nc", nargs=1)
    parser.add_argument("--out", metavar="DIR", required=True)
    each = "They combine. Give one value for all markets, or MARKET=VALUE for each that changes."
    add = parser.add_argument_group("the changes", each).add_argument
    for name, (form, words) in POLICY_FLAGS.items():
        add(f"--{name.replace('_', '-')}", metavar=form, nargs="+", action="extend", help=words)
    add = parser.add_argument_group("the result").add_argument
    add("--market", help="show one market, or period, alone")
    add("--draws", type=int, help="how many of the fit's draws to use (default 1000)")
    add("--level", type=float, help="the probability of an interval (default 0.95)")
    add("--overwrite", action="store_true", help="replace an earlier counterfactual in --out")


def plugin_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument(
        "--plugin",
        metavar="FILE|MODULE",
        action="append",
        default=[],
        help="first run this Python code, which registers a model or a prior of your own",
    )
    return parser


def make_parser(argv: Sequence[str]) -> argparse.ArgumentParser:
    """Only a model that `argv` names gets its flags, since importing one takes seconds."""
    plugins = [plugin_parser()]
    parser = argparse.ArgumentParser(prog="bayessearch", description=bayessearch.__doc__)
    parser.add_argument("--version", action="version", version=bayessearch.__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    demo = commands.add_parser(
        "demo", help="fit simulated prices with known costs, and show the truth"
    )
    demo.add_argument("--out", metavar="DIR", default="demo-output")
    _add_sampling(demo)

    inspect = commands.add_parser(
        "inspect", help="show how a file is read, and each market's prices"
    )
    _add_reading(inspect)
    inspect.add_argument("--json", action="store_true")

    fit = commands.add_parser("fit", help="sample a posterior and write a report")
    models = fit.add_subparsers(dest="model", required=True)
    for name in MODELS:
        model = models.add_parser(name, parents=plugins)
        _add_reading(model)
        model.add_argument("--out", metavar="DIR", required=True)
        _add_adjusting(model)
        if "fit" in argv and name in argv:
            from bayessearch.cli.model_flags import add_model_flags

            add_model_flags(model, MODELS[name])
        _add_comparing(model)
        _add_sampling(model)

    simulate = commands.add_parser(
        "simulate", parents=plugins, help="write prices simulated from a paper's design"
    )
    simulate.add_argument("model", choices=list(MODELS))
    simulate.add_argument("--out", metavar="FILE", required=True)
    simulate.add_argument("--seed", type=int)
    simulate.add_argument("--tick", type=float, help="round prices to this step")
    simulate.add_argument(
        "--grids",
        type=_grids,
        metavar="STEP:OFFSET:WEIGHT,...",
        help="round each price to one of these grids",
    )

    extend = commands.add_parser("extend", parents=plugins, help="continue a saved fit's chains")
    extend.add_argument("file", metavar="FIT.nc", nargs=1)
    extend.add_argument("--out", metavar="DIR", required=True)
    extend.add_argument("--draws", type=int, help="how many to add (default: until they converge)")
    _add_running(extend.add_argument)

    words = "what a tax, cap, tool, merger or fee would do, from a saved fit"
    _add_policy(commands.add_parser("counterfactual", parents=plugins, help=words))

    report = commands.add_parser("report", parents=plugins, help="write the report of a saved fit")
    report.add_argument("file", metavar="FIT.nc")
    report.add_argument("--compare", action="store_true", help="add the paper's own estimators")
    report.add_argument("--purchase", type=float, metavar="UNITS", help=_PURCHASE)
    report.add_argument("--out", metavar="FILE", help="default: report.html beside the fit")
    return parser
