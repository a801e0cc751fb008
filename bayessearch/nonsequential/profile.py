"""What a fit would say at each of a range of assumed margins, and how far prices favour each.

Each row is the posterior on prices alone, under a narrow prior on the ratio m. A fit's own draws
are reweighted where they suffice, and a short run is made where they do not. A row's support is its
marginal likelihood. Its log changes with the prior's centre at the rate (E log m - centre) / sd^2,
which carries it to the rows that needed a run.
"""

import copy
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm

from bayessearch._progress import progress_bar
from bayessearch._style import MAIN, finish_panels, literal, new_panels
from bayessearch.costs.level import RATIOS
from bayessearch.modelling.fit import uninterrupted
from bayessearch.nonsequential.draws import NonsequentialDraws
from bayessearch.numerics.jit import Array
from bayessearch.results.summary import Quantity, convergence

HARDLY = "Prices alone hardly determine margins, or the share of consumers who compare prices."
_CENTRES, _SD = np.log(np.geomspace(RATIOS[0], RATIOS[1], 7)), 0.3
# Reweighted draws suffice if their weights are worth this share of them, and this number.
_LEAST_SHARE, _FEWEST = 0.03, 30
_SHORT_RUN: dict[str, Any] = {"chains": 2, "tune": 200, "draws": 300, "progress": False}
_ROUGH_R_HAT = 1.1
_PLOTTED = ("support", "share who see one price", "mean number of prices seen")


@dataclass(frozen=True, eq=False)
class MarginProfile:
    """The headline quantities at each of a range of assumed margins.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each assumed `ratio` of the lowest price's margin to the range of prices. `margin`
        is the average of (price - marginal cost) / price that it implies. `support` is the
        likelihood of the prices, relative to the best row's. It is good to a factor of about two,
        but rests on fine details of the prices' shape, so it is weak evidence. The
        other columns are posterior means, averaged over markets.
    caveat : str
    unit : str
        That of money.
    """

    table: pd.DataFrame
    caveat: str
    unit: str

    def plot(self) -> Any:
        """The support and two headline quantities against the assumed margin."""
        figure, axes = new_panels(len(_PLOTTED), 3, (2.9, 2.3))
        rows = self.table.dropna(subset="margin")
        for ax, name in zip(axes, _PLOTTED, strict=True):
            ax.plot(rows["mean price less cost"], rows[name], "o-", color=MAIN, ms=4)
            ax.set_title(name, fontsize=9)
            ax.tick_params(labelsize=8)
            ax.set_xlim(left=0)
        axes[0].set_ylim(0, 1.05)
        axes[0].set_title("support from prices (best = 1)", fontsize=9)
        axes[1].set_ylim(0, 1)
        figure.supxlabel(literal(f"assumed margin on posted prices ({self.unit})"), size=10)
        rough = rows["note"].str.contains("converge").any()
        caveat = self.caveat or ("some runs did not converge" if rough else "")
        return finish_panels(axes, "Results at each assumed margin", caveat)

    @property
    def shown(self) -> pd.DataFrame:
        """The table for a reader, with one margin in two units."""
        names = {"margin": "margin / price", "mean price less cost": f"margin ({self.unit})"}
        table = self.table.drop(columns="margin on the price paid")
        table = table[list(dict.fromkeys(["ratio", *names, *table]))].rename(columns=names)
        return table.loc[:, (table.astype(object) != "").any()]

    def __repr__(self) -> str:
        text = self.shown.to_string(index=False, float_format="{:.3g}".format, na_rep="")
        return text + (f"\nWARNING: {self.caveat}" if self.caveat else "")


def _headline(fit: NonsequentialDraws) -> dict[str, Any]:
    by_market, model = fit.by_market, fit.model
    gross = -by_market["marginal cost"] + model.scales.centre
    averaged = ("margin on the price paid", *_PLOTTED[1:])
    return {
        "margin": fit.average_margin(),
        "mean price less cost": gross.mean("market"),
        **{name: by_market[name].mean("market") for name in averaged},
    }


