from itertools import product

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.stats import binom, chi2

import bayessearch as bs
from bayessearch.clearinghouse import firms_prior, simulate, solve
from bayessearch.cli import main
from tests import designs, stored
from tests.stated import stated_fit


@pytest.fixture(scope="module")
def design():
    return designs.clearinghouse()


@pytest.fixture(scope="module")
def fit():
    return stored.fit("clearinghouse")


def fit_at(model, equilibrium, chances):
    return stated_fit(model, **vars(equilibrium.primitives), firms_probability=chances)


@pytest.mark.parametrize("empty", ["unrecorded", 2])
def test_likelihood_equals_enumeration_and_ignores_the_scale(reference, empty):
    paper, chances = reference["clearinghouse"]["two_step"], {2: 0.2, 3: 0.5, 4: 0.3}
    listed = {1: [300.0], 2: [280.0, 440.0], 3: [260.0, 350.0, 351.0]}
    data = bs.read_prices(
        pd.DataFrame([(t, p) for t in listed for p in listed[t]], columns=["t", "p"]),
        price="p",
        period="t",
    )
    model = bs.Clearinghouse(
        data, click_fee=0.2, max_firms=4, price_error="exact", empty_dates=empty, bins=1000, tick=1
    )
    laws = {n: solve(**paper, firms=n) for n in chances}
    dates = [*listed.values(), *([] if empty == "unrecorded" else [[], []])]

    def joint(prices, n):
        in_bins = [laws[n].cdf(p + 0.5) - laws[n].cdf(p - 0.5) for p in prices]
        return (
            chances[n] * binom.pmf(len(prices), n, laws[n].listing_probability) * np.prod(in_bins)
        )

    total = sum(
        np.prod(list(map(joint, dates, firms))) for firms in product(chances, repeat=len(dates))
    )
    if empty == "unrecorded":
        total /= (1 - sum(joint([], n) for n in chances)) ** 3
    scaled = {**paper, **{name: 10 * paper[name] for name in ("listing_fee", "loyals", "shoppers")}}
    for equilibrium in (laws[2], solve(**scaled, firms=2)):
        assert fit_at(
            model, equilibrium, list(chances.values())
        ).log_likelihood().sum() == pytest.approx(np.log(total))


def test_fit_recovers_the_truth(fit, design):
    """The paper's design, and `max_firms` is not given."""
    assert fit.diagnostics().ok and not fit.warnings()
    table = bs.compare(fit, design[1], level=0.99).set_index("quantity")
    rows = table.loc[["valuation", "shopper share", "mean number of firms"]]
    assert ((rows["lower_99"] < rows["truth"]) & (rows["truth"] < rows["upper_99"])).all()
    assert ((rows["upper_99"] - rows["lower_99"]) / rows["truth"] < [0.02, 0.2, 0.5]).all()
    # Only the sum of marginal cost and click fees is identified.
    cost, true = (
        each.marginal_cost + each.click_cost for each in (fit.primitives, design[1].primitives)
    )
    assert abs(cost.mean() - true) < 3 * cost.std() < 0.2 * true / fit.model.pooled_power**0.5
    assert "shoppers" not in table.index and "profit" not in set(fit.market_structure()["quantity"])
    assert fit.listings_matrix().sum("listings").data == pytest.approx(1)
    assert fit.check_prices(draws=200).table["p_value"].min() > 0.01
    assert fit.check_listings(draws=200).table["p_value"].item() > 0.01


def test_each_date_s_firms_are_found_as_well_as_the_true_parameters_allow(fit, design):
    truth, chances = (
        design[1],
        design[1].firms_probability.reindex(firms=fit.model.firms, fill_value=1e-12),
    )
    exact = fit.model.with_options(price_error="exact")
    ours, best = (
        fit.firms_posterior(100),
        fit_at(exact, truth.equilibria[2], chances).firms_posterior(),
    )
    true = truth.firms[ours["date"].astype(int) - 1]
    ours, best = (
        np.corrcoef((each * each["firms"]).sum("firms"), true)[0, 1] for each in (ours, best)
    )
    assert ours > best - 0.02 > 0.6


def test_a_few_separate_numbers_of_firms_are_found():
    fit, truth = stored.fit("separate-firms"), designs.separate_firms()[1]
    chances, share = (
        fit.draws["firms_probability"].mean(("chain", "draw")),
        fit.primitives.shopper_share,
    )
    assert chances.sel(firms=slice(13, None)).sum() < 0.1
    assert abs(share.mean() - truth.primitives.shopper_share) < 3 * share.std() < 0.05


def test_each_start_favours_one_number_of_firms():
    firms = np.arange(2, 7)
    with pm.Model(coords={"firms": firms}) as graph:
        chances = firms_prior.chances(firms, 5)
    starts = firms_prior.favouring_each(firms)
    found = [
        chances.eval({graph["firms_score"]: each, graph["end_score"]: 1.0}, mode="FAST_COMPILE")
        for each in starts
    ]
    assert np.array(found) == pytest.approx(np.eye(5), abs=0.01)


