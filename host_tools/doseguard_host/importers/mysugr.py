"""The mySugr logbook's CSV or workbook, in any language."""

import re

import numpy as np

from doseguard.recording.series import Floats
from doseguard_host.importers.draft import BOLUSES, MEALS, Draft
from doseguard_host.importers.export import Export, Layout
from doseguard_host.importers.numbers import BOLUS, Quantity, unit_in
from doseguard_host.importers.table import Row, Table, keyword
from doseguard_host.importers.times import moments, read_stamps

# Translated exports keep these positions.
_LAYOUT: Layout = {
    "date": (0, "date$"),
    "time": (1, "time$"),
    "glucose": (3, "blood (sugar|glucose) measurement"),
    "pen": (4, "insulin injection units pen"),
    "long": (5, "basal injection units"),
    "pump": (6, "insulin injection units pump"),
    "meal": (7, "insulin meal"),
    "correction": (8, "insulin correction"),
    "temp": (9, "temporary basal percentage"),
    "carbs": (11, "meal carbohydrates"),
    "zone": (25, "timezone"),
}
_ZONE = re.compile(r"(GMT|UTC)?([+-]\d{1,2}(:\d\d)?)|GMT|UTC")


def read(table: Table, header: int, draft: Draft) -> None:
    export = Export.under(table, header, _LAYOUT, draft)
    export.require("date", "time", "meal", "correction", "carbs")
    cells, zones = moments(export.cells("date"), export.cells("time")), export.cells("zone")
    if all(map(_ZONE.fullmatch, zones)):
        cells = [f"{cell} {zone}" for cell, zone in zip(cells, zones, strict=True)]
    stamps = read_stamps(cells, export.lines, draft)

    def total_u(*roles: str) -> Floats:
        return np.asarray(np.nansum([export.numbers(role, BOLUS) for role in roles], axis=0))

    # A dose is logged by its purpose, or else only by the device that gave it.
    by_purpose_u, by_device_u = total_u("meal", "correction"), total_u("pen", "pump")
    doses_u = np.where(by_purpose_u != 0, by_purpose_u, by_device_u)
    draft.skip_each("insulin beyond its meal and correction", stamps, by_device_u > doses_u + 0.01)
    draft.add(BOLUSES, stamps, np.where(doses_u != 0, doses_u, np.nan))
    # The header names the unit of carbs, as in "(Exchanges, Factor 12)".
    factor = re.search(r"(\d+(?:[.,]\d+)?)\W*$", export.name("carbs"))
    amounts = export.numbers("carbs", Quantity("carbs"))
    if factor:
        draft.add(MEALS, stamps, amounts * float(factor[1].replace(",", ".")))
    else:
        draft.add_servings(stamps, amounts)
    draft.skip_each("finger stick", stamps, export.filled("glucose"))
    draft.skip_each("long-acting dose", stamps, export.numbers("long", BOLUS) > 0)
    draft.skip_each("percentage of an unknown basal rate", stamps, export.filled("temp"))


def is_header(row: Row) -> bool:
    if "basal injection units" in (keyword(name) for name in row):
        return True
    intensities = len(row) > 14 and re.search(r"1 ?:.*2 ?:.*3 ?:", row[14][:200])
    return bool(intensities and unit_in(row[3]))
