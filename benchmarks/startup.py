"""The time from starting Python to sampling: with empty caches, and then on other data."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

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


def seconds(checkout):
    with tempfile.TemporaryDirectory() as cache:
        caches = {"PYTENSOR_FLAGS": f"base_compiledir={cache}", "NUMBA_CACHE_DIR": f"{cache}/numba"}
        for markets, firms in ((10, 35), (17, 12)):
            started = time.perf_counter()
            command = [sys.executable, "-c", UNTIL_SAMPLING.format(markets, firms)]
            subprocess.run(command, cwd=checkout, env=os.environ | caches, check=True)
            yield time.perf_counter() - started


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", metavar="CHECKOUT", help="time another version in turn")
    for checkout in filter(None, [Path(__file__).parents[1], parser.parse_args().against]):
        first, second = seconds(checkout)
        print(f"{checkout}: first {first:.1f} s, second {second:.1f} s", flush=True)
