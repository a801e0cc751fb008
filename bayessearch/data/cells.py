"""Turning cells, as people type them, into numbers and labels."""

import datetime
import re
import unicodedata
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayessearch._text import counted, listed
from bayessearch.errors import InputError

COMMAS = "Column {!r} was read with decimal commas."

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", ".", "..", "...", "-", "--", "---"}
_CODES = (
    "AED ARS AUD BDT BGN BRL CAD CHF CLP CNY COP CZK DKK EGP EUR GBP HKD HUF IDR ILS INR ISK JPY "
    "KES KRW MXN MYR NGN NOK NZD PEN PHP PKR PLN RMB RON RSD RUB SAR SEK SGD THB TRY TWD UAH USD "
    "VND ZAR Fr Ft Kč KSh Kr R RM Rp Rs S/ TL kr lei zł грн лв руб"
)
_CURRENCY = re.compile(
    r"(?:[A-Z]{1,3}(?=\$))?[$¢£¥฿\u20a0-\u20c0円元원]"
    rf"|(?<![^\W\d])(?:{'|'.join(_CODES.split())})(?![^\W\d])(?:\.(?!\d)|(?<=Rs)\.)?"
)
_SIGN_OF_CODE = {"EUR": "€", "USD": "$", "US$": "$", "GBP": "£", "BRL": "R$", "PLN": "zł"}
_GROUPING_SPACE = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    ".": re.compile(r"[+-]?(?:\d{1,3}(?:,\d{2,3})*,\d{3}|\d*)(?:\.\d*)?(?:[eE][+-]?\d+)?"),
    ",": re.compile(r"[+-]?(?:\d{1,3}(?:\.\d{3})+|\d*)(?:,\d*)?(?:[eE][+-]?\d+)?"),
}
# Read as thousands, 1.015 is nearer to whole prices above this many times 1.015.
_NEARER = 1000**0.5


def name_rows(values: pd.Series) -> str:
    return listed(
        f"row {row} ({value!r})" for row, value in zip(values.index, values.tolist(), strict=True)
    )


def _bare(text: str) -> str:
    text = re.sub("[−‐‒–—―]", "-", unicodedata.normalize("NFKC", text))
    if re.search(r"[\d-]", text):
        text = _CURRENCY.sub("", text)
    return _GROUPING_SPACE.sub("", re.sub(r"(?<=\d)[.,]-+$", "", text.strip().lstrip("'")))


def _decimal_mark(texts: pd.Series, column: str, notes: list[str], typed: float) -> str:
    """The one reading that fits every cell; an error if two readings fit and differ.

    `typed` is the largest of the cells that are numbers already.
    """
    distinct = texts.drop_duplicates()
    fits = {
        mark: distinct.map(lambda text, p=pattern: bool(p.fullmatch(text))).astype(bool)
        for mark, pattern in _NUMBER.items()
    }
    open_cases = distinct[distinct.map(lambda text: bool(_EITHER_WAY.fullmatch(text))).astype(bool)]
    leading_zero = distinct.str.match(r"[+-]?0[.,]")
    point = distinct[
        (fits["."] & ~fits[","]) | (leading_zero & distinct.str.contains(".", regex=False))
    ]
    comma = distinct[(fits[","] & ~fits["."]) | (leading_zero & distinct.str.contains(","))]
    if len(point) and len(comma):
        raise InputError(
            f"Column {column!r} mixes decimal points, as in {name_rows(point[:1])}, and decimal "
            f"commas, as in {name_rows(comma[:1])}. Use one of them throughout."
        )
    if len(comma):
        notes.append(COMMAS.format(column))
        return ","
    if not len(point) and len(open_cases):
        whole = np.fmax(distinct[distinct.str.fullmatch(r"\d+")].astype(float).max(), typed)
        if open_cases.str.contains(",").any() or whole > _NEARER * open_cases.astype(float).max():
            raise InputError(
                f"In column {column!r}, {name_rows(open_cases[:1])} could have a decimal mark or "
                "a thousands separator. Say which is the decimal mark with decimal=',' or "
                "decimal='.' (--decimal)."
            )
        notes.append(
            f"In column {column!r} the point in {name_rows(open_cases[:1])} was read as a "
            "decimal point. If it separates thousands, pass decimal=',' (--decimal)."
        )
    return "."


