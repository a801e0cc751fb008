"""The part of a report that asks whether prices differ because of search."""

from typing import Any

from bayessearch._text import counted
from bayessearch.errors import InputError
from bayessearch.nonsequential.draws import NonsequentialDraws
from bayessearch.reporting.page import Picture, Section, in_words


def _shape(fit: NonsequentialDraws) -> list[Any]:
    try:
        table = fit.check_shape()
    except InputError as error:
        return [str(error)]
    return [
        "With a known cost, search alone allows only some shapes of the price distribution. A "
        f"test rejects them at the 5% level in {(table['p_value'] <= 0.05).sum():,} of "
        f"{counted(len(table), fit.model.market_noun)}. The test allows for no noise, which the "
        "fit does allow for, so a rejection means that search is not the whole story.",
        table,
    ]


def is_it_search(fit: NonsequentialDraws) -> list[Section]:
    model = fit.model
    if fit.is_prior or not model.summed:
        return []
    parts = [
        f"{name.capitalize()}: {in_words(x, '.0%')}." for name, x in fit.variance_parts().items()
    ]
    blocks: list[Any] = [
        fit.search_finding(),
        f"The variance of prices within a {model.market_noun} divides as follows, apart from stray "
        "prices. The rest is noise, and any differences between sellers that premiums do not hold.",
        parts,
    ]
    if model.premiums:
        caption = "A value's premium is over the average seller. A number's is for one unit."
        blocks += [Picture.of(fit.plot_premiums(), caption), fit.premiums()]
    if model.survey:
        words = "The survey beside the posterior. A small p-value means that the prices disagree."
        blocks += [words, model.survey.check(fit.draws)]
    if model.known_cost.mean is not None and not model.net_prices:
        blocks += _shape(fit)
    return [Section("Is it search?", blocks)]
