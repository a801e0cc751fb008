"""Progress as a bar on a screen, and as a few lines in a log file."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm

_SECONDS_A_LINE = 600


class _Lines(tqdm):
    """A line for each stage, and another every ten minutes."""

    _shown: tuple[str, float] | None = None

    def display(self, msg: str | None = None, pos: int | None = None) -> None:
        stage, seconds = self.desc.removesuffix(": "), self.format_dict["elapsed"]
        if self._shown != (now := (stage, seconds // _SECONDS_A_LINE)) and stage:
            done = f": {self.n:,} of {self.total:,} done" if self.n and now[1] else ""
            self._shown = now
            print(stage + done, file=self.fp, flush=True)

    def close(self) -> None:
        self.disable = True


def progress_bar(items: Iterable[Any] | None, stage: str, show: bool, **options: Any) -> tqdm:
    on_screen = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    return (tqdm if on_screen else _Lines)(items, stage, disable=not show, **options)
