"""Turning cells into periods that sort in time."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from bayessearch._text import listed
from bayessearch.data.cells import label, name_rows, to_labels
from bayessearch.data.columns import plain_name
from bayessearch.errors import InputError

UNITS = {"day": "D", "week": "W", "month": "M"}

_DAY_AND_MONTH = re.compile(r"(\d{1,2})[./-](\d{1,2})[./-](?:\d{4}|\d{2})(?!\d)")
_DAY = r"(?:19|20)\d\d-[01]\d-[0-3]\d"
_TIME = r"[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?"
_ZONE = r"(?:Z|[+-]\d\d:?\d\d)"
# JavaScript writes 09:00:00 GMT+0100 (Central European Time). Other parsers flip that sign.
_JAVASCRIPT_ZONE = re.compile(r" GMT([+-]\d{4})(?: \(.*\))?$")
_WEEK = re.compile(r"(\d{4})[- ]?[Ww](\d\d?)")
_MONTH = re.compile(r"(\d{4})[Mm](\d\d?)")
_EPOCH_DIGITS = {10: "s", 13: "ms"}
_YEAR, _ANY_MONTH = r"(?P<year>(?:19|20)\d\d)", r"(?P<month>0?[1-9]|1[0-2])"
_MONTHS = (_YEAR + r"(?P<month>0[1-9]|1[0-2])", rf"{_ANY_MONTH}[./-]?{_YEAR}")
_PACKED_DAY = r"(\d\d?)(\d\d)((?:19|20)\d\d)"
_ASK = "Give dates, or their order with period_order='file' or a list (--period-order)."


def _date(text: str, dayfirst: bool) -> pd.Timestamp | None:
    numeric = _DAY_AND_MONTH.match(text)
    if not numeric and not re.search(r"\d{4}|\d[ -][A-Za-z]{3}[ -]\d\d", text):
        return None
    try:
        if week := _WEEK.fullmatch(text):
            return pd.Timestamp.fromisocalendar(int(week[1]), int(week[2]), 1)
        if month := _MONTH.fullmatch(text):
            return pd.Timestamp(int(month[1]), int(month[2]), 1)
        with warnings.catch_warnings(action="ignore"):
            plain = _JAVASCRIPT_ZONE.sub(r" \1", text)
            date = pd.to_datetime(plain, dayfirst=dayfirst and bool(numeric))
    except (ValueError, OverflowError):
        return None
    if numeric and date.day != int(numeric[1 if dayfirst else 2]):
        return None
    return date if 1700 < date.year < 2200 else None


def _day_leads(distinct: pd.Series, column: str) -> bool:
    parts = distinct.str.extract(f"^{_DAY_AND_MONTH.pattern}").dropna().astype(int)
    day_leads, month_leads = (parts[0] > 12).any(), (parts[1] > 12).any()
    if day_leads == month_leads and (parts[0] != parts[1]).any():
        example = distinct[parts.index[parts[0] != parts[1]][:1]]
        raise InputError(
            f"In column {column!r}, {name_rows(example)} could be day/month or month/day. "
            "Say which with dayfirst=True or dayfirst=False (--dayfirst or --no-dayfirst)."
        )
    return bool(day_leads)


def _local_times(distinct: pd.Series, column: str, dayfirst: bool | None) -> pd.Series:
    """Clock times, NaT where a name is no date."""
    if distinct.str.fullmatch(f"{_DAY}(?:{_TIME}{_ZONE}?)?").all():
        local = distinct.str.replace(f"({_TIME}){_ZONE}$", r"\1", regex=True)
        return pd.to_datetime(local, format="ISO8601", errors="coerce")
    if distinct.str.fullmatch(r"(?:19|20)\d\d[01]\d[0-3]\d").all():
        return pd.to_datetime(distinct, format="%Y%m%d", errors="coerce")
    if distinct.str.fullmatch(_PACKED_DAY).all():
        distinct = distinct.str.replace(_PACKED_DAY, r"\1/\2/\3", regex=True)
    for pattern in _MONTHS:
        if (parts := distinct.str.extract(f"^{pattern}$")).notna().all(axis=None):
            return pd.to_datetime(parts["year"] + "-" + parts["month"], format="%Y-%m")
    months = pd.to_datetime(distinct.str.replace(" ", "-"), format="%b-%y", errors="coerce")
    # Mar-23 may also be a day, but then such months would lie years apart.
    if months.notna().all() and not (months.sort_values().diff().dt.days > 190).any():
        return months
    # Names of files, such as prices_2026-03-04.csv.
    inner = distinct.str.extract(r"((?:19|20)\d\d)[-_]?([01]\d)[-_]?([0-3]\d)\D*\.[A-Za-z]\w*$")
    if inner.notna().all(axis=None):
        return pd.to_datetime(inner[0] + inner[1] + inner[2], format="%Y%m%d", errors="coerce")
    leads = _day_leads(distinct, column) if dayfirst is None else dayfirst
    dates = (_date(text, leads) for text in distinct)
    return pd.Series([d and d.tz_localize(None) for d in dates], distinct.index, "datetime64[ns]")


def _numbers(distinct: pd.Series, as_dates: bool) -> pd.Series:
    """2020.1 and 2020.10 are two months, though they are one number."""
    parts = distinct.str.extract(r"^(\d+)\.(\d+)$")
    numbers, is_months = pd.to_numeric(distinct), parts[1].isin(["10", "11", "12"]).any()
    if (numbers.duplicated().any() or is_months) and parts.notna().all(axis=None):
        whole = parts.astype(int)
        if whole[0].between(1900, 2100).all() and whole[1].between(1, 12).all():
            return pd.to_datetime(parts[0] + "-" + parts[1], format="%Y-%m")
        if numbers.duplicated().any():
            return whole[0] + whole[1] / 10 ** parts[1].str.len().max()
    digits = set(distinct.str.len())
    if as_dates and len(digits) == 1 and (unit := _EPOCH_DIGITS.get(digits.pop())):
        return pd.to_datetime(numbers, unit=unit)
    return numbers


def _counted(distinct: pd.Series, column: str) -> pd.Series:
    """The numbers in names that are otherwise alike, such as week 8 or Q1 2026."""
    found = [[*map(int, each)] for each in distinct.str.findall(r"\d+")]
    years = [[x for x in each if 1900 <= x <= 2100] for each in found]
    if distinct.str.replace(r"\d+", "", regex=True).map(plain_name).nunique() == 1:
        if all(len(each) == 1 for each in found):
            return pd.Series([each[0] for each in found], distinct.index)
        if all(len(each) == 2 and len(year) == 1 for each, year in zip(found, years, strict=True)):
            times = [1e4 * year[0] + sum(each) for each, year in zip(found, years, strict=True)]
            return pd.Series(times, distinct.index).rank(method="dense").astype(np.int64)
    examples = name_rows(distinct[:3])
    raise InputError(f"Column {column!r} has {examples}, which give no order. {_ASK}")


def _require_order(numbers: pd.Series, distinct: pd.Series, column: str) -> None:
    """Refuse numbers that start again, as weeks do, or that may be days with their months."""
    steps, gaps = numbers.diff().dropna(), numbers.sort_values().diff().dropna()
    wraps = (steps < 0).sum() == 1 < len(steps) and numbers.iloc[-1] < numbers.iloc[0]
    days = distinct.str.fullmatch(r"[0-3]?\d(?:\.[01]\d?|[0-3]\d\d\d)").all()
    zigzag = (steps < 0).any() and (steps > 0).any()
    if zigzag and (days or (wraps and gaps.max() > 2 * gaps.median())):
        fallen = name_rows(distinct[steps.index[steps < 0]])
        raise InputError(f"In column {column!r}, {fallen} follows a higher number. {_ASK}")


def in_order(values: pd.Series, order: Any, column: str, notes: list[str]) -> pd.Series:
    """The periods' numbers, in the `order` of a list or of the file."""
    names = to_labels(values)
    listing = names.unique() if isinstance(order, str) else pd.Series([*map(label, order)]).unique()
    if len(missing := names[~names.isin(listing)].drop_duplicates()):
        raise InputError(f"period_order lacks {name_rows(missing)} of {column!r}.")
    return _numbered(names.astype(pd.CategoricalDtype(listing, ordered=True)), column, notes)


