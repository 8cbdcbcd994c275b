"""Medtronic CareLink's CSV export: a section for the pump and one for the sensor."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from doseguard.basics.units import DAY_S, HOUR_S, MGDL_PER_MMOL
from doseguard.recording.marks import SET_CHANGE
from doseguard.recording.series import Floats
from doseguard_host.importers.audit import INSULIN, OTHER
from doseguard_host.importers.carelink_basal import add_basal, oldest_first
from doseguard_host.importers.draft import BOLUSES, GLUCOSE, MEALS, Draft, Stamps
from doseguard_host.importers.export import Export, Layout
from doseguard_host.importers.numbers import (
    BOLUS,
    CARBS,
    READS_HIGH_MGDL,
    READS_LOW_MGDL,
    Quantity,
    read_numbers,
    unit_in,
)
from doseguard_host.importers.table import Columns, Row, Table, keyword, sections
from doseguard_host.importers.times import read_duration_s, read_stamps

_LAYOUT: Layout = {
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
    "bolus_duration": "(programmed )?bolus duration",
    "bolus_source": "bolus source",
    "prime": "prime volume delivered",
    "grams": "bwz carb input g",
    "exchanges": "bwz carb input ex",
    "ratio": "bwz carb ratio g",
    "sensitivity": "bwz insulin sensitivity",
    "raw_type": "raw type",
    "raw": "raw values",
    "new_time": "new device time",
    "alarm": "alarm|alert",
    "marker": "event marker",
    "prime_type": "prime type",
    "daily": "daily insulin total",
}
_OUT_OF_RANGE = {"sensor sg low": READS_LOW_MGDL, "sensor sg high": READS_HIGH_MGDL}
_UNUSED = {"stick": "finger stick", "prime": "priming", "daily": "day's total of insulin"}
_DAILY_TOTAL = "closed loop auto insulin"
_MICRO_BOLUSES = ("closed loop micro bolus", "closed loop auto basal")
_AUTO_CORRECTION = "closed loop auto bolus"
_UNSET_CLOCK_S = 180 * DAY_S
_LONGEST_BOLUS_S = 9 * 3600
_RECENT_SETTINGS_S = 14 * DAY_S


def read(table: Table, header: int, draft: Draft) -> None:
    export = _joined([Export(part, _LAYOUT, draft) for part in sections(table, is_header, draft)])
    rules = (
        line for line, row in zip(table.lines, table.rows.packed, strict=True) if row[:2] == "--"
    )
    draft.audit.claim(OTHER, list(rules))  # Each section's header has a line above it.
    export, stamps = _without_unset_clock(export)
    numbers, mgdl = export.numbers, export.glucose()
    exceptions = export.keywords("exception").tolist()
    flagged = [_OUT_OF_RANGE.get(cell.removesuffix(" code"), np.nan) for cell in exceptions]
    draft.add(GLUCOSE, stamps, np.where(np.isnan(mgdl), flagged, mgdl))
    draft.add(MEALS, stamps, numbers("grams", CARBS))
    draft.add_servings(stamps, numbers("exchanges", Quantity("exchanges")))

    source, delivered_u = export.keywords("bolus_source"), numbers("delivered", BOLUS)
    daily_total = (source == _DAILY_TOTAL) & (delivered_u > 0)
    draft.skip_each("day's total of automatic basal", stamps, daily_total)
    micro = np.isin(source, _MICRO_BOLUSES)
    automatic = micro | (source == _AUTO_CORRECTION)
    _add_boluses(export, stamps, np.where(daily_total, np.nan, delivered_u), automatic)
    _add_markers(export, stamps)
    add_basal(export, stamps, micro, daily_total)
    draft.add_marks(SET_CHANGE, stamps, export.says("prime_type", "cannula|fixed"))
    for role, reason in _UNUSED.items():
        draft.skip_each(reason, stamps, export.filled(role))
    to_mgdl = MGDL_PER_MMOL if unit_in(export.name("sensitivity")) == "mmol/L" else 1
    for key, role, factor in (
        ("carb_ratio_g_per_u", "ratio", 1),
        ("isf_mgdl_per_u", "sensitivity", to_mgdl),
    ):
        if schedule := _schedule_seen(stamps, numbers(role, Quantity(role)) * factor):
            draft.therapy[key] = schedule


def is_header(row: Row) -> bool:
    if "index" not in "".join(row).lower():
        return False
    names = list(map(keyword, row))
    typical = ("bolus volume delivered", "isig value")
    return "date" in names and "time" in names and any(name.startswith(typical) for name in names)


def _joined(parts: Sequence[Export]) -> Export:
    """All sections' rows as one table, although their columns may differ."""
    names = {role: part.name(role) for part in parts for role in part.place}
    lines = [line for part in parts for line in part.lines]
    names = {
        r: name
        for r, name in names.items()
        if r == "glucose" or any(any(p.cells(r)) for p in parts)
    }
    cells: list[Sequence[str]] = [[c for part in parts for c in part.cells(role)] for role in names]
    joined = Columns(list(names.values()), cells, lines, line=-1)  # under no header of the file
    return Export(joined, _LAYOUT, parts[0].draft)


