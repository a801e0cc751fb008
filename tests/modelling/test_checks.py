import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayessearch as bs
from bayessearch.reporting import checks
from bayessearch.results.curves import band
from bayessearch.results.predictive import Panel, empirical_cdfs
from tests import stored
from tests.monte_carlo import FALSE_ALARM


def test_simultaneous_band_holds_whole_curves():
    curves = np.random.default_rng(0).normal(size=(4000, 30)).cumsum(axis=1)

    def held(**options):
        low, high = band(curves, 0.9, **options)
        return ((curves >= low) & (curves <= high)).all(axis=1).mean()

    assert 0.9 <= held(simultaneous=True) < 0.91
    assert held() < 0.7


def test_p_values_are_uniform_under_the_model_and_small_otherwise():
    rng = np.random.default_rng(0)
    samples = [(rng.normal(3 * (i == 0), size=30), rng.normal(size=(200, 30))) for i in range(501)]
    first, *rest = (Panel.of(empirical_cdfs(*each, 0, None), 0.9).p_value for each in samples)
    assert first < 0.01
    assert stats.kstest(rest, "uniform").pvalue > FALSE_ALARM


def test_unconverged_chains_are_flagged_everywhere(small_design, tmp_path):
    model = bs.NonsequentialSearch(small_design[0], firms="firms")
    with pytest.warns(bs.ConvergenceWarning, match="Raise draws"):
        fit = model.sample(draws=20, tune=50, chains=2, seed=0, progress=False)
    assert repr(fit).startswith("NOT CONVERGED")
    assert fit.summary()["note"].str.contains("converge", case=False).all()
    for ax in (fit.plot_search_cost(), fit.plot_margins(), fit.plot_search_shares()):
        assert "did not converge" in ax.get_title()
    assert "did not converge" in fit.check_prices().plot()[0].figure.get_suptitle()
    assert "NOT CONVERGED" in fit.report(tmp_path / "report.html").read_text()


def test_a_misfit_is_said_at_the_top_of_the_report(tmp_path):
    small_fit = stored.few("nonsequential", 100)

    def top(fit):
        return fit.report(tmp_path / "report.html").read_text().split("<h2>")[0]

    shifted = small_fit.draws.assign(first_cutoff=small_fit.draws["first_cutoff"] * 2)
    assert "does not describe these data" in top(
        small_fit.model.make_fit(shifted, small_fit.stats, small_fit.run)
    )
    assert "does not describe" not in top(small_fit)


@pytest.mark.parametrize(
    ("p_values", "words", "is_misfit"),
    [
        ([0.5] * 40, "consistent with the model", False),
        ([0.03] * 2 + [0.5] * 38, "in 2 of 40 towns: 0, 1.", False),
        ([0.001, 0.03] + [0.5] * 38, "could be chance, but in 0 hardly any", False),
        ([0.03] * 5 + [0.5] * 35, "more than chance explains", True),
        ([0.001, 0.5, 0.5], "more than chance explains", True),
        ([0.001], "(p below 0.05). That is more than chance explains", True),
    ],
)
def test_the_verdict_tells_a_few_gross_misfits_from_many(p_values, words, is_misfit):
    table = pd.DataFrame({"market": range(len(p_values)), "p_value": p_values})
    judged = checks.Judged(checks.Check(table, {}, 0.95, "", ("", "")), "prices", "towns")
    assert words in str(judged) and judged.is_misfit == is_misfit
