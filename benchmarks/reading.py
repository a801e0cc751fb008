"""The time and memory of reading ten times the rows, each file in a new process."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import bayessearch as bs
from benchmarks.common import peak_gigabytes, show

WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
}
ROWS, ROUNDS = (100, 100_000, 1_000_000), 9


def prices(rows):
    """Ten days of a growing number of towns, with 20 sellers each."""
    seller, day = np.divmod(np.arange(rows), 10)
    price = np.random.default_rng(0).uniform(1.7, 2.1, rows).round(3)
    names = {"town": seller // 20, "seller": seller}
    frame = pd.DataFrame({key: [f"{key} {each}" for each in own] for key, own in names.items()})
    return frame.assign(date=[f"2026-03-{10 + each}" for each in day], price=price)


def read_once(first, path):
    """A small `first` file loads the libraries, whose time and memory do not count."""
    roles = {"price": "price", "market": "town", "seller": "seller", "period": "date"}
    bs.read_prices(first, **roles)
    before, started = peak_gigabytes(), time.process_time()
    bs.read_prices(path, **roles)
    print(time.process_time() - started, peak_gigabytes() - before)


def write_all(folder):
    for rows in ROWS:
        frame = prices(rows)
        for suffix, write in WRITERS.items():
            write(frame, Path(folder, f"{rows}.{suffix}"))


def in_new_process(*arguments):
    """A process inherits its parent's peak of memory, so the parent holds no data."""
    command = [sys.executable, "-m", "benchmarks.reading", *map(str, arguments)]
    return np.array(subprocess.check_output(command).split(), float)


def main():
    table = {}
    with tempfile.TemporaryDirectory() as folder:
        in_new_process(folder)
        for suffix in WRITERS:
            first, *paths = (Path(folder, f"{rows}.{suffix}") for rows in ROWS)
            runs = [[in_new_process(first, path) for path in paths] for _ in range(ROUNDS)]
            small, large = np.median(runs, axis=0)
            table[suffix] = [*large, *large / small]
    show(pd.DataFrame(table, ["seconds", "GB", "times the time", "times the memory"]).T)


if __name__ == "__main__":
    (main, write_all, read_once)[len(sys.argv) - 1](*sys.argv[1:])
