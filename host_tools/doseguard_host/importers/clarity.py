"""Dexcom Clarity's CSV export, in any language."""

import re
from bisect import bisect_left
from collections import Counter

import numpy as np

from doseguard.basics.units import MINUTE_S
from doseguard.links.nightscout.fields import amount
from doseguard.recording.marks import EXERCISE
from doseguard_host.importers.draft import BOLUSES, GLUCOSE, MEALS, Draft
from doseguard_host.importers.export import Export, Layout, why_not_a_bolus
from doseguard_host.importers.numbers import BOLUS, CARBS, unit_in
from doseguard_host.importers.table import Row, Table, columns_under, keyword
from doseguard_host.importers.times import read_duration_s

# Translated exports keep these positions.
_LAYOUT: Layout = {
    "time": (1, "timestamp"),
    "type": (2, "event type"),
    "subtype": (3, "event subtype"),
    "glucose": (7, "glucose value"),
    "insulin": (8, "insulin value"),
    "carbs": (9, "carb value"),
    "duration": (10, "duration"),
    "count": (12, "transmitter time"),
}
_EXERCISE = "exerci|ejercicio|esercizio|bewegung|sport|activit"


def read(table: Table, header: int, draft: Draft) -> None:
    export = Export(columns_under(table, header, draft), _LAYOUT, draft)
    export.require("time", "type", "glucose")
    # The rows about the person, devices and alert thresholds have no time.
    timed = np.array([bool(re.search(r"\d", cell)) for cell in export.cells("time")], bool)
    timed |= export.keywords("type") == "egv"
    draft.skip("row about the person, a device or an alert", np.array(export.lines)[~timed])
    export = Export(export.columns.where(timed.tolist()), _LAYOUT, draft)
    stamps, kind, measured = export.stamps(), export.keywords("type"), export.filled("glucose")
    lines, counted = export.lines, export.cells("count")
    draft.sensor_count = lambda line: amount(counted[bisect_left(lines, line)])
    counts = Counter(kind[measured].tolist())
    sensor_kind = max(counts, key=lambda name: (name == "egv", counts[name]), default="")
    by_sensor = (kind == sensor_kind) & ("alibr" not in sensor_kind)
    mgdl = export.glucose()
    draft.add(GLUCOSE, stamps.take(by_sensor), mgdl[by_sensor])
    draft.skip_each("calibration or finger stick", stamps, measured & ~by_sensor)

    insulin_u = export.numbers("insulin", BOLUS)
    carbs_g = export.numbers("carbs", CARBS)
    for index in np.flatnonzero(insulin_u > 0).tolist():
        subtype = export.cells("subtype")[index]  # Early apps logged mealtime insulin with none.
        if reason := keyword(subtype) and why_not_a_bolus(subtype):
            draft.skip(reason, export.lines[index])
            insulin_u[index] = np.nan
    draft.add(BOLUSES, stamps, insulin_u)
    draft.add(MEALS, stamps, carbs_g)
    minutes = (
        np.array([read_duration_s(cell, np.nan) for cell in export.cells("duration")]) // MINUTE_S
    )
    draft.add(EXERCISE, stamps, np.where(export.says("type", _EXERCISE), minutes, np.nan))


def is_header(row: Row) -> bool:
    names = list(map(keyword, row))
    if "event type" in names and any(name.startswith("glucose value") for name in names):
        return True
    return len(row) >= 10 and "hh mm ss" in names[1] and unit_in(row[7]) is not None
