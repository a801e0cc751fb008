"""The time from starting Python to sampling, and that of `bayessearch demo`."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.common import show

# 0.2.0 counts its first draw in `Threads`, and later versions hand their density to nutpie.
UNTIL_SAMPLING = """
import contextlib, os, nutpie, numpy as np, bayessearch as bs
nutpie.sample = stop = lambda *args, **kwargs: os._exit(0)
with contextlib.suppress(ImportError):
    from bayessearch.sampling.threads import Threads
    Threads.count_draw = stop
data, _ = bs.nonsequential.simulate(valuation=np.linspace(90, 450, {}), firms={}, seed=1)
bs.NonsequentialSearch(data).sample(seed=1, progress=False)
raise SystemExit("sampling was never reached")
"""


def seconds(checkout, cache, *arguments):
    caches = {"PYTENSOR_FLAGS": f"base_compiledir={cache}", "NUMBA_CACHE_DIR": f"{cache}/numba"}
    command, started = [sys.executable, *arguments], time.perf_counter()
    subprocess.run(command, cwd=checkout, env=os.environ | caches, check=True, capture_output=True)
    return time.perf_counter() - started


def times(checkout):
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as other:
        demo = "-m", "bayessearch", "demo", "--out", f"{other}/out"
        return {
            "to sampling, empty caches": seconds(
                checkout, cache, "-c", UNTIL_SAMPLING.format(10, 35)
            ),
            "then on other data": seconds(checkout, cache, "-c", UNTIL_SAMPLING.format(17, 12)),
            "the demo, empty caches": seconds(checkout, other, *demo),
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="CHECKOUT", help="time another version in turn")
    checkouts = filter(None, [Path(__file__).parents[1], parser.parse_args().against])
    show(pd.DataFrame({each: times(each) for each in checkouts}))
