"""The scripts in models/ recover what they simulate, under nutpie's own bridge."""

import pytest

from models import margin_prior, market_covariates, own_family

pytestmark = pytest.mark.slow


def test_own_family():
    assert own_family.main(draws=300) == pytest.approx(
        {"shoppers": 0.2, "median": 10, "sd": 0.7}, rel=0.35
    )


def test_the_effect_of_a_covariate_is_found():
    effect = market_covariates.main(draws=150).posterior["effect"]
    assert effect.std() < 0.2
    assert abs(effect.mean() - 0.6) < 3 * effect.std()


def test_an_outside_margin_fixes_the_share_who_see_one_price():
    trace, true = margin_prior.main(draws=150)
    share = trace.posterior["see_one_price"]
    assert share.std() < 0.03
    assert abs(share.mean() - true) < 3 * share.std()
