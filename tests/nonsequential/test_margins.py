"""What is known of costs and margins, and what is shown when nothing is."""

import re

import numpy as np
import pandas as pd
import pytest

import bayessearch as bs
from bayessearch.cli.arguments import make_parser
from bayessearch.cli.fitting import model_from_file
from bayessearch.nonsequential.report import assumed_margins
from bayessearch.sampling.compiled import CompiledModel
from tests import stored
from tests.designs import STATED_MARGIN, with_costs


def test_a_market_s_cost_is_its_sellers_mean_with_its_sampling_error(small_design):
    data, rng = small_design[0], np.random.default_rng(0)
    costs = pd.Series(rng.normal(45, 8, len(data)))
    costs[(data.frame["market"] == data.markets[1]) | (costs.index % 4 > 0)] = np.nan
    model = bs.NonsequentialSearch(
        with_costs(data, costs), firms="firms", marginal_cost="paid", other_costs=(5, 1)
    )
    by_market = costs.groupby(data.frame["market"])
    known = model.known_cost
    assert known.mean == pytest.approx(by_market.mean().to_numpy() + 5, nan_ok=True)
    assert known.sd[known.known] == pytest.approx(by_market.sem().dropna().to_numpy(), rel=0.1)
    assert "in the 1 market without a record" in repr(model)


def test_markets_with_costs_inform_those_without(small_fit):
    fit = stored.fit("some-costs")
    informed, alone = (each.draws["marginal_cost"][..., -1] for each in (fit, small_fit))
    assert informed.std() < 0.6 * alone.std()
    assert abs(informed.mean() - 50) < 3 * informed.std()
    assert not fit.warnings()
    assert "hardly determine" not in repr(fit)


def test_a_contradicted_cost_names_its_market():
    fit = stored.fit("wrong-cost")
    assert re.search("WARNING: The prices contradict the known cost in .*market 1", repr(fit))


def test_a_price_that_was_rounded_down_to_the_cost_does_not_refute_it():
    prices = {"a": [50, 59, 69, 70, 75], "b": [60, 65, 79, 80, 85], "c": [62, 70, 79, 85, 90]}
    frame = pd.DataFrame(prices).melt(var_name="market", value_name="price")
    data = bs.read_prices(frame, price="price", market="market")
    accepted = CompiledModel(bs.NonsequentialSearch(data, marginal_cost=50).graph)
    assert np.isfinite(accepted(accepted.start)[0])
    with pytest.raises(bs.InputError, match=r"not below the prices of a\."):
        bs.NonsequentialSearch(data, marginal_cost=50, price_error="exact")
    with pytest.raises(bs.InputError, match=r"not below the prices of a, b\."):
        bs.NonsequentialSearch(data, marginal_cost=61)
    costs = frame["market"].map({"a": 70, "b": 50, "c": 50})
    with pytest.raises(bs.InputError, match=r"not below the prices of a\."):
        bs.NonsequentialSearch(with_costs(data, costs), marginal_cost="paid")


def test_a_stated_margin_holds(small_fit):
    """The range is to one side of what prices alone give. Four markets' own scales widen it."""
    assert STATED_MARGIN[1] < small_fit.average_margin().median()
    fit = stored.fit("stated-margin")
    prices, costs = fit.model.markets.prices, fit.draws["marginal_cost"].data
    average = (1 - costs[..., fit.model.markets.index] / prices).mean(axis=-1)
    assert fit.average_margin().data == pytest.approx(average, abs=0.002)
    assert np.median(average) == pytest.approx(np.mean(STATED_MARGIN), abs=0.01)
    assert np.ptp(STATED_MARGIN) / 4 < average.std() < small_fit.average_margin().std() / 2


def test_the_profile_comes_before_any_margin(small_fit):
    text = repr(small_fit).removeprefix(str(small_fit.verdict()))  # which gives no figures
    assert text.index("hardly determine") < text.index("margin on the price paid")
    rows = small_fit.margin_profile(sample=False).table.dropna()
    assert len(rows) > 1 and rows["margin"].is_monotonic_increasing


