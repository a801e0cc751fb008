"""Where the sellers of each market are."""

from collections.abc import Collection
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from bayessearch._style import finish, literal, new_axes
from bayessearch.data.price_data import PriceData

_MOST_NAMES = 40


def plot_markets(data: PriceData, used: Collection[int]) -> Any:
    """Each seller joined to its market's centre. `used` are the rows that a model keeps."""
    ax, frame = new_axes(size=(7.0, 7.0)), data.frame
    kept = frame["market"].iloc[list(used)].unique()
    sites = frame.drop_duplicates(["market", "latitude", "longitude"])
    left_out = sites[~sites["market"].isin(kept)]
    if len(left_out):
        ax.plot(left_out["longitude"], left_out["latitude"], "x", c="0.6", ms=3, label="left out")
    colours = plt.get_cmap("tab10")
    for number, (name, own) in enumerate(sites[sites["market"].isin(kept)].groupby("market")):
        places = own[["longitude", "latitude"]].to_numpy()
        centre, colour = places.mean(axis=0), colours(number % 10)
        spokes = np.stack([places, np.broadcast_to(centre, places.shape)], axis=1).reshape(-1, 2)
        ax.plot(*spokes.T, color=colour, lw=0.5)
        ax.plot(*places.T, "o", color=colour, ms=2.5)
        if len(kept) <= _MOST_NAMES:
            ax.annotate(literal(str(name).removeprefix("area ")), centre, fontsize=7)
    ax.set_aspect(1 / np.cos(np.radians(sites["latitude"].mean())), "datalim")
    return finish(ax, "Markets from coordinates", "longitude (degrees)", "latitude (degrees)")
