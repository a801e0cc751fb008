import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayessearch as bs
from bayessearch.cli import main
from bayessearch.dynamic import add_sellers, bounds, entry_effects, nls, simulate
from tests import designs, stored


@pytest.fixture(scope="module")
def design():
    return designs.dynamic()


@pytest.fixture(scope="module")
def fit():
    return stored.fit("dynamic")


def test_each_period_is_recovered_and_every_draw_obeys_its_bounds(fit, design):
    costs = np.geomspace(*fit.identified_range, 6)
    periods = fit.period_cost_cdf(costs)
    errors = (
        periods.mean(("chain", "draw")).data - design[1].evolution.cdf(costs).data
    ) / periods.std(("chain", "draw")).data
    assert fit.converged and np.abs(errors).max() < 4
    prior = fit.model.sample_prior(200, seed=0).period_cost_cdf(costs)
    assert periods.std(("chain", "draw")).mean() < 0.75 * prior.std(("chain", "draw")).mean()
    # The level of G is weakly identified, but the cutoffs are not.
    cutoffs, true = fit.draws["cutoff"], [each.cutoffs for each in design[1].equilibria.values()]
    assert cutoffs.mean(("chain", "draw")).data == pytest.approx(np.array(true), rel=0.25)
    grid = fit.model.search_cost.grid.costs
    limits, population = (
        fit.bounds(grid, draws=400),
        fit.search_cost_cdf(grid).data.reshape(1, -1, grid.size)[:, fit.positions(400)],
    )
    assert (limits["lower"] <= population + 1e-6).all() and (
        population <= limits["upper"] + 1e-6
    ).all()
    assert (fit.purchase_policy(costs).diff("cost") < 0).all()
    bias = fit.selection_bias()["bias"].dropna()
    assert len(bias) >= 3 and (bias > 0).all()
    assert fit.consumer_types().groupby("period")["mean"].sum().values == pytest.approx(1)
    assert fit.idata.posterior["search_share"].dims == ("chain", "draw", "period", "quotes")


def test_counterfactuals(fit):
    shifted = fit.shift_population(1.5, draws=50)
    assert (shifted.query("period == '1'")["change"] == 0).all()
    assert (shifted.query("period == '12'")["change"] < 0).all()
    one, every = (
        fit.counterfactual(search_cost_scale=0.9, draws=10, **where).table
        for where in ({"market": 7}, {})
    )
    assert one.query("at == '7'")["change"].values == pytest.approx(
        every.query("at == '7'")["change"].values
    )
    assert fit.counterfactual(draws=5).table["change"].abs().max() < 1e-5


def panel(days):
    prices = np.random.default_rng(0).uniform(1, 2, 8 * len(days))
    return bs.read_prices(
        pd.DataFrame({"day": np.repeat(days, 8), "p": prices}), price="p", period="day"
    )


def test_periods_sort_in_time_and_no_bound_crosses_a_gap():
    found = bounds(panel(["10", "9", "8", "13", "14"]), firms=3)
    assert found.adjacent(0.1)["period"].values.tolist() == ["9", "10", "14"]
    assert "1 gap between periods, across which no bound is formed: 10 to 13." in found.notes
    months = bs.DynamicSearch(
        panel(["01/13/2027", "12/13/2026", "02/13/2027", "03/13/2027", "06/13/2027"])
    )
    assert months.panel.step.tolist() == [0, 1, 2, 3, 6]


def test_a_thin_period_is_reported_and_leaves_a_gap():
    frame = panel([1, 2, 3, 4]).frame.drop(range(8, 15))
    model = bs.DynamicSearch(bs.read_prices(frame, price="price", period="period"))
    assert model.panel.step.tolist() == [0, 2, 3]
    assert any("fewer than 3 prices (1 price): 2" in note for note in model.notes)


@pytest.mark.parametrize(
    ("days", "message"), [([1], "at least two periods"), (["early", "late"], "give no order")]
)
def test_bad_periods(days, message):
    with pytest.raises(bs.InputError, match=message):
        bs.DynamicSearch(panel(days))


def test_large_periods_give_valid_bounds_and_nls_finds_the_population():
    population = stats.expon(scale=12)
    policies = [lambda c: c < 7, 1.0, lambda c: c < 7, 1.0]
    data, _ = simulate(
        population,
        policies,
        start_cdf=stats.expon(scale=8),
        periods=5,
        prices=30_000,
        firms=3,
        seed=0,
    )
    found = bounds(data, firms=3, monotone=True)
    costs = found.static.points["cutoff"].quantile([0.4, 0.5, 0.6]).values
    assert (found.lower_cdf(costs) < population.cdf(costs) + 0.05).all()
    assert (found.upper_cdf(costs) > population.cdf(costs) - 0.05).all()
    assert (found.upper_cdf(costs) - found.lower_cdf(costs)).min() < 0.3
    for family in ("exponential", "mixture", stats.gamma):
        assert nls(found, family=family).search_cost_cdf(costs).data == pytest.approx(
            population.cdf(costs), abs=0.12
        )


def test_crossing_is_reported_and_the_bootstrap_gives_bands(design):
    found = bounds(design[0], firms=5, monotone=True)
    first = found.crossings.iloc[0]
    middle = np.sqrt(first["from_cost"] * first["to_cost"])
    assert found.lower_cdf(middle) > found.upper_cdf(middle)
    assert "The bounds cross" in repr(found)
    band = found.bootstrap(5, seed=0, workers=1, progress=False).band([3], curve="lower_cdf")
    assert band["lower_95"].item() < band["upper_95"].item()


def test_adding_sellers(design):
    frame = design[0].frame.query("period <= 4").assign(kind=["a", "b"] * 120)
    data = bs.read_prices(frame, price="price", period="period")
    added = add_sellers(data, "kind", "b", rule="max", count=2, jitter=0).frame[240:]
    assert (
        added["price"].tolist()
        == 2 * frame.query("kind == 'b'").groupby("period")["price"].max().tolist()
    )
    effects = entry_effects(data, "kind", firms=3, family="exponential")
    assert len(effects) == 6
    assert (
        effects["median"].values == pytest.approx(effects["mean"].values)
        and effects["mean"].abs().max() > 0
    )


def test_command_line(design, tmp_path):
    design[0].frame.assign(kind=["a", "b"] * 360).to_csv(tmp_path / "p.csv", index=False)
    flags = "--price price --period period --firms 5 --policy decreasing --quality kind --compare"
    quick = "--draws 20 --tune 50 --chains 2 --seed 1 --no-progress"
    assert (
        main(
            [
                "fit",
                "dynamic",
                str(tmp_path / "p.csv"),
                "--out",
                str(tmp_path),
                *f"{flags} {quick}".split(),
            ]
        )
        == 0
    )
    assert (
        pd.read_csv(tmp_path / "comparison.csv")[["bounds average", "NLS", "static"]][2:7]
        .notna()
        .all(axis=None)
    )
    assert "the prior decides" in (tmp_path / "report.html").read_text()
    assert bs.load(tmp_path / "fit.nc").model.options["policy"] == "decreasing"
