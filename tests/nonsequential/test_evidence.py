"""Premiums, surveys, an assumed share of search, and the checks of whether it is search."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayessearch as bs
from bayessearch.cli import main
from bayessearch.nonsequential.shape import shape_test
from bayessearch.nonsequential.survey import CONCENTRATION, Survey
from tests import designs, stored
from tests.monte_carlo import assert_mean


def model(frame=None, **options):
    data = designs.branded() if frame is None else designs.read(frame)
    return bs.NonsequentialSearch(data, firms="firms", **options)


def test_premiums_cover_the_truth_and_are_measured_from_the_average_seller():
    table = stored.fit("evidence").premiums(level=0.99).set_index("characteristic")
    brands = designs.branded().frame["brand"]
    true = pd.Series(designs.PREMIUMS) - brands.map(designs.PREMIUMS).mean()
    true.index = "brand: " + true.index
    assert true[table.index].between(table["lower_99"], table["upper_99"]).all()
    of_a_mean = designs.small()[0].describe()["sd"].mean() / np.sqrt(table["prices"])
    assert (table["sd"] < of_a_mean).all()
    assert table["mean"] @ table["prices"] == pytest.approx(0, abs=1e-3)


def test_the_variance_divides_as_it_was_made():
    parts, frame = stored.fit("evidence").variance_parts(), designs.branded().frame.drop(7)
    premium = frame["brand"].map(designs.PREMIUMS)
    own, rest = (x.groupby(frame["market"]).var() for x in (premium, frame["price"] - premium))
    assert parts["premiums"].mean() == pytest.approx((own / (own + rest)).mean(), abs=0.05)
    np.testing.assert_allclose(sum(parts.values()), 1)


def test_replicated_prices_have_the_premiums_and_lie_on_the_posted_grid():
    fit = stored.fit("evidence")
    prices = np.array([*fit.evaluate("price", fit.select(50))])
    assert (prices % 0.5 == 0).all()
    means = pd.Series(prices.mean(axis=0)).groupby(fit.model.markets.column("brand").values).mean()
    assert means["Aral"] - means["Jet"] == pytest.approx(60, abs=15)


def test_copying_in_replicated_prices_favours_no_brand():
    fit = stored.fit("evidence")
    few = fit.select(200)
    (usual, copied) = (
        np.array([*fit.evaluate("price", few.assign(copying=0 * few["copying"] + odds))])
        for odds in (1e-9, 0.3)
    )
    assert_mean(copied.mean(axis=1) - usual.mean(axis=1), 0)


def test_the_order_of_rows_does_not_change_the_density():
    frame = designs.branded().frame
    draws = stored.fit("evidence").draws.isel(draw=[0])
    options = stored.fit("evidence").model.options
    first, second = (
        stored.log_density(bs.NonsequentialSearch(designs.read(each), **options).graph, draws)
        for each in (frame, frame.sample(frac=1, random_state=0))
    )
    np.testing.assert_allclose(first, second, atol=1e-6)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ("one", "'trait' is constant"),
        (np.nan, "'trait' is blank for every price"),
        (lambda frame: frame["market"], "'trait' is the same throughout each market"),
        (lambda frame: "s" + frame.index.astype(str), "'trait' has too few values"),
        (lambda frame: (frame.index / 7).where(frame.index > 2), "'trait' is blank for 3 prices"),
    ],
)
def test_a_characteristic_that_cannot_be_used_is_named(column, message):
    with pytest.raises(bs.InputError, match=message):
        model(designs.branded().frame.assign(trait=column), premiums=["brand", "trait"])


def test_rare_blank_and_misspelt_brands_are_pooled_with_a_note():
    frame = designs.branded().frame
    frame.loc[:3, "brand"], frame.loc[4:9, "brand"] = ["x", "y", "y", "ESSO "], None
    made = model(frame, premiums="brand")
    assert made.premiums.terms["prices"].to_dict().items() >= {
        ("brand: (rare)", 3),
        ("brand: (blank)", 6),
    }
    assert len(made.premiums.terms) == 5
    assert all(each in repr(made) for each in ("'ESSO' as 'Esso'", "2 rare values", "blank for 6"))


def test_codes_are_categories_and_a_measure_has_the_effect_of_one_unit():
    frame = designs.small()[0].frame
    rng = np.random.default_rng(0)
    frame = frame.assign(chain=rng.integers(1, 4, len(frame)), area=rng.normal(50, 20, len(frame)))
    frame["price"] += 2 * frame["area"] + 40 * (frame["chain"] == 2)
    found = model(frame, premiums=["chain", "area"]).premiums
    effects = pd.Series(found.effects @ found.estimate, found.terms.index)
    assert effects["area"] == pytest.approx(2, abs=0.3)
    assert effects["chain: 2"] - effects["chain: 3"] == pytest.approx(40, abs=15)


def test_characteristics_that_cannot_be_told_apart_are_said_to_be():
    frame = designs.branded().frame
    prior = model(frame.assign(same=frame["brand"]), premiums=["brand", "same"]).sample_prior(
        5, seed=0
    )
    assert prior.premiums()["note"].str.contains("not identified").all()


def test_a_panel_takes_premiums_only_with_each_period_as_a_market():
    frame = designs.panel()[0].frame
    data = bs.read_prices(frame.assign(brand=frame["seller"].factorize()[0] % 2), **designs.ROLES)
    assert "cannot take premiums=" in repr(bs.NonsequentialSearch(data, premiums=["brand"]))
    with pytest.raises(bs.InputError, match="cannot take premiums="):
        bs.NonsequentialSearch(data, premiums=["brand"], panel=True)


def test_a_survey_s_likelihood_is_dirichlet_multinomial_around_its_markets():
    labels, counts = ["a / 1", "a / 2", "b / 1"], ([30, 10, 5], [8, 20])
    option = {"a": dict(enumerate(counts[0], 1)), "b / 1": {"1": 8, "2+": 20}}
    survey = Survey.of(option, labels, np.full(3, 4))

    def both(seed):
        shares = np.random.default_rng(seed).dirichlet(np.ones(4), 3)
        a, b = shares[:2].mean(axis=0), shares[2]
        means = np.array([*a[:2], a[2:].sum()]), np.array([b[0], 1 - b[0]])
        theirs = sum(
            stats.dirichlet_multinomial.logpmf(x, CONCENTRATION * q, sum(x))
            for x, q in zip(counts, means, strict=True)
        )
        return survey.log_likelihood(survey.at_least(shares)).eval(mode="FAST_COMPILE") - theirs

    assert both(0) == pytest.approx(both(1))


def test_a_survey_narrows_the_margin_around_the_truth():
    true = designs.small()[1].named_values()["margin on the price paid, mean of markets"]
    (low, high), alone = (
        stored.fit(name).margins().mean("market").quantile([0.025, 0.975]).data
        for name in ("evidence", "nonsequential")
    )
    assert low < true < high
    assert high - low < np.ptp(alone)
    assert not stored.fit("evidence").misfits()


def test_a_survey_that_the_posterior_contradicts_is_a_misfit():
    fit = stored.fit("known-cost")
    wrong = fit.model.with_options(survey={1: 380, 2: 20}).make_fit(fit.draws, fit.stats, fit.run)
    assert "contradict the survey of all markets: 95% of its people" in " ".join(wrong.misfits())


def test_a_cost_that_gives_way_to_a_survey_puts_both_in_doubt():
    fit = stored.fit("wrong-cost")
    both = fit.model.with_options(survey={1: 12, 2: 28}).make_fit(fit.draws, fit.stats, fit.run)
    assert "Check those costs and the survey" in " ".join(both.misfits())


@pytest.mark.parametrize(
    ("survey", "message"),
    [
        ([120, 50], "must give the people"),
        ({1: 5, 3: 4}, "has the classes 1, 3"),
        ({0: 5, 1: 4, 2: 1}, "class 0"),
        ({1: 0.6, 2: 0.4}, "whole people"),
        ({1: 0, 2: 0}, "no people"),
        ({"Ulm": {1: 3, 2: 4}}, "'Ulm', which is no market"),
    ],
)
def test_a_bad_survey_is_refused_with_its_cause(survey, message):
    with pytest.raises(bs.InputError, match=message):
        model(survey=survey)


def test_classes_beyond_the_firms_are_joined():
    survey = Survey.of({1: 5, 2: 4, 3: 3, 4: 2}, ["a"], np.array([3]))
    assert survey.counts.tolist() == [[5, 4, 5]] and survey.notes


@pytest.mark.parametrize("ends", [(0.9, 1), (0.3, 0.7)])
def test_the_prior_has_the_stated_share_of_search(ends):
    draws = model(search_dispersion=ends).sample_prior(300, seed=0).draws["search_dispersion"]
    assert draws.quantile([0.025, 0.975]).data == pytest.approx(ends, abs=0.07)


def test_sensitivity_makes_or_drops_the_assumption():
    (made,), (dropped,) = (
        model(**options).assumption_variants().values()
        for options in ({}, {"search_dispersion": (0.8, 1)})
    )
    assert (made, dropped) == ({"search_dispersion": (0.9, 1)}, {"search_dispersion": None})
    assert not model(search_dispersion=(0.8, 1)).with_options(price_error="exact").summed


def test_the_planted_stray_is_the_one_that_is_doubted():
    table = stored.fit("evidence").strays()
    assert table.index[0] == 7 and table["chance"].iloc[0] > 0.95 > 0.5 > table["chance"].iloc[1]


@pytest.mark.parametrize("name", ["private-strays", "clearinghouse", "dynamic", "panel"])
def test_chances_of_strays_add_up_to_about_their_share(name):
    fit = stored.fit(name)
    share = fit.draws["stray_share"]
    assert fit.strays(draws=10)["chance"].mean() <= share.quantile(0.99)
    if name == "private-strays":
        assert fit.strays(draws=10)["chance"].mean() >= share.quantile(0.01)


def test_quantiles_invert_g_and_scale_with_the_purchase():
    fit = stored.fit("known-cost")
    one, many = (fit.search_cost_quantiles([0.5, 0.001], purchase=size) for size in (1, 40))
    for column, chance in (("lower_95", 0.025), ("median", 0.5), ("upper_95", 0.975)):
        reached = (fit.search_cost_cdf(one[column][0]) >= 0.5).mean()
        assert reached == pytest.approx(chance, abs=0.01)
    assert many["median"][0] == pytest.approx(40 * one["median"][0])
    assert one["median"][1] == 0 and not one["identified"][1]


def test_the_test_of_the_shape_has_its_size_and_rejects_a_bell():
    law = bs.nonsequential.solve(
        stats.lognorm(1.5, scale=12), valuation=550, marginal_cost=400, firms=6
    )
    rng = np.random.default_rng(0)

    def rejected(draw):
        return np.mean([shape_test(draw(), 400, 6, 0, i)["p_value"] <= 0.05 for i in range(20)])

    assert rejected(lambda: law.quantile(rng.random(100))) <= 0.15
    assert rejected(lambda: rng.normal(470, 15, 100)) >= 0.9
    exact = shape_test(law.quantile((np.arange(2000) + 0.5) / 2000), 400, 6, 0, 0)
    assert exact["share who see one price"] == pytest.approx(0.3380, abs=1e-3)


def test_a_saved_fit_keeps_its_evidence_and_its_report_shows_it(tmp_path, capsys):
    fit = stored.fit("evidence")
    again = bs.load(fit.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(again.premiums(), fit.premiums())
    xr.testing.assert_allclose(again.log_likelihood(), fit.log_likelihood())
    assert again.model.assumptions() == fit.model.assumptions()
    assert not main(["report", str(tmp_path / "fit.nc"), "--purchase", "40"])
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    shown = "Is it search?", "brand: Aral", "fitted share", "a purchase of 40 units", "1 price for"
    assert all(each in page for each in shown)


def test_the_flags_give_the_options():
    from bayessearch.cli.arguments import make_parser
    from bayessearch.cli.model_flags import make_model

    def made(*flags):
        argv = ["fit", "nonsequential", "x.csv", "--price", "price", "--out", "out", *flags]
        flags = make_parser(argv).parse_args(argv)
        return make_model(bs.NonsequentialSearch, flags, designs.branded()).options

    options = made("--premiums", "brand", "--survey", "1:9,2+:5", "--search-dispersion", "0.9:1")
    assert (options["premiums"], options["survey"]) == (["brand"], {1: 9, 2: 5})
    assert options["search_dispersion"] == (0.9, 1)
    assert made("--survey", "market 1=1:3,2:4; market 2=1:5,2:6")["survey"]["market 2"] == {
        1: 5,
        2: 6,
    }
    with pytest.raises(bs.InputError, match="--survey takes"):
        made("--survey", "1:3,1:4,2:5")
