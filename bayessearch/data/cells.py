"""Turning cells, as people type them, into numbers, labels and dates."""

import datetime
import re
import unicodedata
import warnings
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayessearch._text import listed
from bayessearch.errors import InputError

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "."}
_CURRENCY = re.compile(
    r"[$¢£¥€₹₽₩₺₪]|(?<![A-Za-z])(?:EUR|USD|GBP|CHF|JPY|CAD|AUD|SEK|NOK|DKK|PLN|kr|zł)(?![A-Za-z])"
)
_SIGN_OF_CODE = {"EUR": "€", "USD": "$", "GBP": "£"}
_GROUPING_SPACE = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    ".": re.compile(r"[+-]?(?:\d{1,3}(?:,\d{2,3})*,\d{3}|\d*)(?:\.\d*)?(?:[eE][+-]?\d+)?"),
    ",": re.compile(r"[+-]?(?:\d{1,3}(?:\.\d{3})+|\d*)(?:,\d*)?(?:[eE][+-]?\d+)?"),
}
_DAY_AND_MONTH = re.compile(r"(\d{1,2})[./-](\d{1,2})[./-](?:\d{4}|\d{2})(?!\d)")


def name_rows(values: pd.Series) -> str:
    return listed(
        f"row {row} ({value!r})" for row, value in zip(values.index, values.tolist(), strict=True)
    )


