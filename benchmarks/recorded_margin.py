"""The default fit on prices alone, against the gross margin that a file's costs record.

Each file needs the columns market, price and cost. In a panel, each period is a market of its own.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import bayessearch as bs
from bayessearch.results.curves import band
from benchmarks.common import convergence_row, sample_briefly, show


def margins(path, length):
    frame = pd.read_csv(path)
    if "period" in frame:
        frame["market"] += " " + frame.pop("period").astype(str)
    model = bs.NonsequentialSearch(bs.read_prices(frame, price="price", market="market"))
    fit = sample_briefly(model, np.random.default_rng(1), length)
    draws = fit.draws["mean_price"] - fit.draws["marginal_cost"]
    recorded = (frame["price"] - frame["cost"]).groupby(frame["market"]).mean().dropna()
    both = recorded.index.intersection(draws["market"].data)
    average = draws.sel(market=both).mean("market").data.reshape(-1, 1)
    (low,), (high,) = band(average)
    found = {"recorded": recorded[both].mean(), "median": np.median(average), "low": low}
    return {"markets": draws.sizes["market"], **found, "high": high} | convergence_row(fit)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--draws", type=int, help="of one chain; by default the fit is a whole one")
    flags = parser.parse_args()
    show(pd.DataFrame({each.name: margins(each, flags.draws) for each in flags.files}).T)
