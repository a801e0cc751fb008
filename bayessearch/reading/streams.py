"""The bytes of a file, unpacked on the way, so that they can be counted before they are held."""

import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from xopen import xopen

from bayessearch import limits
from bayessearch.errors import InputError

_CHUNK = 1 << 22


def check_bytes(count: int, verb: str = "exceeds") -> None:
    if count > limits.FILE_BYTES:
        raise InputError(f"The file {verb} the limit of {limits.FILE_BYTES // 10**6} MB. Split it.")


@dataclass(frozen=True)
class Stream:
    """The content of a file, or of the `member` of an archive. Each `open` starts afresh."""

    name: str
    open: Callable[[], IO[bytes]]
    member: bool = False

    def head(self, size: int = 4096) -> bytes:
        with self.open() as content:
            return content.read(size)

    def chunks(self) -> Iterator[bytes]:
        with self.open() as content:
            yield from iter(partial(content.read, _CHUNK), b"")

    def count(self, *patterns: bytes) -> int:
        """How often the commonest of the `patterns` occurs."""
        counts, last = dict.fromkeys(patterns, 0), b""
        for chunk in self.chunks():
            for pattern in patterns:  # one may straddle two chunks
                counts[pattern] += (last[len(last) + 1 - len(pattern) :] + chunk).count(pattern)
            last = chunk
        return max(counts.values())


def _member(archive: Path, name: str) -> IO[bytes]:
    with zipfile.ZipFile(archive) as opened:  # the member keeps the file open
        return opened.open(name)


def unpacked(path: Path) -> list[Stream]:
    """The file, its decompressed content, or the members of a zip archive that is no workbook."""
    check_bytes(path.stat().st_size)
    plain, size = Stream(path.name, lambda: xopen(path, "rb", threads=0)), 0
    for chunk in plain.chunks():
        check_bytes(size := size + len(chunk), "expands past")
    if not (plain.head().startswith(b"PK\x03\x04") and zipfile.is_zipfile(path)):
        return [plain]
    with zipfile.ZipFile(path) as archive:
        members = [each for each in archive.infolist() if not each.is_dir()]
    check_bytes(sum(each.file_size for each in members), "expands past")
    names = sorted(each.filename for each in members)
    if {"[Content_Types].xml", "mimetype"} & set(names):
        return [plain]
    return [
        Stream(name, partial(_member, path, name), member=True)
        for name in names
        if not any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(name).parts)
    ]