def _parsed_texts(
    raw: pd.Series, column: str, notes: list[str], decimal: str | None, percent: bool, typed: float
) -> pd.Series:
    """Distinct texts as numbers, without the blanks. NaN marks one that is no number."""
    signs = {sign for text in raw if re.search(r"\d", text) for sign in _CURRENCY.findall(text)}
    if len({_SIGN_OF_CODE.get(sign, sign).rstrip(".") for sign in signs}) > 1:
        raise InputError(
            f"Column {column!r} mixes currencies ({listed(sorted(signs))}). Convert to one."
        )
    texts = raw.map(_bare).astype(object)
    texts = texts[~texts.str.lower().isin(_MISSING)]
    in_percent = texts.str.endswith("%").astype(bool) & percent
    texts = texts.where(~in_percent, texts.str.rstrip("% "))
    mark = decimal or _decimal_mark(texts, column, notes, typed)
    parsed = texts.map(lambda text: _parse(text, mark)).astype(float)
    return parsed.where(~in_percent, parsed / 100)


def to_numbers(
    values: pd.Series,
    column: str,
    notes: list[str],
    *,
    decimal: str | None = None,
    percent: bool = False,
    invalid: dict[str, pd.Series] | None = None,
) -> pd.Series:
    """Floats, NaN where blank.

    Text and infinities are an error that names their rows. Given `invalid`, they become NaN,
    and are put there by cause.
    """
    wrong = {}
    if values.dtype in (np.float32, "Float32"):
        numbers = _as_typed(values)
    elif pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
        numbers = values.astype(float)
    else:
        present = values.astype(object).dropna()
        kinds = present.map(type)
        typed = kinds.isin(
            [k for k in kinds.unique() if issubclass(k, Real | Decimal) and k is not bool]
        )
        raw = present[~typed].map(str).astype(object)
        distinct = raw.drop_duplicates()
        known = present[typed].astype(float)
        parsed = _parsed_texts(distinct, column, notes, decimal, percent, known.max())
        texts = distinct[parsed.index]
        wrong["not numbers"] = raw[raw.isin(texts[parsed.isna()])]
        found = raw.map(dict(zip(texts, parsed, strict=True))).astype(float)
        numbers = pd.concat([found, known]).reindex(values.index)
    wrong["infinite"] = numbers[np.isinf(numbers)]
    for cause, found in wrong.items():
        if len(found) and invalid is None:
            raise InputError(
                f"Column {column!r} holds values that are {cause}: {name_rows(found)}. Correct "
                "them or leave them blank."
            )
    if invalid is not None:
        invalid.update(wrong)
    return numbers.mask(np.isinf(numbers))


def with_decimal_mark(values: pd.Series, mark: str) -> pd.Series | None:
    """A column of text as numbers, if all its cells are such and the `mark` matters to some."""
    if not pd.api.types.is_string_dtype(values.dtype):
        return None
    distinct = to_labels(values).drop_duplicates()
    texts = distinct.map(_bare).astype(object)
    texts = texts[~texts.str.lower().isin(_MISSING)]
    fits = texts.map(lambda text: not np.isnan(_parse(text, mark)) and not re.match(r"0\d", text))
    if texts.empty or not fits.all() or not texts.str.contains("[.,]").any():
        return None
    with suppress(InputError):  # such as mixed currencies, which matter only if it is used
        return to_numbers(values, "", [], decimal=mark)
    return None


def _as_typed(values: pd.Series) -> pd.Series:
    """The shortest decimal form of a float32 is what was typed; widening would invent digits."""
    distinct, place = np.unique(values.to_numpy(np.float32, na_value=np.nan), return_inverse=True)
    return pd.Series(distinct.astype(str).astype(float)[place], values.index)


def _parse(text: str, mark: str) -> float:
    if text.lower().lstrip("+-") in ("inf", "infinity"):
        return float(text)
    if not _NUMBER[mark].fullmatch(text):
        return np.nan
    try:
        return float(text.replace("," if mark == "." else ".", "").replace(",", "."))
    except ValueError:
        return np.nan


