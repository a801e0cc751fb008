"""A model's flags, which follow from its constructor's keywords and its docstring."""

import inspect
import re
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Mapping, Sequence
from contextlib import suppress
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from bayessearch.costs.prior import CostPrior, as_prior
from bayessearch.data.price_data import PriceData
from bayessearch.errors import InputError
from bayessearch.modelling.model import Model

# What the text of a flag may stand for, in the order in which it is tried.
_FORMS: dict[Any, str] = {
    CostPrior: "PRIOR[:OPTION=X,...]",
    int: "N",
    float: "X",
    range: "LOW..HIGH",
    str: "TEXT",
    tuple: "X:Y",
    Sequence: "X:Y,...",
    Mapping: "[NAME=]K:N,...[;...]",
}


def _keywords(model: type[Model]) -> dict[str, list[Any]]:
    """Each keyword's possible types. A constructor with **options has its base's keywords too."""
    found: dict[str, list[Any]] = {}
    for constructor in (
        vars(each)["__init__"] for each in model.__mro__ if "__init__" in vars(each)
    ):
        hints, parameters = get_type_hints(constructor), inspect.signature(constructor).parameters
        for name, parameter in list(parameters.items())[2:]:
            hint = hints.get(name, int | float | str)
            kinds = get_args(hint) if get_origin(hint) in (Union, UnionType) else [hint]
            if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
                found.setdefault(name, [kind for kind in kinds if kind is not NoneType])
        passes_on = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
        if not passes_on or constructor is Model.__init__:
            break
    return found


def _help(model: type[Model], name: str) -> str:
    for each in model.__mro__:
        entries = re.findall(r"^([\w, ]+) : (.*)\n((?: .*\n?)+)", inspect.getdoc(each) or "", re.M)
        for names, kind, words in entries:
            if name in names.split(", "):
                default = re.search(r'default [\d"].*', kind) if "default" not in words else None
                return " ".join([*words.split(), f"({default[0]})" if default else ""])
    return ""


def _forms(kinds: list[Any]) -> list[Any]:
    plain = [str if get_origin(kind) is Literal else get_origin(kind) or kind for kind in kinds]
    plain = [Sequence if kind is list else kind for kind in plain]
    forms = [form for form in _FORMS if form in plain] or [int, float, str]
    return forms[: forms.index(str) + 1] if str in forms else forms


def add_model_flags(parser: ArgumentParser, model: type[Model]) -> None:
    add = parser.add_argument_group("the model").add_argument
    for name, kinds in _keywords(model).items():
        how: dict[str, Any] = {"metavar": "|".join(_FORMS[form] for form in _forms(kinds))}
        if kinds == [bool]:
            how = {"action": BooleanOptionalAction}
        elif kinds == [Sequence[str]]:
            how = {"action": "extend", "nargs": "+", "metavar": "COL"}
        elif [get_origin(kind) for kind in kinds] == [Literal]:
            how = {"choices": get_args(kinds[0])}
        add(f"--{name.replace('_', '-')}", help=_help(model, name).replace("%", "%%"), **how)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError("A key is repeated")
    return found


def _read(form: Any, text: str) -> Any:
    if form is range:
        low, high = map(int, re.split(r"\.\.|-|:", text))
        return range(low, high + 1)
    if form is tuple:
        return tuple(map(float, re.split("[:,]", text)))
    if form is Mapping:
        if "=" in text:
            named = [part.rsplit("=", 1) for part in text.split(";") if part.strip()]
            return _without_repeats([(name.strip(), _read(form, own)) for name, own in named])
        pairs = [part.split(":") for part in text.split(",")]
        return _without_repeats([(key.strip(), float(value)) for key, value in pairs])
    if form is Sequence:
        return [
            _read(tuple, part) if ":" in part else _value("", [], part) for part in text.split(",")
        ]
    return form(text)


def _value(name: str, kinds: list[Any], text: str) -> Any:
    forms = _forms(kinds)
    if CostPrior in forms:
        kind, _, settings = text.partition(":")
        pairs = (setting.partition("=") for setting in settings.split(",") if setting)
        return as_prior(name, {"kind": kind.lower()} | {k: _value(k, [], v) for k, _, v in pairs})
    for form in forms:
        with suppress(ValueError):
            return _read(form, text)
    allowed = " or ".join(_FORMS[form] for form in forms)
    raise InputError(f"--{name.replace('_', '-')} takes {allowed}; got {text!r}.")


def _columns(texts: list[str], data: PriceData) -> list[str]:
    """Commas separate names, except within one that the data have."""
    return [name for text in texts for name in ([text] if text in data.frame else text.split(","))]


def make_model(model: type[Model], arguments: Namespace, data: PriceData) -> Model:
    options: dict[str, Any] = {}
    for name, kinds in _keywords(model).items():
        if isinstance(text := getattr(arguments, name), list):
            options[name] = _columns(text, data)
        elif text is not None:
            options[name] = text if isinstance(text, bool) else _value(name, kinds, text)
    return model(data, **options)
