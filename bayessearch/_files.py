"""Writing files so that a failure never damages an earlier version."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayessearch.errors import InputError

PathLike = str | os.PathLike[str]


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


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` only if the block succeeds."""
    target = as_path(path)
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give a file name.")
    temporary = make_folder(target.parent) / f".{uuid.uuid4().hex[:8]}-{target.name}"
    try:
        yield temporary
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
