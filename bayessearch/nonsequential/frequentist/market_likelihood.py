"""Market-by-market maximum likelihood (Moraga-González and Wildenbeest 2008)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import null_space
from scipy.optimize import minimize

from bayessearch._checks import whole_number
from bayessearch._text import counted, listed
from bayessearch.data.price_data import PriceData
from bayessearch.nonsequential.equilibrium import cutoffs_per_width
from bayessearch.nonsequential.frequentist.sample import Sample
from bayessearch.nonsequential.kernels.price_law import cost_ratio, unit_law, unit_law_pullback
from bayessearch.nonsequential.quantities import market_quantities, with_averages
from bayessearch.numerics.jit import Array, floats
from bayessearch.parallel.replication import resolve_seed
from bayessearch.results.effects import Effects
from bayessearch.search.points import Curve, CutoffEstimate, cutoff_points

_LEAST_FIRST, _ZERO = 1e-5, 1e-7


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MarketLikelihood(CutoffEstimate):
    """`estimates` holds the posterior's variables by market, and `_se` for shares and cost."""

    estimates: xr.Dataset
    sample: Sample

    @property
    def markets(self) -> pd.DataFrame:
        """A row a market: cost, support, log likelihood, and whether it converged."""
        return self.estimates.drop_dims(["quotes", "step"]).to_dataframe()

    def named_values(self) -> dict[str, xr.DataArray]:
        return with_averages(market_quantities(self.estimates))

    def changed_under(self, cdf: Curve, original: Any, **changes: Any) -> Effects:
        return original.sample.counterfactual(cdf, self is original, **changes)

    def resampled(self, rng: np.random.Generator) -> "MarketLikelihood":
        """Prices are resampled within each market; in a panel, after whole markets."""
        sample, shares, prices = self.sample, self.estimates["search_share"].to_numpy(), []
        if sample.clusters is not None:
            sample, chosen = sample.whole_markets(rng)
            shares = shares[chosen]
        for own in sample.prices:
            drawn = np.sort(rng.choice(own, own.size))
            while np.unique(drawn).size < 3:
                drawn = np.sort(rng.choice(own, own.size))
            prices.append(drawn)
        return estimate_markets(replace(sample, prices=prices), 2, rng, shares)


def _scores(x: Array, shares: Array, each: bool) -> tuple[Array, Array]:
    """Log densities, and their gradient: summed, or one row a price."""
    law = np.arange(x.size) if each else np.zeros(x.size, dtype=np.int64)
    table = floats(np.broadcast_to(shares, (law[-1] + 1, shares.size)))
    cdf, log_pdf = unit_law(x, law, table)
    return log_pdf, unit_law_pullback(
        x, law, table, cdf, log_pdf, np.zeros(x.size), np.ones(x.size)
    )[1]


def _cost_sign(ratio: float, firms: int) -> Array:
    """Its product with the shares is positive if their `cost_ratio` is below this `ratio`."""
    return np.concatenate([[-1 / ratio], np.arange(2, firms + 1)])


def _maximise(
    x: Array, cost_sign: Array, known: bool, starts: list[Array]
) -> tuple[Array, float, bool]:
    """Shares on the simplex, with a cost that is `known` or not negative: a linear constraint."""
    firms, kind = starts[0].size, "eq" if known else "ineq"

    def objective(shares: Array) -> tuple[float, Array]:
        log_pdf, gradient = _scores(x, np.maximum(shares, 1e-12), each=False)
        return -log_pdf.mean(), -gradient[0] / x.size

    fits = [
        minimize(
            objective,
            start,
            jac=True,
            method="SLSQP",
            bounds=[(_LEAST_FIRST, 1 - _LEAST_FIRST)] + [(0, 1)] * (firms - 1),
            constraints=[
                {"type": "eq", "fun": lambda q: q.sum() - 1, "jac": np.ones_like},
                {"type": kind, "fun": lambda q: cost_sign @ q, "jac": lambda q: cost_sign},
            ],
            options={"maxiter": 500, "ftol": 1e-7 / x.size},
        )
        for start in starts
    ]
    best = min(fits, key=lambda fit: (not fit.success, np.nan_to_num(fit.fun, nan=np.inf)))
    shares = np.where(best.x < _ZERO, 0, best.x)
    return shares / shares.sum(), -best.fun * x.size, bool(best.success)


def _covariance(x: Array, shares: Array, constraints: list[Array]) -> Array:
    """The inverse outer product of scores, over all shares, whether zero or not.

    Neighbouring shares are nearly collinear. Adding 4 to the information keeps it invertible
    and caps a standard error at one half, the most that a share can have.
    """
    plane = null_space([np.ones(shares.size), *constraints])
    scores = _scores(x, np.maximum(shares, 1e-12), each=True)[1] @ plane
    return plane @ np.linalg.solve(scores.T @ scores + 4 * np.eye(plane.shape[1]), plane.T)


