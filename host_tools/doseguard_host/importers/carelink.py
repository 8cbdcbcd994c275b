"""Medtronic CareLink's CSV export: a section for the pump and one for the sensor."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from doseguard.recording.series import Floats
from doseguard.units import DAY_S
from doseguard_host.importers.draft import BASAL_RATE, GLUCOSE, MEALS, Draft, Stamps
from doseguard_host.importers.numbers import (
    BASAL,
    BOLUS,
    CARBS,
    READS_HIGH_MGDL,
    READS_LOW_MGDL,
    Quantity,
    read_glucose,
    read_numbers,
)
from doseguard_host.importers.table import Row, Table, columns_under, keyword, locate, words
from doseguard_host.importers.times import read_stamps

_LAYOUT = {
    role: (None, name)
    for role, name in {
        "date": "date$",
        "time": "time$",
        "glucose": "sensor glucose",
        "exception": "sensor exception",
        "stick": "bg reading",
        "rate": "basal rate",
        "temp": "temp basal amount",
        "temp_type": "temp basal type",
        "temp_duration": "temp basal duration",
        "suspend": "suspend$",
        "selected": "bolus volume selected",
        "delivered": "bolus volume delivered",
        "bolus_type": "bolus type",
        "bolus_duration": "bolus duration",
        "bolus_source": "bolus source",
        "prime": "prime volume delivered",
        "grams": "bwz carb input g",
        "exchanges": "bwz carb input ex",
    }.items()
}
_OUT_OF_RANGE = {"sensor sg low": READS_LOW_MGDL, "sensor sg high": READS_HIGH_MGDL}
_DAILY_TOTAL = "closed loop auto insulin"
_MICRO_BOLUS = "closed loop micro bolus"
_RESUMED = "normal pumping"
_KEYWORDS = ("exception", "temp_type", "suspend", "bolus_type", "bolus_source")
_LONGEST_BOLUS_S = 9 * 3600

_Cells = Mapping[str, Sequence[str]]


def read_carelink(table: Table, draft: Draft) -> bool:
    if table.find_header(_is_header) is None:
        return False
    draft.format = "carelink"
    cells, lines, glucose_name = _sections(table, draft)
    moments = [f"{day} {time}" for day, time in zip(cells["date"], cells["time"], strict=True)]
    stamps = read_stamps(moments, lines, draft)

    def numbers(role: str, quantity: Quantity) -> Floats:
        return read_numbers(cells[role], lines, quantity, draft)

    mgdl = read_glucose(cells["glucose"], lines, glucose_name, draft)
    flagged = [_OUT_OF_RANGE.get(cell.removesuffix(" code"), np.nan) for cell in cells["exception"]]
    draft.add(GLUCOSE, stamps, np.where(np.isnan(mgdl), flagged, mgdl))
    draft.add(MEALS, stamps, numbers("grams", CARBS))
    draft.add_servings(stamps, numbers("exchanges", Quantity("exchanges")))

    source = np.array(cells["bolus_source"], dtype=np.str_)
    delivered_u = numbers("delivered", BOLUS)
    daily_total = (source == _DAILY_TOTAL) & (delivered_u > 0)
    draft.skip_each("day's total of automatic basal", stamps, daily_total)
    _add_boluses(cells, stamps, np.where(daily_total, np.nan, delivered_u), draft)
    days = stamps.local_s // DAY_S
    unlogged_days = np.setdiff1d(days[daily_total], days[source == _MICRO_BOLUS])
    rates = numbers("rate", BASAL)
    _add_basal(cells, stamps, rates, numbers("temp", Quantity("temp basal")), unlogged_days, draft)
    for role, reason in (("stick", "finger stick"), ("prime", "priming")):
        draft.skip_each(reason, stamps, np.array(list(map(bool, cells[role])), dtype=np.bool_))
    return True


def _is_header(row: Row) -> bool:
    if "index" not in "".join(row).lower():
        return False
    names = [words(name[:80]) for name in row]
    typical = ("bolus volume delivered", "isig value")
    return "date" in names and "time" in names and any(name.startswith(typical) for name in names)


def _sections(table: Table, draft: Draft) -> tuple[_Cells, list[int], str]:
    """All sections' rows by role, and the name of the sensor glucose column."""
    headers = [index for index, row in enumerate(table.rows) if _is_header(row)]
    cells: dict[str, list[str]] = {role: [] for role in _LAYOUT}
    lines: list[int] = []
    glucose_name = ""
    for header, end in zip(headers, [*headers[1:], None], strict=True):
        columns = columns_under(table, header, draft, end)
        place = locate(columns.names, _LAYOUT)
        rules = zip(columns.cells[0], columns.cells[-1], strict=True)
        columns = columns.where([not "".join(ends).startswith("--") for ends in rules])
        for role, column in columns.by_role(place, _LAYOUT).items():
            cells[role] += map(keyword, column) if role in _KEYWORDS else column
        lines += columns.lines
        glucose_name = columns.names[place["glucose"]] if "glucose" in place else glucose_name
    return cells, lines, glucose_name


