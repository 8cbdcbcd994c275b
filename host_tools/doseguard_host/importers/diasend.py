"""Diasend's workbook: a sheet of finger sticks, one of sensor readings, and one of doses."""

import re

import numpy as np

from doseguard.basics.insulins import is_long_acting
from doseguard.basics.units import MINUTE_S
from doseguard_host.importers.audit import may_hold
from doseguard_host.importers.draft import BASAL_RATE, BOLUSES, GLUCOSE, MEALS, Draft
from doseguard_host.importers.export import Export, Layout
from doseguard_host.importers.numbers import BASAL, CARBS, MINUTES
from doseguard_host.importers.table import Row, Table, keyword, words

# Translated exports keep these positions.
_GLUCOSE: Layout = {"time": (0, "time$"), "glucose": (1, "mmol|mg")}
_DOSES: Layout = {
    "time": (0, "time$"),
    "rate": (1, "basal amount"),
    "type": (2, "bolus type"),
    "bolus": (3, "bolus volume"),
    "immediate": (4, "immediate volume"),
    "extended": (5, "extended volume"),
    "duration": (6, "duration"),
    "carbs": (7, "carbs"),
}
_SENSOR_EVERY_S = 20 * MINUTE_S


def is_doses(row: Row) -> bool:
    names = list(map(keyword, row))
    if "basal amount u h" in names and "bolus volume u" in names:
        return True
    units = [name.rpartition(" ")[2] for name in names[:8]]
    return len(units) == 8 and (units[1], *units[6:]) == ("h", "min", "g")


def is_glucose(row: Row) -> bool:
    """The column of values is headed by nothing but its unit."""
    start = " ".join(keyword(name) for name in row[:2])
    headed = re.fullmatch(r"(time|tid|zeit|tijd|heure|hora|ora|aika) (mmol l|mg dl)", start)
    return bool(headed) and not any(map(may_hold, row))


def read_glucose(table: Table, header: int, draft: Draft) -> None:
    """The two sheets look alike. One that has lost its name is told by how often it has a value."""
    export = Export.under(table, header, _GLUCOSE, draft, "time")
    sheet, stamps = words(draft.source.rpartition("/")[2]), export.stamps()
    steps_s = stamps.until_next_s()[:-1]
    frequent = np.sum(steps_s <= _SENSOR_EVERY_S) > len(steps_s) / 2
    if sheet == "cgm" or (frequent and not re.match(r"n[ao]a?m\w* \w+ gl", sheet)):
        draft.add(GLUCOSE, stamps, export.glucose())
    else:
        export.skip_all("finger stick")


def read_doses(table: Table, header: int, draft: Draft) -> None:
    export = Export.under(table, header, _DOSES, draft, "time")
    export.require("time")
    stamps = export.stamps()
    draft.add(BASAL_RATE, stamps, export.numbers("rate", BASAL))
    draft.add(MEALS, stamps, export.numbers("carbs", CARBS))
    at_once_u, extended_u = export.bolus_parts("bolus", "immediate", "extended")
    slow = np.array(list(map(is_long_acting, export.cells("type"))), np.bool_) & (at_once_u > 0)
    slow &= ~export.says("type", "extend|prolong|forlang|verlang|verzog")
    draft.skip_each("long-acting dose", stamps, slow)
    draft.add(BOLUSES, stamps, np.where(slow, np.nan, at_once_u))
    draft.add_extended_boluses(stamps, extended_u, export.numbers("duration", MINUTES) * MINUTE_S)