def _cost_error(shares: Array, covariance: Array, prices: int) -> float:
    """In widths: the delta method, plus the gap between the support's end and the lowest price."""
    ratio, k = cost_ratio(shares), np.arange(2, shares.size + 1)
    slope = np.concatenate([[1], -ratio * k]) * ratio / shares[0]
    gap = (
        np.exp(-unit_law(np.zeros(1), np.zeros(1, dtype=np.int64), floats(shares[None]))[1][0])
        / prices
    )
    return float(np.sqrt(slope @ covariance @ slope + 2 * gap**2))


def _starts(firms: int, count: int, rng: np.random.Generator) -> list[Array]:
    """Most consumers see few prices or all, so starts put their mass there."""
    pattern = 1 / np.arange(1, firms + 1) ** 2
    pattern[-1] += 0.3
    draws = [pattern] + [pattern * np.exp(rng.normal(0, 1.5, firms)) for _ in range(count - 1)]
    return [draw / draw.sum() for draw in draws]


def estimate_markets(
    sample: Sample, starts: int, rng: np.random.Generator, near: Array | None = None
) -> MarketLikelihood:
    count, lowest, width = len(sample.prices), sample.lowest, sample.width
    shares, errors, cutoffs = np.zeros((3, count, sample.firms.max()))
    rows, points, ratios = [], [], sample.known_ratio
    for m, firms in enumerate(sample.firms):
        x, guesses = sample.interior(m), _starts(firms, starts, rng)
        if near is not None:
            guesses[-1] = 0.95 * near[m, :firms] + 0.05 / firms
        known = bool(np.isfinite(ratios[m]))
        cost_sign = _cost_sign(ratios[m] if known else lowest[m] / width[m], firms)
        q, log_likelihood, converged = _maximise(x, cost_sign, known, guesses)
        covariance = _covariance(x, q, [cost_sign] * known)
        shares[m, :firms], errors[m, :firms] = q, np.sqrt(np.diag(covariance))
        cutoffs[m, : firms - 1] = width[m] * cutoffs_per_width(q)
        points.append(cutoff_points(sample.labels[m], q, cutoffs[m, : firms - 1], covariance))
        rows.append(
            {
                "marginal_cost_se": 0.0 if known else width[m] * _cost_error(q, covariance, x.size),
                "log_likelihood": log_likelihood - x.size * np.log(width[m]),
                "converged": converged,
                "zero_shares": int((q == 0).sum()),
                "cost_on_boundary": bool(
                    width[m] * cost_ratio(q) > lowest[m] * (1 - 1e-5) or q[0] < 2 * _LEAST_FIRST
                ),
            }
        )
    facts = pd.DataFrame(rows, index=sample.labels)
    estimates = sample.state(shares, cutoffs).assign(
        {
            "search_share_se": (("market", "quotes"), errors),
            **{name: ("market", facts[name].to_numpy()) for name in facts},
        }
    )
    notes = list(sample.notes)
    for flags, words in (
        (~facts["converged"], "No start converged"),
        (
            facts["zero_shares"] > 0,
            "Some shares are zero, a boundary at which standard errors are only a guide,",
        ),
        (facts["cost_on_boundary"], "Marginal cost is on a boundary (zero, or the lowest price)"),
    ):
        if flags.any():
            notes.append(
                f"{words} in {counted(flags.sum(), 'market')}: {listed(facts.index[flags])}."
            )
    return MarketLikelihood(
        label="MLE",
        converged=bool(facts["converged"].all()),
        on_boundary=bool((facts["zero_shares"] > 0).any() or facts["cost_on_boundary"].any()),
        notes=tuple(notes),
        points=pd.concat(points, ignore_index=True),
        estimates=estimates,
        sample=sample,
    )


def mle(
    data: PriceData,
    *,
    firms: int | str | None = None,
    marginal_cost: float | str | tuple[Any, Any] | None = None,
    other_costs: float | tuple[float, float] | None = None,
    starts: int = 5,
    outliers: str = "keep",
    seed: int | None = 0,
) -> MarketLikelihood:
    """Estimate each market's search shares, marginal cost and points of G on its own.

    The lowest and highest price estimate the support, so a stray price moves everything.

    Parameters
    ----------
    data : PriceData
    firms : int or str, optional
        A number or a column. By default each market's count of sellers.
    marginal_cost, other_costs : optional
        A known cost, as for `NonsequentialSearch`. Its mean is taken as exact.
    starts : int, default 5
        From how many points the likelihood is maximised.
    outliers : {"keep", "drop"}, default "keep"
        Whether to use the prices that `read_prices` lists as far out.
    seed : int or None, default 0

    Returns
    -------
    MarketLikelihood
        An `Estimate` with `estimates`, `markets`, `points`, `series()` and `average()`.

    Examples
    --------
    >>> data, truth = bs.nonsequential.simulate(valuation=[200, 400], firms=4, prices=80, seed=1)
    >>> points = bs.nonsequential.mle(data, firms=4).points
    """
    rng = np.random.default_rng(resolve_seed(seed))
    sample = Sample.of(data, firms, outliers, marginal_cost, other_costs)
    return estimate_markets(sample, whole_number("starts", starts, 1), rng).announced()