def _duration_s(cell: str) -> float:
    match = re.fullmatch(r"(\d{1,2}):(\d\d)(?::(\d\d))?", cell, re.ASCII)
    return int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3] or 0) if match else 0


def _oldest_first(stamps: Stamps, *columns: Sequence[str]) -> list[int]:
    """The rows with anything in these columns."""
    # Within one second the newest row comes first, as it does in the whole file.
    order: list[int] = np.lexsort((-stamps.places, stamps.local_s)).tolist()
    used = np.array(list(map(any, zip(*columns, strict=True))), bool) & ~np.isnan(stamps.local_s)
    return [index for index in order if used[index]]


def _add_boluses(cells: _Cells, stamps: Stamps, delivered_u: Floats, draft: Draft) -> None:
    """A bolus is logged as it starts and again as it ends: the first has its time."""
    started_s: dict[tuple[float, bool], float] = {}
    selected_u = read_numbers(cells["selected"], stamps.places.tolist(), BOLUS, draft)
    lead_s, duration_s = np.zeros(len(delivered_u)), np.zeros(len(delivered_u))
    for index in _oldest_first(stamps, cells["selected"], cells["delivered"]):
        extended = "square" in cells["bolus_type"][index]
        key = float(selected_u[index]), extended
        now_s = float(stamps.local_s[index])
        if cells["selected"][index] and not cells["delivered"][index]:
            started_s[key] = now_s
        elif delivered_u[index] > 0:
            took_s = now_s - started_s.pop(key, -math.inf)
            lead_s[index] = took_s if took_s <= _LONGEST_BOLUS_S else 0
            if extended:
                duration_s[index] = lead_s[index] or _duration_s(cells["bolus_duration"][index])
    draft.add_extended_boluses(stamps.later_by(-lead_s), delivered_u, duration_s)


def _add_basal(
    cells: _Cells, stamps: Stamps, rates: Floats, temps: Floats, unlogged_days: Floats, draft: Draft
) -> None:
    """The pump goes on logging its schedule while suspended or at a percentage of it."""
    steps: list[tuple[int, float, float]] = []  # the row, seconds after it, and the rate
    logged, share, suspended = math.nan, 1.0, False
    temp_row, temp_start_s, temp_end_s = 0, -math.inf, math.inf
    for index in _oldest_first(stamps, cells["rate"], cells["temp"], cells["suspend"]):
        now_s = float(stamps.local_s[index])
        if now_s >= temp_end_s:
            steps.append((temp_row, temp_end_s - temp_start_s, 0.0 if suspended else logged))
            share, temp_end_s = 1.0, math.inf
        if cells["suspend"][index]:
            suspended = cells["suspend"][index] != _RESUMED
        if not math.isnan(temps[index]):
            length_s = _duration_s(cells["temp_duration"][index])
            percent = cells["temp_type"][index] == "percent" and length_s > 0
            share = temps[index] / 100 if percent else 1.0
            temp_row, temp_start_s = index, now_s
            temp_end_s = now_s + length_s if percent else math.inf
        # The rate logged with the start of a percentage or a suspension already reflects it.
        elif not math.isnan(rates[index]) and now_s != temp_start_s:
            logged = logged if suspended and rates[index] == 0 else float(rates[index])
        fixed = now_s == temp_start_s and not math.isnan(rates[index])
        steps.append((index, 0.0, 0.0 if suspended else rates[index] if fixed else logged * share))
    if temp_end_s < math.inf:
        steps.append((temp_row, temp_end_s - temp_start_s, 0.0 if suspended else logged))
    rows, after_s, values = np.array(steps).reshape(-1, 3).T
    moments = stamps.take(rows.astype(np.intp)).later_by(after_s)
    _add_logged_rates(moments, values, unlogged_days, draft)


def _add_logged_rates(moments: Stamps, rates: Floats, unlogged_days: Floats, draft: Draft) -> None:
    """On automatic days the pump logs a rate of zero, and only a total of what it gave."""
    unlogged = np.isin(moments.local_s // DAY_S, unlogged_days)
    draft.add(BASAL_RATE, moments, np.where(unlogged, np.nan, rates))
    if len(unlogged_days):
        count = len(unlogged_days)
        draft.end_basal(Stamps(unlogged_days * DAY_S, np.full(count, np.nan), np.zeros(count, int)))
        draft.note(f"automatic basal is logged only as a total on {count} days, so it is unknown")
