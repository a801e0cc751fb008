"""Writing files so that a failure never damages an earlier version."""

import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from bayessearch.errors import InputError

PathLike = str | os.PathLike[str]

# By the name of an output, a pattern that its first bytes match if this package wrote it.
_SIGNATURES = {
    "fit.nc": rb"\x89HDF.*bayessearch_format",
    "report.html": rb"<!DOCTYPE html>.*color: #1c1c1c; background: #fff; max-width: \d+rem",
    "summary.csv": rb"(?:group\s*$|(?:group,)?quantity,at,mean,sd,)",
    "diagnostics.json": rb'\{\s*"ok": \w+,\s*"max_rhat"',
    "comparison.csv": rb"quantity,at,(?:posterior|prior)",
    "sensitivity.csv": rb"prior,price_error,quantity,",
    "groups.csv": rb"group,status,max_rhat,",
    "counterfactual.csv": rb"quantity,at,before,after,change,",
    "counterfactual.tex": rb"\\begin\{tabular\}\{l\w+\}\s+\\toprule\s+quantity & change",
    "consumers.csv": rb"consumer,before,after,change,",
    "totals.csv": rb"quantity,before,after,change,",
    "group.json": rb'\{"verdict": ',
    "simulated": rb"[^\n]*,source\s[^\n]*\n?[^\n]*,simulated\s",
}


def as_path(path: PathLike) -> Path:
    return Path(os.path.expanduser(path))


def make_folder(folder: PathLike) -> Path:
    try:
        as_path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot create the folder {folder}: {error.strerror}. Choose another place."
        ) from error
    return as_path(folder)


def check_output(path: PathLike, kind: str = "", inputs: Iterable[PathLike] = ()) -> None:
    """Refuse a place that cannot be written, that is an input, or that holds someone else's file.

    `kind` is the usual name of such an output, if it has another.
    """
    target = as_path(path)
    try:
        tempfile.TemporaryFile(dir=make_folder(target.parent)).close()
    except OSError as error:
        raise InputError(
            f"Cannot write in {target.parent}: {error.strerror}. Choose another place."
        ) from error
    if not target.exists():
        return
    if any(as_path(each).exists() and target.samefile(as_path(each)) for each in inputs):
        raise InputError(f"{target} is an input, and would be written over. Choose another --out.")
    if not (target.is_file() and os.access(target, os.W_OK)):
        raise InputError(f"{target} is a folder, or is protected. Choose another place.")
    with target.open("rb") as file:
        head = file.read(65536).removeprefix(b"\xef\xbb\xbf")
    if head and not re.match(_SIGNATURES[kind or target.name], head, re.DOTALL):
        raise InputError(
            f"{target} exists, and is not such an output of bayessearch. Move it, or choose "
            "another place."
        )


def unused(path: Path) -> Path:
    """The path, with a number after it if it is taken."""
    numbered = (path.with_name(f"{path.name}-{number}") for number in count(2))
    return next(each for each in numbered if not each.exists()) if path.exists() else path


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` only if the block succeeds.

    An earlier file passes on its permissions. Until then only the owner can read the new one.
    """
    target = as_path(path).resolve()
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give a file name.")
    temporary = make_folder(target.parent) / f".{uuid.uuid4().hex[:8]}-{target.name}"
    try:
        if is_earlier := target.exists():
            temporary.touch(0o600)
        yield temporary
        if is_earlier:
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
