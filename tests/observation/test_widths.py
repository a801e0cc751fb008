import numpy as np
import pytest
from scipy import stats

from bayessearch.observation import widths
from bayessearch.results.curves import band
from tests import designs, stored


def test_the_ends_are_even_in_location_and_normal_in_log_width():
    rng = np.random.default_rng(0)
    below, above, typical = rng.lognormal(size=(3, 50))
    scores = rng.normal(size=(2, 50))
    sd = np.hypot(widths.SD_FLOOR, widths.SD_MEDIAN * np.exp(widths.SD_SD * scores[1]))
    expected = stats.lognorm(sd, scale=np.exp(typical + widths.MEAN_SD * scores[0]))
    density = widths.log_factor(below, above, typical, scores, np) - np.log(below * above)
    assert density + typical == pytest.approx(
        expected.logpdf(below + above) + np.log(2 * np.pi) / 2
    )


def test_many_small_markets_do_not_pass_for_shoppers_and_noise():
    fit, truth = stored.fit("many-small"), designs.many_small()[1]
    search_cost = truth.search_cost
    cutoffs = truth.equilibria["market 20"].cutoffs
    low, high = band(fit.search_cost_cdf(cutoffs).data.reshape(-1, cutoffs.size), 0.99)
    assert ((low < search_cost.cdf(cutoffs)) & (search_cost.cdf(cutoffs) < high)).all()
    assert fit.draws["search_dispersion"].median() > 0.95
