"""The time from starting Python to sampling: with empty caches, and then on other data."""

import os
import subprocess
import sys
import tempfile
import time

UNTIL_SAMPLING = """
import os, numpy as np, bayessearch as bs, bayessearch.sampling.chains
bayessearch.sampling.chains.Threads.count_draw = lambda self: os._exit(0)
data, _ = bs.nonsequential.simulate(valuation=np.linspace(90, 450, {}), firms={}, seed=1)
bs.NonsequentialSearch(data).sample(seed=1)
raise SystemExit("sampling was never reached")
"""

if __name__ == "__main__":
    seconds = []
    with tempfile.TemporaryDirectory() as cache:
        caches = {"PYTENSOR_FLAGS": f"base_compiledir={cache}", "NUMBA_CACHE_DIR": f"{cache}/numba"}
        for markets, firms in ((10, 35), (17, 12)):
            started = time.perf_counter()
            script = UNTIL_SAMPLING.format(markets, firms)
            subprocess.run([sys.executable, "-c", script], env=os.environ | caches, check=True)
            seconds.append(time.perf_counter() - started)
    print(f"First {seconds[0]:.1f} s, second {seconds[1]:.1f} s: {seconds[1] / seconds[0]:.2f}")
