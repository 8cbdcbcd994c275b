"""Dates and times in any locale's spelling."""

import math
import re
import sys
import unicodedata
from collections.abc import Sequence
from datetime import date
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from doseguard.basics.units import DAY_S
from doseguard.recording.loading import DATE_ORDERS
from doseguard.recording.series import Floats
from doseguard_host.importers.draft import Draft, Stamps
from doseguard_host.importers.table import words

_EPOCH_DAY = date(1970, 1, 1).toordinal()
_YEARS = range(1950, 2101)
_SPREADSHEET_EPOCH_DAYS = 25_569
# Forms that programs write, with every digit as 0: ISO 8601, and milliseconds since 1970.
_ISO_SHAPE = re.compile(r"0000-00-00[T ]00:00(?::00(?:\.0{1,6})?)?(Z|[+-]00:?00)?")
_MILLISECONDS_SHAPE = "0" * 13
_AS_ZEROS = str.maketrans("123456789", "0" * 9)
_FIRST_S, _LAST_S = (
    (date(y, 1, 1).toordinal() - _EPOCH_DAY) * DAY_S for y in (_YEARS.start, _YEARS.stop)
)
_STAMP = re.compile(
    r"(?P<date>.{6,40}?)(?:(?:t|,? +(?:at +)?|_)(?P<time>\d{1,2}[:.]\d\d(?!\.\d{4}).{0,30}))?"
)
_TIME = re.compile(
    r"(\d{1,2})[:.](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))? *(?:([ap])\.? ?m\.?)? *"
    r"(z|utc|gmt)? *(?:([+-])(\d{1,2}):?(\d\d)?)?"
)
_MONTH_NAMES = (
    "jan ene gen",
    "feb fev",
    "mar mrz mrt",
    "apr avr abr",
    "may mai mag mei maj",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez dic",
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}


def is_time_of_day(cell: str) -> bool:
    """Or else empty, as spreadsheets drop the time at midnight."""
    return re.match(r"\d{1,2}[:.]\d\d(?![./]\d+ )|$", cell) is not None


def moments(dates: Sequence[str], times: Sequence[str]) -> Sequence[str]:
    """A column of dates and one of times as one, unless the times have their dates already."""
    if not all(map(is_time_of_day, times[:20])):
        return times
    days = {cell: re.sub(r"[T ]00:00(:00)?$", "", cell) for cell in set(dates)}
    return [f"{days[day]} {time}" for day, time in zip(dates, times, strict=True)]


def read_duration_s(cell: str, unstated: float = 0.0) -> float:
    """From hours and minutes, and perhaps seconds."""
    match = re.fullmatch(r"(\d{1,2}):(\d\d)(?::(\d\d))?", cell, re.ASCII)
    return int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3] or 0) if match else unstated


def line_array(lines: Sequence[int]) -> NDArray[np.int64]:
    quick = isinstance(lines, range)
    return np.asarray(np.arange(len(lines)) + lines[0] if quick else lines, dtype=np.int64)


def read_stamps(cells: Sequence[str], lines: Sequence[int], draft: Draft) -> Stamps:
    """NaN for a cell that holds no time, which is reported."""
    places = line_array(lines)
    if (uniform := _read_uniform(cells)) is not None:
        return Stamps(*uniform, places)
    day_texts, clock_texts = [], []
    for day, clock in map(_split, cells):
        day_texts.append(sys.intern(day))
        clock_texts.append(sys.intern(clock))
    days = _read_dates(dict(zip(reversed(day_texts), reversed(lines), strict=True)), draft)
    clocks = {text: _read_time(text) for text in set(clock_texts)}
    if len(cells) > 1 and set(clocks) == {""} and not all(map(math.isnan, days.values())):
        raise draft.error("the times are dates with no time of day", lines[0])
    local_s = np.array([days[day] for day in day_texts]) * DAY_S
    local_s += np.array([clocks[clock][0] for clock in clock_texts])
    offset_s = np.array([clocks[clock][1] for clock in clock_texts])
    for index in np.flatnonzero(np.isnan(local_s)).tolist():
        local_s[index], offset_s[index] = _read_count(cells[index])
        if math.isnan(local_s[index]):
            draft.unreadable("row with no readable time", lines[index], cells[index])
    return Stamps(local_s, offset_s, places)


def _read_uniform(cells: Sequence[str]) -> tuple[Floats, Floats] | None:
    """The quick way, for a column that a program wrote in one form."""
    shape = "".join(cells[:1]).translate(_AS_ZEROS)
    iso = _ISO_SHAPE.fullmatch(shape)
    if not (iso or shape == _MILLISECONDS_SHAPE):
        return None
    if "\n".join(cells).translate(_AS_ZEROS) + "\n" != f"{shape}\n" * len(cells):
        return None
    offset_s = np.full(len(cells), np.nan if iso else 0.0)
    if iso and iso[1]:
        zone = iso.start(1)
        zones = [cell[zone:] for cell in cells]
        offsets_s = {text: _read_time(f"0:00{text.lower()}")[1] for text in set(zones)}
        offset_s = np.fromiter(map(offsets_s.__getitem__, zones), np.float64)
        cells = [cell[:zone] for cell in cells]
    try:
        counts = np.array(cells, dtype="datetime64[us]" if iso else np.int64).astype(np.int64)
    except ValueError:
        return None  # An impossible date: the general way finds its line.
    local_s = counts / (1e6 if iso else 1e3)
    plausible = (_FIRST_S if iso else 9e8) <= local_s.min() and local_s.max() < _LAST_S
    return (
        (local_s, offset_s)
        if plausible and not (iso and iso[1] and np.isnan(offset_s).any())
        else None
    )


