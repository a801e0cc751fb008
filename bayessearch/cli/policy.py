"""The command `counterfactual`: from a saved fit and flags to tables and a report."""

import inspect
from argparse import Namespace
from contextlib import ExitStack
from typing import Any

from bayessearch._files import as_path, check_output, replacing
from bayessearch._text import listed
from bayessearch.cli.arguments import POLICY_FLAGS
from bayessearch.errors import InputError
from bayessearch.modelling.storage import load
from bayessearch.modelling.tables import export_table

_DRAWS = 1000
_PAGE = "counterfactual.html"
_TABLES = "counterfactual.csv", "counterfactual.tex", "consumers.csv", "totals.csv"


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _number(name: str, text: str) -> Any:
    form = POLICY_FLAGS[name][0]
    try:
        if name == "tax_rate":
            return tuple(map(float, text.split(":")))
        return int(text) if form == "N" else float(text)
    except ValueError:
        if name == "covariates":
            return text
        wanted = {"N": "a whole number", "OLD:NEW": "OLD:NEW, as in 0.2:0.25"}
        wanted.setdefault(form, "a number with a decimal point, as 0.2")
        raise InputError(f"{_flag(name)} takes {wanted[form]}; got {text!r}.") from None


def _value(name: str, texts: list[str]) -> Any:
    if name == "merge":
        return texts
    if len(texts) == 1 and "=" not in texts[0] and not name.startswith("covariate"):
        return texts[0] if name == "weights" else _number(name, texts[0])
    pairs = {key: value for key, _, value in (text.rpartition("=") for text in texts)}
    if "" in pairs or len(pairs) < len(texts):
        raise InputError(f"{_flag(name)} takes one value, or NAME=VALUE once for each name.")
    return {key: _number(name, value) for key, value in pairs.items()}


def _options(arguments: Namespace, fit: Any) -> dict[str, Any]:
    if not hasattr(fit, "counterfactual"):
        raise InputError(f"The model {fit.model.name} has no counterfactual.")
    flags, taken = vars(arguments), inspect.signature(fit.counterfactual).parameters
    options = {name: _value(name, flags[name]) for name in POLICY_FLAGS if flags[name]}
    possible = listed(map(_flag, [name for name in POLICY_FLAGS if name in taken]), 20)
    if not options.keys() - {"weights", "valuation_response"}:
        raise InputError(f"Name a change. A {fit.model.name} fit takes {possible}.")
    options |= {x: flags[x] for x in ("market", "draws", "level") if flags[x] is not None}
    if unknown := options.keys() - taken.keys():
        raise InputError(
            f"A {fit.model.name} fit takes no {listed(map(_flag, sorted(unknown)))}. It takes "
            f"{possible}."
        )
    return ({"draws": _DRAWS} if "draws" in taken else {}) | options


def write_counterfactual(arguments: Namespace) -> None:
    fit: Any = load(arguments.file[0])
    out, options = as_path(arguments.out), _options(arguments, fit)
    for name in (_PAGE, *_TABLES):
        check_output(out / name, "report.html" if name == _PAGE else name, arguments.file)
        if (out / name).exists() and not arguments.overwrite:
            raise InputError(
                f"{out} has an earlier counterfactual. Give --overwrite, or another --out."
            )
    result = fit.counterfactual(**options)
    tables = [result.table, result, result.by_consumer()]
    tables += [result.totals()] if result.has_sizes else []
    # All are staged first, so that a failure replaces none.
    with ExitStack() as staged:
        result.report(staged.enter_context(replacing(out / _PAGE)))
        for name, table in zip(_TABLES, tables, strict=False):
            export_table(table, staged.enter_context(replacing(out / name)))
    if not result.has_sizes and (earlier := out / _TABLES[-1]).exists():
        print(f"{earlier} is from an earlier run.")
    print(f"{result}\n\nThe report is {out / _PAGE}")