# Text from a web page has spaces that only look like plain ones.
_NO_BREAK = str.maketrans("\u00a0\u202f", "  ")


def label(cell: Any) -> str:
    """One cell as a name; blank is the empty string. `NA` is a name like any other."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell).translate(_NO_BREAK).strip()
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(sep=" ").removesuffix(" 00:00:00")
    return str(cell)


def to_numbers_or_labels(values: pd.Series, column: str) -> pd.Series:
    """Floats if most cells are numbers, and otherwise names. Blanks are missing in both."""
    names = to_labels(values)
    filled = names[names != ""].map(_bare)
    numeric = filled.str.fullmatch(r"[+-]?[\d.,]*\d[\d.,]*(?:[eE][+-]?\d+)?%?").astype(bool)
    codes = filled.str.fullmatch(r"0\d+").any() or isinstance(values.dtype, pd.CategoricalDtype)
    if not codes and numeric.sum() > (~numeric & ~filled.str.lower().isin(_MISSING)).sum():
        return to_numbers(values, column, [], percent=True)
    return names.where(names != "")


def to_labels(values: pd.Series) -> pd.Series:
    if values.dtype in (np.float32, "Float32"):
        values = _as_typed(values)
    try:
        place, distinct = pd.factorize(values)
    except TypeError:  # cells of JSON may be lists
        place, distinct = np.arange(len(values)), values
    names = np.array([*map(label, distinct.tolist()), ""], dtype=object)
    return pd.Series(names[place], index=values.index, dtype=object)


def market_labels(frame: pd.DataFrame) -> pd.Series:
    """Each row's market. With periods, one market in one period counts as a market."""
    if "period" not in frame:
        return frame["market"]
    periods = to_labels(frame["period"])
    return (
        periods if frame["market"].nunique() == 1 else frame["market"].astype(str) + " / " + periods
    )


def recognise(values: pd.Series, *, decimals: bool = True) -> pd.Series:
    """Numbers if every cell is a plainly written one, so that a code keeps its leading zero."""
    names = to_labels(values)
    distinct = names.drop_duplicates()
    if distinct.str.fullmatch(r"0|-?[1-9]\d{0,17}").all():
        return names.astype(np.int64)
    plain = distinct.str.fullmatch(r"(?:-?(?:0|[1-9]\d{0,14})(?:\.\d+)?(?:e[+-]?\d+)?)?")
    if decimals and plain.all() and (names != "").any():
        return names.where(names != "", "nan").astype(float)
    return names


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold()))


def to_names(values: pd.Series, notes: list[str], untyped: bool, merge: bool) -> pd.Series:
    """Markets or sellers. With `merge`, spellings of one name become the commonest of them."""
    column, labels = values.name, to_labels(values)
    if values.dtype.kind == "f" and values.abs().max() > 2**53:
        raise InputError(
            f"The ids in column {column!r} are floats, which lack their last digits. "
            "Store them as text."
        )
    changed = values[values.astype(object) != labels].tolist()
    padded = sorted({cell for cell in changed if isinstance(cell, str) and cell != cell.strip()})
    if padded:
        notes.append(f"Removed spaces around {listed(map(repr, padded))} in {column!r}.")
    distinct = labels.value_counts().index.to_series()
    letters = distinct.map(_letters)
    alike = distinct[letters.duplicated(keep=False) & letters.str.contains(r"\D")].groupby(letters)
    if alike.ngroups:
        apart = "are kept apart; merge_spellings=True (--merge-spellings) joins them"
        examples = listed((" and ".join(map(repr, names)) for _, names in alike), 3)
        notes.append(
            f"In column {column!r}, the spellings of {counted(alike.ngroups, 'name')} "
            f"differ only by case, spaces or punctuation, as in {examples}. "
            f"They {'were merged' if merge else apart}."
        )
        labels = labels.map(alike.transform("first")).fillna(labels) if merge else labels
    is_numeric = untyped or pd.api.types.infer_dtype(values) in ("integer", "floating", "boolean")
    return recognise(labels, decimals=False) if is_numeric else labels