def _log_ratio(fit: NonsequentialDraws) -> Any:
    assert fit.model.costs.level is not None
    return fit.model.costs.level.log_ratio_at(fit.draws["ratio_score"])


def beyond_profile(fit: NonsequentialDraws) -> list[str]:
    """A warning if most draws have a margin that lies outside the profile's rows."""
    ratio = float(np.exp(_log_ratio(fit).median()))
    if RATIOS[0] <= ratio <= RATIOS[1]:
        return []
    return [
        f"The prices pull the lowest price's margin to {ratio:.2g} times their range, where the "
        f"prior expects {RATIOS[0]:g} to {RATIOS[1]:g}. The cause may be a shape of prices that "
        "the model lacks, and not such a margin. Give marginal_cost= or margin= if you can."
    ]


def _row(fit: NonsequentialDraws, centre: float, weights: Array | None) -> dict[str, Any]:
    slope = (_log_ratio(fit) - centre) / _SD**2
    draws = {**_headline(fit), "slope": slope}
    return {name: np.average(values, weights=weights) for name, values in draws.items()}


def _reweighted(fit: NonsequentialDraws, centre: float) -> dict[str, Any]:
    level, log_ratio = fit.model.costs.level, _log_ratio(fit).data
    assert level is not None
    weights = norm.pdf(log_ratio, centre, _SD) / norm.pdf(log_ratio, level.log_median, level.log_sd)
    if not weights.sum() ** 2 > max(_LEAST_SHARE * weights.size, _FEWEST) * (weights**2).sum():
        return {}
    return _row(fit, centre, weights) | {"log_support": np.log(weights.mean()), "note": ""}


def _sampled(fit: NonsequentialDraws, centre: float) -> dict[str, Any]:
    model = copy.copy(fit.model if fit.has_profile else fit.model.on_prices_alone())
    assert model.costs.level is not None
    model.costs = replace(
        model.costs, level=replace(model.costs.level, log_median=centre, log_sd=_SD)
    )
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        run: Any = uninterrupted(
            model.sample(seed=fit.run["seed"], cores=fit.run.get("cores"), **_SHORT_RUN)
        )
    r_hat = convergence([Quantity(*each) for each in _headline(run).items()])["r_hat"].max()
    note = "" if r_hat <= _ROUGH_R_HAT else f"its run did not converge (R-hat {r_hat:.2f})"
    return _row(run, centre, None) | {"note": note}


def _support(table: pd.DataFrame) -> Array:
    """Each row's from that of the nearest reweighted row, by the trapezoid rule."""
    steps = (table["slope"] + table["slope"].shift()) / 2 * (_CENTRES[1] - _CENTRES[0])
    integral = steps.fillna(0).cumsum().where(table["slope"].notna())
    logs = integral + (table["log_support"] - integral).ffill().bfill().fillna(0)
    return np.exp(logs - logs.max()).to_numpy()


def margin_profile(fit: NonsequentialDraws, sample: bool, progress: bool) -> MarginProfile:
    if fit.whole_profile:
        return fit.whole_profile
    scales = fit.model.scales
    # A larger ratio would make the typical market's cost negative.
    possible = np.exp(_CENTRES) < np.median(scales.low / scales.spread)
    centres = _CENTRES[: max(possible.sum(), 2)]
    rows = [_reweighted(fit, centre) if fit.has_profile else {} for centre in centres]
    missing = [i for i, row in enumerate(rows) if not row and sample and not fit.model.outdated]
    for i in progress_bar(missing, "Margin profile", progress and bool(missing), leave=False):
        rows[i] = _sampled(fit, centres[i])
    names = list(_headline(fit))
    table = pd.DataFrame(rows, columns=[*names, "slope", "log_support", "note"])
    remedy = "" if fit.model.outdated else "; margin_profile() samples it"
    notes = table.pop("note").astype(object).fillna("too few draws" + remedy)
    table = table.astype(float)
    shown = table[names].assign(note=notes)
    shown.insert(1, "support", _support(table))
    shown.insert(0, "ratio", np.exp(centres))
    profile = MarginProfile(shown, fit.caveat, fit.model.data.unit_label)
    fit.whole_profile = profile if sample else None
    return profile
