"""Where compiled code is kept, and the keys that tell one version of it from another."""

import ast
import atexit
import hashlib
import os
import shutil
import sys
import tempfile
import uuid
from collections.abc import Collection, Iterable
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
    """Those that are running, even if others have been installed since."""
    running = (getattr(sys.modules.get(name), "__version__", None) for name in libraries)
    return digest(
        sys.version, *(own or version(n) for n, own in zip(libraries, running, strict=True))
    )


def _stamp(path: Path) -> tuple[int, int] | None:
    return ((facts := path.stat()).st_mtime_ns, facts.st_size) if path.exists() else None


# A file that changes after this may or may not be the code that runs.
_AT_IMPORT, _PROCESS = {path: _stamp(path) for path in sorted(_TOP.rglob("*.py"))}, uuid.uuid4()


def _key(paths: Collection[Path]) -> str:
    """A digest of these files. If one has changed since the import, no other process has it."""
    if any(_stamp(path) != _AT_IMPORT[path] for path in paths):
        return digest(_PROCESS)
    return digest(*(path.read_bytes() for path in paths))


def package_key() -> str:
    return _key(_AT_IMPORT)


@cache
def source_key(module: str) -> str:
    """A digest of one of our modules, and of all of ours that it imports, however indirectly."""

    def paths(names: Iterable[str]) -> set[Path]:
        return {_TOP.parent.joinpath(*x.split(".")).with_suffix(".py") for x in names} & {
            *_AT_IMPORT
        }

    reached = [*paths([module])]
    for path in reached:
        for node in (
            ast.walk(ast.parse(path.read_bytes())) if _stamp(path) == _AT_IMPORT[path] else ()
        ):
            if isinstance(node, ast.Import | ast.ImportFrom):
                home = getattr(node, "module", None)
                names = [f"{home}.{each.name}" if home else each.name for each in node.names]
                reached += sorted(paths([*names, home or module]) - set(reached))
    return _key(reached)
