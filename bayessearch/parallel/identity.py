"""Telling one task or model from another, so that no stored result passes for another's."""

import inspect
import sys
import uuid
from functools import partial
from pathlib import Path
from types import CodeType

import joblib

from bayessearch._caches import digest


def code_key(thing: object, seen: frozenset[int] = frozenset()) -> str:
    """A digest of a task: its code, its arguments, and the globals of its own that it names.

    What it cannot look into gets a digest that no other call has.
    """
    if id(thing) in seen:
        return ""
    key, home = partial(code_key, seen=seen | {id(thing)}), getattr(thing, "__module__", None)
    if isinstance(thing, partial):
        return key((thing.func, thing.args, thing.keywords))
    if isinstance(thing, tuple | list | dict):
        return digest(*map(key, [*thing.items()] if isinstance(thing, dict) else thing))
    if isinstance(thing, CodeType):
        return digest(thing.co_code, thing.co_names, key(thing.co_consts))
    if (
        inspect.ismodule(thing)
        or (inspect.isfunction(thing) or inspect.isclass(thing))
        and _is_installed(home)
    ):
        file = getattr(thing, "__file__", None)
        own = file and not _is_installed(thing.__name__) and Path(file).read_bytes()
        return digest(home, getattr(thing, "__qualname__", thing.__name__), own)
    if inspect.isfunction(thing):
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        named = {n: thing.__globals__[n] for n in _names(thing.__code__) if n in thing.__globals__}
        return key((thing.__code__, thing.__defaults__, thing.__kwdefaults__, cells, named))
    if inspect.isclass(thing):
        return key(
            [
                thing.__bases__,
                {n: x for n, x in vars(thing).items() if inspect.isfunction(x) or n[0] != "_"},
            ]
        )
    if inspect.ismethod(thing) or isinstance(thing, property):
        return key([getattr(thing, name, None) for name in ("__func__", "__self__", "fget")])
    if hasattr(thing, "__dict__") and not _is_installed(type(thing).__module__):
        return key((type(thing), vars(thing)))
    try:
        return joblib.hash(thing)
    except Exception:
        return uuid.uuid4().hex


def _names(code: CodeType) -> list[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for names in inner for name in names)]


def _is_installed(module: str | None) -> bool:
    """Whether it is part of Python, of a library or of this package, and not the user's own."""
    top, file = str(module).partition(".")[0], getattr(sys.modules.get(str(module)), "__file__", "")
    return top in {*sys.stdlib_module_names, "bayessearch"} - {"__main__"} or "-packages" in str(
        file
    )
