"""What sellers' brands change in the default fits of diesel in Spain and petrol in Seoul."""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd

import bayessearch as bs
from bayessearch.reporting.page import in_words
from benchmarks.common import convergence_row, sample_quietly, show

FILES = {"diesel_spain": ["brand"], "petrol_seoul": ["brand", "self_service"]}


def described(data, premiums):
    started = time.process_time()
    fit = sample_quietly(bs.NonsequentialSearch(data, premiums=premiums), np.random.default_rng(1))
    row = convergence_row(fit) | {"seconds": time.process_time() - started}
    means = {name: fit.by_market[name].mean("market") for name in [*fit.by_market][:3]}
    row |= {name: in_words(each) for name, each in (fit.variance_parts() | means).items()}
    if premiums:
        show(fit.premiums())
    print(fit.verdict(), flush=True)
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    for name, premiums in FILES.items():
        data = bs.read_prices(folder / f"{name}.csv", price="price", market="market")
        rows = {str(each): described(data, each) for each in (premiums, None)}
        show(pd.DataFrame(rows))
