"""The bytes of a file, unpacked on the way, so that they can be counted before they are held."""

import bz2
import gzip
import lzma
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from bayessearch import limits
from bayessearch.errors import InputError

_CHUNK = 1 << 22
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh9": bz2, b"\xfd7zXZ\0": lzma}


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
        counts, last = [0] * len(patterns), b""
        for chunk in self.chunks():
            for i, pattern in enumerate(patterns):
                cut = len(pattern) - 1
                counts[i] += chunk.count(pattern) + (last[len(last) - cut :] + chunk[:cut]).count(
                    pattern
                )
            last = chunk
        return max(counts)


def _member(archive: Path, name: str) -> IO[bytes]:
    with zipfile.ZipFile(archive) as opened:  # the member keeps the file open
        return opened.open(name)


def unpacked(path: Path) -> list[Stream]:
    """The file, its decompressed content, or the members of a zip archive that is no workbook."""
    check_bytes(path.stat().st_size)
    plain = Stream(path.name, lambda: path.open("rb"))
    head = plain.head()
    for mark, module in _COMPRESSIONS.items():
        if head.startswith(mark):
            inner, size = Stream(path.stem, partial(module.open, path)), 0
            for chunk in inner.chunks():
                check_bytes(size := size + len(chunk), "expands past")
            return [inner]
    if not head.startswith(b"PK\x03\x04"):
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
