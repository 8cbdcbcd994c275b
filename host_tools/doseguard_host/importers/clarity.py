"""Dexcom Clarity's CSV export, in any language."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np

from doseguard_host.importers.draft import BOLUSES, GLUCOSE, MEALS, Draft
from doseguard_host.importers.numbers import BOLUS, CARBS, read_glucose, read_numbers, unit_in
from doseguard_host.importers.table import Row, Table, columns_under, keyword, locate, words
from doseguard_host.importers.times import read_stamps

# Translated exports keep these positions.
_LAYOUT = {
    "time": (1, "timestamp"),
    "type": (2, "event type"),
    "subtype": (3, "event subtype"),
    "glucose": (7, "glucose value"),
    "insulin": (8, "insulin value"),
    "carbs": (9, "carb value"),
}
_LONG_ACTING = re.compile(r"long|lang|lent|lung|pitk|dlugo|długo|dlouho|basal|depot|verzog")
_RAPID = re.compile(r"fast|rapid|schnell|kurz|kort|snel|snabb|hurtig|nopea|pika|szybko|rychl")


def read_clarity(table: Table, draft: Draft) -> bool:
    header = table.find_header(_is_header)
    if header is None:
        return False
    draft.format = "clarity"
    columns = columns_under(table, header, draft)
    place = locate(columns.names, _LAYOUT)
    if missing := sorted({"time", "type", "glucose"} - set(place)):
        raise draft.error(f"this Clarity export has no {missing[0]} column", table.lines[header])
    # The rows about the person, devices and alert thresholds have no time.
    timed = [bool(re.search(r"\d", cell)) for cell in columns.cells[place["time"]]]
    kinds = columns.cells[place["type"]]
    columns = columns.where([t or k == "EGV" for t, k in zip(timed, kinds, strict=True)])
    cells, lines = columns.by_role(place, _LAYOUT), columns.lines
    stamps = read_stamps(cells["time"], lines, draft)

    kind = np.array(list(map(keyword, cells["type"])), dtype=np.str_)
    measured = np.array(list(map(bool, cells["glucose"])), dtype=np.bool_)
    counts = Counter(kind[measured].tolist())
    sensor_kind = max(counts, key=lambda name: (name == "egv", counts[name]), default="")
    by_sensor = (kind == sensor_kind) & ("alibr" not in sensor_kind)
    mgdl = read_glucose(cells["glucose"], lines, columns.names[place["glucose"]], draft)
    draft.add(GLUCOSE, stamps.take(by_sensor), mgdl[by_sensor])
    draft.skip_each("calibration or finger stick", stamps, measured & ~by_sensor)

    insulin_u = read_numbers(cells["insulin"], lines, BOLUS, draft)
    carbs_g = read_numbers(cells["carbs"], lines, CARBS, draft)
    no_amount = np.isnan(mgdl) & np.isnan(insulin_u) & np.isnan(carbs_g)
    draft.skip_each("note or entry with no amount", stamps, no_amount)
    for index in np.flatnonzero(insulin_u > 0).tolist():
        if reason := _why_not_a_bolus(cells["subtype"][index]):
            draft.skip(reason, lines[index])
            insulin_u[index] = np.nan
    draft.add(BOLUSES, stamps, insulin_u)
    draft.add(MEALS, stamps, carbs_g)
    return True


def _is_header(row: Row) -> bool:
    names = [words(name[:80]) for name in row]
    if "event type" in names and any(name.startswith("glucose value") for name in names):
        return True
    return len(row) >= 10 and "hh mm ss" in names[1] and unit_in(row[7]) is not None


def _why_not_a_bolus(subtype: str) -> str | None:
    kind = keyword(subtype)
    if not kind or _RAPID.search(kind):  # Early apps logged mealtime insulin with no subtype.
        return None
    return "long-acting dose" if _LONG_ACTING.search(kind) else "insulin of an unknown kind"
