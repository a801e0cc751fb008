"""The law of a listed price.

With e = marginal cost plus click cost, m = loyals a firm for each shopper and z the chance
that no rival lists, equal profit gives the chance that no rival lists below p:
y = ((v - p) m + z (v - e)) / (p - e). Then F = (1 - y^(1/(N-1))) / alpha.
"""

import numpy as np

from bayessearch.numerics.jit import Array, kernel


@kernel
def listed_law(
    price: Array, valuation: Array, cost: Array, loyals: Array, alone: Array, firms: Array
) -> tuple[Array, Array]:
    """The CDF and the log density. Every argument has one entry a price."""
    cdf, log_pdf = np.empty(price.size), np.empty(price.size)
    for i in range(price.size):
        forgone = (valuation[i] - price[i]) * loyals[i] + alone[i] * (valuation[i] - cost[i])
        margin = price[i] - cost[i]
        if price[i] > valuation[i] or forgone > margin * (1 + 1e-12):
            cdf[i], log_pdf[i] = (1.0 if price[i] > valuation[i] else 0.0), -np.inf
            continue
        rivals = firms[i] - 1
        listing = -np.expm1(np.log(alone[i]) / rivals)
        log_above = np.log(forgone / margin) / rivals
        cdf[i] = (
            min(max(-np.expm1(log_above) / listing, 0.0), 1.0) + 0 * log_above
        )  # passes on a NaN
        log_pdf[i] = log_above + np.log((loyals[i] / forgone + 1 / margin) / (rivals * listing))
    return cdf, log_pdf


@kernel
def listed_law_pullback(
    price: Array,
    valuation: Array,
    cost: Array,
    loyals: Array,
    alone: Array,
    firms: Array,
    cdf: Array,
    log_pdf: Array,
    cdf_bar: Array,
    log_pdf_bar: Array,
) -> tuple[Array, Array, Array, Array, Array]:
    bars = np.zeros((5, price.size))
    for i in range(price.size):
        if log_pdf[i] == -np.inf:
            continue
        forgone = (valuation[i] - price[i]) * loyals[i] + alone[i] * (valuation[i] - cost[i])
        margin, rivals = price[i] - cost[i], firms[i] - 1
        listing = -np.expm1(np.log(alone[i]) / rivals)
        log_y_bar = (log_pdf_bar[i] - cdf_bar[i] * (1 / listing - cdf[i])) / rivals
        listing_bar = -(cdf_bar[i] * cdf[i] + log_pdf_bar[i]) / listing
        hazard_bar = log_pdf_bar[i] / (loyals[i] / forgone + 1 / margin)
        forgone_bar = (log_y_bar - hazard_bar * loyals[i] / forgone) / forgone
        margin_bar = -(log_y_bar + hazard_bar / margin) / margin
        bars[0, i] = margin_bar - forgone_bar * loyals[i]
        bars[1, i] = forgone_bar * (loyals[i] + alone[i])
        bars[2, i] = -forgone_bar * alone[i] - margin_bar
        bars[3, i] = forgone_bar * (valuation[i] - price[i]) + hazard_bar / forgone
        bars[4, i] = forgone_bar * (valuation[i] - cost[i]) - listing_bar * (1 - listing) / (
            rivals * alone[i]
        )
    return bars[0].copy(), bars[1].copy(), bars[2].copy(), bars[3].copy(), bars[4].copy()
