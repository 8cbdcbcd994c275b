"""Abbott LibreView's CSV export, in any language."""

import numpy as np

from doseguard_host.importers.draft import BOLUSES, GLUCOSE, MEALS, Draft
from doseguard_host.importers.export import Export, Layout
from doseguard_host.importers.numbers import BOLUS, CARBS, Quantity, unit_in
from doseguard_host.importers.table import Row, Table, columns_under, keyword

# Translated exports keep these positions.
_LAYOUT: Layout = {
    "time": (2, "(device|meter) timestamp|time$"),
    "type": (3, "record type"),
    "glucose": (4, "historic glucose"),
    "rapid": (7, "rapid acting insulin"),
    "grams": (9, "carbohydrates grams"),
    "servings": (10, "carbohydrates servings"),
    "long": (12, "long acting insulin"),
    "meal": (16, "meal insulin"),
    "correction": (17, "correction insulin"),
    "change": (18, "user change insulin"),
}
_HISTORIC = 0
_UNUSED_TYPES = {1: "scan", 2: "finger stick", 3: "ketone test"}


def read(table: Table, header: int, draft: Draft) -> None:
    export = Export(columns_under(table, header, draft), _LAYOUT, draft)
    export.require("time", "type", "glucose")
    stamps, numbers = export.stamps(), export.numbers
    kind = numbers("type", Quantity("record type", {}))
    mgdl = export.glucose()
    draft.add(GLUCOSE, stamps, np.where(kind == _HISTORIC, mgdl, np.nan))

    # The reader's calculator also logs the parts of a dose; they stand in for a missing total.
    parts_u = np.nansum([numbers(part, BOLUS) for part in ("meal", "correction", "change")], axis=0)
    rapid_u = numbers("rapid", BOLUS)
    rapid_u = np.where(np.isnan(rapid_u) & (parts_u != 0), np.maximum(parts_u, 0), rapid_u)
    draft.add(BOLUSES, stamps, rapid_u)
    grams, servings = numbers("grams", CARBS), numbers("servings", Quantity("servings"))
    draft.add(MEALS, stamps, grams)
    draft.add_servings(stamps, np.where(grams > 0, np.nan, servings))

    draft.skip_each("long-acting dose", stamps, numbers("long", BOLUS) > 0)
    for code, name in _UNUSED_TYPES.items():
        draft.skip_each(name, stamps, kind == code)


def is_header(row: Row) -> bool:
    if any(keyword(name).startswith("historic glucose") for name in row):
        return True
    unit_columns = [index for index, name in enumerate(row) if unit_in(name[:80])]
    return len(row) >= 14 and unit_columns[:2] == [4, 5]