def _bare(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    text = _CURRENCY.sub("", text).strip().lstrip("'")
    return _GROUPING_SPACE.sub("", text)


def _decimal_mark(texts: pd.Series, column: str, separator: str | None, notes: list[str]) -> str:
    """The one reading that fits every cell; an error if two readings fit and differ."""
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
        notes.append(f"Column {column!r} was read with decimal commas.")
        return ","
    if not len(point) and len(open_cases):
        hundreds = distinct.str.fullmatch(r"\d{3}").any()
        if open_cases.str.contains(",").any() or (hundreds and separator != ","):
            raise InputError(
                f"In column {column!r}, {name_rows(open_cases[:1])} could have a decimal mark or "
                "a thousands separator. Say which is the decimal mark with decimal=',' or "
                "decimal='.' (--decimal)."
            )
        if separator == ";":
            notes.append(
                f"In column {column!r} the point in {name_rows(open_cases[:1])} was read as a "
                "decimal point. If it separates thousands, pass decimal=',' (--decimal)."
            )
    return "."


def to_numbers(
    values: pd.Series,
    column: str,
    notes: list[str],
    *,
    decimal: str | None = None,
    separator: str | None = None,
    percent: bool = False,
) -> pd.Series:
    """Floats, NaN where blank. Text and infinities are an error that names their rows."""
    if values.dtype in (np.float32, "Float32"):
        # The shortest decimal form is what was typed; widening would invent digits.
        numbers = values.astype(np.float32).astype(str).astype(float)
    elif pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
        numbers = values.astype(float)
    else:
        present = values.astype(object).dropna()
        typed = present.map(
            lambda cell: isinstance(cell, Real) and not isinstance(cell, bool)
        ).astype(bool)
        raw = present[~typed].map(str).astype(object)
        signs = {sign for text in raw.unique() for sign in _CURRENCY.findall(text)}
        if len({_SIGN_OF_CODE.get(sign, sign) for sign in signs}) > 1:
            raise InputError(
                f"Column {column!r} mixes currencies ({listed(sorted(signs))}). Convert to one."
            )
        texts = raw.map({text: _bare(text) for text in raw.unique()}).astype(object)
        texts = texts[~texts.str.lower().isin(_MISSING)]
        in_percent = texts.str.endswith("%").astype(bool) & percent
        texts = texts.where(~in_percent, texts.str.rstrip("% "))
        mark = decimal or _decimal_mark(texts, column, separator, notes)
        parsed = texts.map({text: _parse(text, mark) for text in texts.unique()}).astype(float)
        if parsed.isna().any():
            raise InputError(
                f"Column {column!r} holds values that are not numbers: "
                f"{name_rows(raw[parsed.index[parsed.isna()]])}. Correct them or leave them blank."
            )
        numbers = pd.Series(np.nan, index=values.index)
        numbers[parsed.index] = parsed.where(~in_percent, parsed / 100)
        numbers[present.index[typed]] = present[typed].astype(float)
    if np.isinf(numbers).any():
        raise InputError(
            f"Column {column!r} holds infinite values: {name_rows(numbers[np.isinf(numbers)])}. "
            "Correct them or leave them blank."
        )
    return numbers


def _parse(text: str, mark: str) -> float:
    if text.lower().lstrip("+-") in ("inf", "infinity"):
        return float(text)
    if not _NUMBER[mark].fullmatch(text):
        return np.nan
    try:
        return float(text.replace("," if mark == "." else ".", "").replace(",", "."))
    except ValueError:
        return np.nan


def label(cell: Any) -> str:
    """One cell as a name; blank is the empty string. `NA` is a name like any other."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell).strip()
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
    return pd.Series([label(cell) for cell in values.tolist()], index=values.index, dtype=object)


def recognise(values: pd.Series, *, decimals: bool = True) -> pd.Series:
    """Numbers if every cell is a plainly written one, so that a code keeps its leading zero."""
    names = to_labels(values)
    if names.str.fullmatch(r"0|-?[1-9]\d{0,17}").all():
        return names.astype(np.int64)
    plain = names.str.fullmatch(r"(?:-?(?:0|[1-9]\d{0,14})(?:\.\d+)?(?:e[+-]?\d+)?)?")
    if decimals and plain.all() and (names != "").any():
        return names.where(names != "", "nan").astype(float)
    return names


def to_periods(values: pd.Series, column: str, dayfirst: bool | None) -> pd.Series:
    """Numbers or dates where the cells are such, so that they sort in time; names otherwise."""
    if pd.api.types.is_datetime64_any_dtype(values):
        return values.dt.tz_localize(None).astype("datetime64[ns]")
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.dt.to_timestamp().astype("datetime64[ns]")
    names = to_labels(values)
    if names.str.fullmatch(r"(?:19|20)\d\d[01]\d[0-3]\d").all():
        dates = pd.to_datetime(names, format="%Y%m%d", errors="coerce")
        if dates.notna().all():
            return dates.astype("datetime64[ns]")
    if names.str.fullmatch(r"-?\d+(?:\.\d+)?").all():
        return pd.to_numeric(names)
    distinct = names.drop_duplicates()
    parts = distinct.str.extract(f"^{_DAY_AND_MONTH.pattern}").dropna().astype(int)
    if dayfirst is None and len(parts):
        day_leads, month_leads = (parts[0] > 12).any(), (parts[1] > 12).any()
        if day_leads == month_leads and (parts[0] != parts[1]).any():
            example = distinct[parts.index[parts[0] != parts[1]][:1]]
            raise InputError(
                f"In column {column!r}, {name_rows(example)} could be day/month or month/day. "
                "Say which with dayfirst=True or dayfirst=False (--dayfirst or --no-dayfirst)."
            )
        dayfirst = bool(day_leads)
    dates = {text: _date(text, bool(dayfirst)) for text in distinct}
    failed = distinct[[dates[text] is None for text in distinct]]
    if len(failed) == len(distinct):
        return names
    if len(failed):
        raise InputError(
            f"Column {column!r} holds dates, but not in {name_rows(failed)}. Correct those rows."
        )
    return names.map(dates).astype("datetime64[ns]")


def _date(text: str, dayfirst: bool) -> pd.Timestamp | None:
    numeric = _DAY_AND_MONTH.match(text)
    if not numeric and not re.search(r"\d{4}|\d[ -][A-Za-z]{3}[ -]\d\d", text):
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            date = pd.to_datetime(text, dayfirst=dayfirst and bool(numeric))
    except (ValueError, OverflowError):
        return None
    if numeric and date.day != int(numeric[1 if dayfirst else 2]):
        return None
    return date.tz_localize(None) if 1700 < date.year < 2200 else None