def _kept_apart(times: pd.Series, distinct: pd.Series, dayfirst: bool | None) -> pd.Series:
    """One clock time in two zones, as when clocks go back, is two times. Those are put in UTC."""
    if not times.duplicated().any():
        return times
    dates = [_date(text, bool(dayfirst)) for text in distinct]
    if not all(date and date.tzinfo for date in dates):
        return times
    return pd.Series(pd.to_datetime(dates, utc=True).tz_localize(None), distinct.index)


def to_periods(
    values: pd.Series, column: str, notes: list[str], dayfirst: bool | None, as_dates: bool = False
) -> pd.Series:
    """Dates or numbers. Only a single period may keep a name that gives no order.

    `as_dates` is for cells that will be cut to a day or more: it keeps local time, and reads Unix
    times.
    """
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    if pd.api.types.is_datetime64_any_dtype(values):
        local = values.dt.tz_localize(None)
        if len(odd := local[(local.dt.year <= 1700) | (local.dt.year >= 2200)]):
            raise InputError(f"Column {column!r} has an impossible date in {name_rows(odd)}.")
        apart = as_dates or local.nunique() == values.nunique()
        return (local if apart else values.dt.tz_convert(None)).astype("datetime64[ns]")
    names = to_labels(values)
    distinct = names.drop_duplicates()
    is_number = distinct.str.fullmatch(r"-?\d+(?:\.\d+)?").all()
    packed = distinct.str.fullmatch(r"\d{5,8}|\d\d?\.\d{4}").all()
    found = None if is_number and not packed else _local_times(distinct, column, dayfirst)
    if found is None or (is_number and found.isna().any()):
        found = _numbers(distinct, as_dates)
    elif found.isna().all():
        if isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered:
            return _numbered(values, column, notes)
        if len(distinct) == 1:
            return names
        found = _counted(distinct, column)
    elif found.isna().any():
        odd = name_rows(distinct[found.isna()])
        raise InputError(f"Column {column!r} holds dates, but not in {odd}. Correct those rows.")
    elif not as_dates:
        found = _kept_apart(found, distinct, dayfirst)
    if found.dtype.kind != "M":
        _require_order(found, distinct, column)
    if found.duplicated().any() and not as_dates:
        alike = distinct[found == found[found.duplicated()].iloc[0]]
        notes.append(f"In column {column!r}, {listed(map(repr, alike))} were read as one period.")
    periods = found.iloc[pd.Index(distinct).get_indexer(names)].set_axis(names.index)
    return periods.astype("datetime64[ns]") if periods.dtype.kind == "M" else periods


def _numbered(values: pd.Series, column: str, notes: list[str]) -> pd.Series:
    pairs = (f"{number} = {name}" for number, name in enumerate(values.cat.categories, 1))
    notes.append(f"The periods in {column!r} are numbered in their order: {listed(pairs, 60)}.")
    return values.cat.codes.astype(np.int64) + 1


def cut_to(unit: str, periods: pd.Series, column: str) -> pd.Series:
    """The first day of each one's unit. A week starts on Monday."""
    if periods.dtype.kind != "M":
        raise InputError(f"period_unit needs dates, but {column!r} has {name_rows(periods[:1])}.")
    return periods.dt.to_period(UNITS[unit]).dt.start_time.astype("datetime64[ns]")