@pytest.mark.slow
def test_short_runs_fill_the_profile(small_fit):
    small_fit = small_fit.model.make_fit(small_fit.draws, small_fit.stats, small_fit.run)
    table = small_fit.margin_profile(progress=False).table
    assert table["support"].max() == 1
    for name in ("margin", "share who see one price"):
        assert table[name].is_monotonic_increasing
    best = table.loc[table["support"].idxmax(), "margin"]
    assert abs(best - small_fit.average_margin().mean()) < 3 * small_fit.average_margin().std()
    assert len(small_fit.margin_profile().plot()) == 3


@pytest.mark.parametrize(("ratio", "warns"), [(0.002, True), (0.02, False), (4, False), (8, True)])
def test_a_margin_beyond_the_profile_is_warned_of(small_fit, ratio, warns):
    level, score = small_fit.model.costs.level, small_fit.draws["ratio_score"]
    score = score - score.median() + (np.log(ratio) - level.log_median) / level.log_sd
    draws = small_fit.draws.assign(ratio_score=score)
    fit = small_fit.model.make_fit(draws, small_fit.stats, small_fit.run)
    assert any(f"margin to {ratio} times their range" in each for each in fit.warnings()) == warns


@pytest.mark.parametrize("progress", [True, False])
def test_the_report_shows_the_profile_s_progress_if_sampling_did(small_fit, progress, capsys):
    assert small_fit.run["progress"] is False
    fit = small_fit.model.make_fit(
        small_fit.draws, small_fit.stats, small_fit.run | {"progress": progress}
    )
    assumed_margins(fit)
    assert ("Margin profile" in capsys.readouterr().err) == progress


def test_prior_sensitivity_tells_what_the_data_decide(small_fit):
    table = small_fit.prior_sensitivity()
    assert table[["quantity", "at"]].equals(small_fit.summary()[["quantity", "at"]])
    margins = table[table["quantity"] == "margin on the price paid"]
    assert margins["likelihood"].mean() > max(margins["prior"].mean(), 0.05)
    # There are no strays, so the prior on their share matters.
    assert table.set_index("quantity")["prior"]["share of stray prices"] > 0.05


def test_the_data_decide_ends_that_are_sampled():
    table = stored.fit("exact").prior_sensitivity()
    # One market's figure has a Monte Carlo error near the threshold of 0.05, so they are averaged.
    for name in ("lowest price", "valuation"):
        ends = table[table["quantity"] == name]
        assert (ends["likelihood"] > ends["prior"]).all()
        assert ends["likelihood"].mean() > 3 * ends["prior"].mean()
    assert table.loc[table["quantity"] == "lowest price", "verdict"].mode()[0] == "the data decide"


@pytest.mark.parametrize("model", ["nonsequential", "dynamic"])
def test_the_flags(model, tmp_path):
    data = bs.dynamic.simulate(periods=4, firms=5, seed=1)[0]
    data.frame.to_csv(tmp_path / "p.csv")
    flags = f"fit {model} {tmp_path / 'p.csv'} --price price --period period --firms 5 --out out "
    flags += "--marginal-cost 1 --marginal-cost-sd 1 --other-costs 0.5:0.1 --margin 0.2:0.9"
    made = model_from_file(make_parser(flags.split()).parse_args(flags.split()))
    assert (made.options["other_costs"], made.options["margin"]) == ((0.5, 0.1), (0.2, 0.9))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"margin": (5, 12)}, "share of the price"),
        ({"margin": (0.2, 0.1)}, "low below high"),
        ({"margin": 0.1}, r"must be \(low, high\)"),
        ({"other_costs": (1, 1)}, "give marginal_cost too"),
        ({"marginal_cost": "paid"}, "blank in every market"),
        ({"margin_prior": "implied"}, "is for a parametric family"),
    ],
)
def test_bad_options(small_design, options, message):
    with pytest.raises(bs.InputError, match=message):
        bs.NonsequentialSearch(with_costs(small_design[0], np.nan), firms="firms", **options)