def test_a_heap_does_not_draw_the_valuation_to_itself():
    valuation, grids = 2357, [(10, 0, 0.5), (50, 0, 0.25), (50, -10, 0.25)]
    costs = {"marginal_cost": 1000, "listing_fee": 1, "conversion": 0.1, "click_fee": 0}
    data, truth = simulate(
        dates=800,
        firms=[9],
        valuation=valuation,
        **costs,
        shoppers=1,
        loyals=1,
        grids=grids,
        seed=1,
    )
    model = bs.Clearinghouse(data, max_firms=9, grids=grids)
    given = {"noise": 1e-4, "stray_share": 1e-4, "firms_probability": np.eye(8)[-1] + 1e-9}
    given |= vars(truth.primitives)
    tried = valuation + np.arange(-10, 11)
    heights = [stated_fit(model, **given | {"valuation": v}).log_likelihood().sum() for v in tried]
    assert max(heights) - heights[10] < chi2.ppf(0.99, 1) / 2


def test_tables_v_and_vi_for_draws(reference, design):
    paper = reference["clearinghouse"]
    model = bs.Clearinghouse(design[0], click_fee=0.2, max_firms=15, listing_fee=4.82)
    known = fit_at(model, solve(**paper["two_step"], firms=2), np.full(14, 1 / 14))
    levels, mergers = (
        table.pivot(index="firms", columns="quantity", values="mean")
        for table in (known.market_structure(), known.mergers())
    )
    assert levels["profit"].values == pytest.approx(np.array(paper["table_v"])[:, -1], abs=0.01)
    table_vi = [
        [23.61, 29.47, 22.96, 29.45, 25.10],
        [0.43, 7.00, -3.19, 6.89, -0.05],
        [1.05, 1.87, -0.46, 1.80, -0.01],
    ]
    # The paper divides by the value after the merger, and we by the value before it.
    ours = mergers.loc[[1, 2, 14], paper["table_v_columns"][1:6]].values
    assert 100 * ours / (100 + ours) == pytest.approx(np.array(table_vi), abs=0.01)
    assert ours[0, 0] == pytest.approx(30.9, abs=0.05)
    change = known.counterfactual().table.set_index(["quantity", "at"])["change"]
    assert change["shopper_price", 3] == pytest.approx(319.41 - 297.41, abs=0.02)


def test_mass_at_max_firms_is_warned_of():
    assert any("piles up" in each for each in stored.fit("too-few-firms").warnings())


def test_blank_dates_count_as_empty():
    frame = pd.DataFrame({"t": [1, 1, 2, 3, 3, 4], "p": [1, 2, None, 3, None, None]})
    assert bs.Clearinghouse(bs.read_prices(frame, price="p", period="t")).empty_dates == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"click_fee": -0.1}, "click_fee"),
        ({"click_fee": 300}, "too high for an equilibrium"),
        ({"max_firms": 3}, "Raise max_firms, or pool"),
        ({"shoppers": 1, "loyals": 2}, "only one of"),
    ],
)
def test_bad_options(design, options, message):
    with pytest.raises(bs.InputError, match=message):
        bs.Clearinghouse(design[0], **options)


def test_a_seller_listed_twice():
    frame = pd.DataFrame({"t": [1, 1, 2], "s": ["a", "a", "a"], "p": [1, 2, 3]})
    with pytest.raises(bs.InputError, match="listed twice on a date: a on 1"):
        bs.Clearinghouse(bs.read_prices(frame, price="p", period="t", seller="s"))


def test_the_check_of_listings_rejects_too_few_firms(fit, design):
    duopoly = fit_at(fit.model, design[1].equilibria[2], np.eye(fit.model.firms.size)[0] + 1e-9)
    wrong = fit.model.make_fit(duopoly.draws.isel(draw=[0] * 200), None, duopoly.run)
    assert wrong.check_listings().table["p_value"].item() < 0.01


def test_prior_and_loo(fit):
    prior, posterior = (
        each.check_listings(draws=50).panels["all dates"]
        for each in (fit.model.sample_prior(50, seed=0), fit)
    )
    assert (prior.high - prior.low).mean() > 3 * (posterior.high - posterior.low).mean()
    assert np.asarray(fit.loo().pareto_k).size == len(fit.model.markets)


def test_command_line(tmp_path):
    assert main(["simulate", "clearinghouse", "--out", str(tmp_path / "p.csv"), "--seed", "1"]) == 0
    flags = (
        "--price price --period period --seller seller --click-fee 0.2 --max-firms 15 "
        "--shoppers 12 --compare"
    )
    quick = "--draws 50 --tune 100 --chains 2 --seed 1 --no-progress"
    assert (
        main(
            [
                "fit",
                "clearinghouse",
                str(tmp_path / "p.csv"),
                "--out",
                str(tmp_path),
                *f"{flags} {quick}".split(),
            ]
        )
        == 0
    )
    table = pd.read_csv(tmp_path / "comparison.csv").set_index("quantity")
    assert table.loc["valuation", ["posterior", "two-step", "naive"]].tolist() == pytest.approx(
        [452.75] * 3, abs=3
    )
    assert table.loc["shoppers", "posterior"] == pytest.approx(12)