def _without_unset_clock(export: Export) -> tuple[Export, Stamps]:
    """A pump that has lost its clock starts years back, until its wearer sets it."""
    stamps, changed = export.stamps(), np.flatnonzero(export.filled("new_time"))
    cells = [export.cells("new_time")[row] for row in changed.tolist()]
    new_s = read_stamps(cells, stamps.places[changed].tolist(), export.draft).local_s
    unset = np.zeros(len(stamps.places), dtype=np.bool_)
    for old_s in stamps.local_s[changed][new_s - stamps.local_s[changed] > _UNSET_CLOCK_S]:
        unset |= (stamps.local_s <= old_s) & (stamps.local_s > old_s - 2 * DAY_S)
    export.draft.skip_each("row from before the pump's clock was set", stamps, unset)
    columns = export.columns.where((~unset).tolist())
    return Export(columns, _LAYOUT, export.draft), stamps.take(~unset)


def _add_markers(export: Export, stamps: Stamps) -> None:
    """What the wearer has logged by hand, as in "Meal: 40.00grams"."""

    def amounts(word: str, quantity: Quantity) -> Floats:
        marked = {cell: cell.partition(":") for cell in set(export.cells("marker"))}
        own = {c: amount.strip() for c, (kind, _, amount) in marked.items() if kind.lower() == word}
        cells = [own.get(cell, "") for cell in export.cells("marker")]
        return read_numbers(cells, export.lines, quantity, export.draft)

    export.draft.add(MEALS, stamps, amounts("meal", CARBS))
    injected_u = amounts("insulin", BOLUS)
    # The marker does not name its insulin, but only someone without a pump needs a long-acting one.
    if export.filled("delivered").any():
        export.draft.add(BOLUSES, stamps, injected_u)
    else:
        export.draft.skip_each("insulin of an unknown kind", stamps, injected_u > 0)


def _schedule_seen(stamps: Stamps, values: Floats) -> dict[str, float]:
    """A setting as the calculator last used it in each hour of the day."""
    used = np.flatnonzero((values > 0) & ~np.isnan(stamps.local_s))
    used = used[np.argsort(stamps.local_s[used])]
    used = used[stamps.local_s[used] >= stamps.local_s[used[-1:]].sum() - _RECENT_SETTINGS_S]
    by_hour = {int(stamps.local_s[i] % DAY_S // HOUR_S): round(float(values[i]), 1) for i in used}
    steps = sorted(by_hour.items())
    changes = [new for old, new in pairwise(steps) if new[1] != old[1]]
    return {f"{hour:02}:00": value for hour, value in [(0, v) for _, v in steps[:1]] + changes}


def _add_boluses(
    export: Export, stamps: Stamps, delivered_u: Floats, automatic: NDArray[np.bool_]
) -> None:
    """Newer pumps log a bolus as it starts and again as it ends: the first has its time."""
    started: dict[tuple[float, bool], int] = {}
    selected_u, square = export.numbers("selected", BOLUS), export.says("bolus_type", "square")
    selected, delivered = export.filled("selected"), export.filled("delivered")
    lead_s, duration_s = np.zeros(len(delivered_u)), np.zeros(len(delivered_u))
    for index in oldest_first(stamps, selected | delivered):
        extended = bool(square[index])
        key = float(selected_u[index]), extended
        now_s = float(stamps.local_s[index])
        if not delivered[index]:
            started[key] = index
        elif delivered_u[index] > 0:
            start = started.pop(key, index)
            if (took_s := now_s - stamps.local_s[start]) <= _LONGEST_BOLUS_S:
                lead_s[index] = took_s
                export.draft.audit.claim(INSULIN, stamps.places[start])
            if extended:
                planned_s = read_duration_s(export.cells("bolus_duration")[index])
                share = (
                    min(delivered_u[index] / selected_u[index], 1) if selected_u[index] > 0 else 1
                )
                duration_s[index] = lead_s[index] or planned_s * share
    begun = stamps.later_by(-lead_s)
    export.draft.add_boluses(begun, np.where(square, np.nan, delivered_u), automatic)
    export.draft.add_extended_boluses(begun, np.where(square, delivered_u, np.nan), duration_s)