def _split(cell: str) -> tuple[str, str]:
    text = (cell if cell.isascii() else unicodedata.normalize("NFKC", cell)).lower().lstrip("'")
    match = _STAMP.fullmatch(text)
    if match is None or (re.fullmatch(r"[\d.,]+", text) and text.count(".") < 2):
        return "", "?"
    return match["date"], match["time"] or ""


def _read_time(text: str) -> tuple[float, float]:
    """Seconds since midnight, and the offset from UTC if one is written."""
    if not text:
        return 0.0, math.nan  # Spreadsheets drop the time at midnight.
    match = _TIME.fullmatch(text)
    if match is None:
        return math.nan, math.nan
    hours, minutes, seconds, half, zone, sign, zone_hours, zone_minutes = match.groups()
    hour, second = int(hours), float((seconds or "0").replace(",", "."))
    offset_s = 0.0 if zone else math.nan
    if sign:
        offset_s = int(f"{sign}1") * (int(zone_hours) * 3600.0 + int(zone_minutes or 0) * 60)
    total_s = (hour % 12 + 12 * (half == "p") if half else hour) * 3600 + int(minutes) * 60 + second
    bad_field = int(minutes) > 59 or second >= 61 or (half and hour > 12)
    if bad_field or total_s > DAY_S or abs(offset_s) > 16 * 3600:
        return math.nan, math.nan
    return total_s, offset_s


def _read_count(cell: str) -> tuple[float, float]:
    """A time written as a number: a spreadsheet's days, or seconds or milliseconds in UTC."""
    if not re.fullmatch(r"\d{5,13}([.,]\d{1,20})?", cell, re.ASCII):
        return math.nan, math.nan
    count = float(cell.replace(",", "."))
    if 20_000 < count < 70_000:
        return round((count - _SPREADSHEET_EPOCH_DAYS) * DAY_S), math.nan
    for seconds in (count, count / 1000):
        if 9e8 < seconds < 4e9:
            return seconds, 0.0
    return math.nan, math.nan


def _read_dates(first_lines: dict[str, int], draft: Draft) -> dict[str, float]:
    """Days since 1970 for each spelling of a date, all read in the one order that fits."""
    by_order = {o: {text: _read_date(text, o) for text in first_lines} for o in DATE_ORDERS}
    readings = list(by_order.values())
    if order := draft.options.date_order:
        for text in sorted(first_lines, key=first_lines.__getitem__):
            if math.isnan(by_order[order][text]) and not all(math.isnan(r[text]) for r in readings):
                cause = f"the date {text!r} does not fit --date-order {order}"
                raise draft.error(cause, first_lines[text])
        return by_order[order]
    best = max(map(_fit, readings))
    orders = [order for order, days in by_order.items() if _fit(days) == best]
    if len(orders) == 1:
        draft.date_order = orders[0]
    fitting = [
        by_order[o] for o in orders if o == draft.date_order or draft.date_order not in orders
    ]
    for text in sorted(first_lines, key=first_lines.__getitem__):
        if len({days[text] for days in fitting if not math.isnan(days[text])}) > 1:
            cause = f"the date {text!r} can be read in more than one way"
            raise draft.error(f"{cause}: pass --date-order dmy, mdy or ymd", first_lines[text])
    return fitting[0]


def _fit(days: dict[str, float]) -> tuple[int, int]:
    """A sensor runs from one day into the next, so the true order has dates that follow on."""
    valid = sorted(day for day in days.values() if not math.isnan(day))
    return len(valid), sum(later - earlier == 1 for earlier, later in pairwise(valid))


def _read_date(text: str, order: str) -> float:
    fields = re.findall(r"\d+", text, re.ASCII)
    names = [_MONTHS.get(word[:4]) or _MONTHS.get(word[:3]) for word in words(text).split()]
    if month := next(filter(None, names[::-1]), None):
        fields.insert(1, str(month))
        order = "ymd" if len(fields[0]) == 4 else "dmy"
    if len(fields) != 3 or max(map(len, fields)) > 4:
        return math.nan
    if len(fields[0]) == 4:
        order = "ymd"
    part = dict(zip(order, fields, strict=True))
    year = int(part["y"])
    if len(part["y"]) == 2:
        year += 2000 if year < 60 else 1900
    try:
        day = date(year, int(part["m"]), int(part["d"]))
    except ValueError:
        return math.nan
    return day.toordinal() - _EPOCH_DAY if year in _YEARS else math.nan
