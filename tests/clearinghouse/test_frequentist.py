import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import bayessearch as bs
from bayessearch.clearinghouse import naive, simulate, two_step
from bayessearch.clearinghouse.frequentist.first_step import decompose


@pytest.mark.parametrize("constrained", [False, True])
def test_decomposition_is_exact_in_the_population(constrained):
    firms = np.arange(2, 7)
    matrix = binom.pmf(firms[:, None], firms, 0.6)
    matrix /= matrix.sum(axis=0)
    by_instrument = np.random.default_rng(0).dirichlet(np.ones(25)).reshape(5, 5)
    means = np.diag([9.0, 8, 6.5, 6, 4])
    assert decompose(
        matrix @ by_instrument, matrix @ means @ by_instrument, constrained, 1, 10
    ) == pytest.approx(matrix, abs=1e-5)


@pytest.mark.parametrize(("chances", "listing_fee"), [([0.25, 0.75], 80), ([0.7, 0.3], 120)])
def test_two_step_recovers_a_design_with_a_strong_instrument(chances, listing_fee):
    """A high fee sets the two price laws apart, which makes the instrument strong.

    The two sets of chances differ by far more than the tolerance, so no constant passes.
    """
    design = {"firms": [2, 3], "firms_probability": chances, "loyals": 200, "click_fee": 0}
    data, truth = simulate(dates=20_000, listing_fee=listing_fee, **design, seed=1)
    found = two_step(data, max_firms=3)
    alpha = truth.equilibria[3].listing_probability
    assert found.listings_matrix().sel(listings=3, firms=3) == pytest.approx(
        alpha**3 / binom.sf(1, 3, alpha), abs=0.05
    )
    assert found.firms_probability.data == pytest.approx(chances, abs=0.1)
    assert found.goodness_of_fit()["largest_gap"].max() < 0.15


def test_naive_is_right_when_every_firm_lists():
    data, truth = simulate(dates=4000, firms=[2, 3], listing_fee=1e-12, click_fee=0, seed=1)
    found = naive(data).primitives
    assert found.marginal_cost == pytest.approx(86.34, abs=20)
    assert found.shopper_share == pytest.approx(truth.primitives.shopper_share, abs=0.03)


def test_bootstrap_gives_errors_and_a_goodness_of_fit_band():
    found = two_step(simulate(dates=600, firms=[2, 3, 4], seed=2)[0], click_fee=0.2, starts=1)
    again = found.bootstrap(8, seed=0, workers=1, progress=False)
    assert again.summary().set_index("quantity").loc["marginal cost", "se"] > 0
    assert found.goodness_of_fit(again)["share_in_95_band"].mean() > 0.5
    assert len(found.plot_goodness_of_fit(again)) == 3


def test_a_failed_rank_condition_is_named():
    frame = pd.DataFrame(
        {"t": np.repeat(np.arange(40), 4), "p": np.random.default_rng(0).uniform(1, 2, 160)}
    )
    with pytest.raises(bs.InputError, match="rank condition fails.*rank 1, not 3"):
        two_step(bs.read_prices(frame, price="p", period="t"))
