"""Where compiled code is kept, and the keys that tell one version of it from another."""

import atexit
import hashlib
import os
import re
import shutil
import sys
import tempfile
from functools import cache
from importlib.metadata import version
from pathlib import Path

import platformdirs

_TOP = Path(__file__).parent


def _is_writable(folder: str) -> bool:
    path = Path(os.path.expanduser(folder)).absolute()
    nearest = next(each for each in (path, *path.parents) if os.path.exists(each))
    return nearest.is_dir() and os.access(nearest, os.W_OK)


@cache
def _temporary_folder() -> str:
    folder, owner = tempfile.mkdtemp(prefix="bayessearch-"), os.getpid()
    atexit.register(lambda: os.getpid() == owner and shutil.rmtree(folder, ignore_errors=True))
    return folder


def replace_unwritable_caches() -> None:
    """PyTensor and ArviZ fail on import if they cannot write. Give them a folder for this run."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if os.name == "posix" and "compiledir" not in flags and not _is_writable("~/.pytensor"):
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={_temporary_folder()}".lstrip(",")
    if not _is_writable(platformdirs.user_cache_dir()):
        os.environ["XDG_CACHE_HOME"] = _temporary_folder()
        os.environ.setdefault("MPLCONFIGDIR", _temporary_folder())


def kernel_folder() -> Path:
    top = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir()
    return Path(os.path.expanduser(top), "bayessearch")


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


@cache
def versions(*libraries: str) -> str:
    return digest(sys.version, *map(version, libraries))


@cache
def _source(module: str) -> str:
    path = _TOP.joinpath(*module.split(".")[1:]).with_suffix(".py")
    return path.read_text(encoding="utf-8")


@cache
def source_key(module: str) -> str:
    """A digest of one of our modules, and of all of ours that it imports, however indirectly."""
    reached = [module]
    for name in reached:
        imported = re.findall(r"^from (bayessearch\.[\w.]+) import", _source(name), re.MULTILINE)
        reached += sorted(set(imported) - set(reached))
    return digest(*map(_source, reached))
