"""Glooko's export, in any language: a zip with one CSV for each kind of record."""

import re
from collections.abc import Callable

import numpy as np

from doseguard.basics.units import HOUR_S, MINUTE_S
from doseguard_host.importers.draft import BOLUSES, GLUCOSE, MEALS, Draft
from doseguard_host.importers.export import Export, Layout, why_not_a_bolus
from doseguard_host.importers.numbers import (
    BASAL,
    BOLUS,
    CARBS,
    MINUTES,
    READS_HIGH_MGDL,
    READS_LOW_MGDL,
    unit_in,
)
from doseguard_host.importers.table import (
    Row,
    Table,
    keyword,
    listed,
    words,
)

_TITLE = re.compile(r"[^:]+:.*:.{6,14}\d\.? ?[-–] ?\d.{5,14}")  # a name, and a range of dates
_ANY_TITLE = re.compile(r"\D[^:：]*[:：].*[:：].*\d{4}.*\d{4}.{0,8}")
_FILE_NAME = re.compile(
    r"(cgm|bg|bolus|basal|carbs|food|manual_insulin|insulin|alarms|exercise|medication|notes)"
    r"_data_\d+[^/\\]*$"
)
# Translated exports keep their columns' order and units. `G` stands for a glucose unit.
_SHAPES = {
    "cgm": r"[^|]*\|G\|[^|]*",
    "bg": r"[^|]*\|G(\|[^|]*){2}",
    "bolus": r"([^|]*\|){2}G(\|[^|]*){6}",
    "basal": r"([^|]*\|){3}[^|]*%[^|]*(\|[^|]*){3}",
    "carbs": r"[^|]*\|[^|]*\(g\)",
    "food": r"([^|]*\|){2}[^|]*\(g\)(\|[^|]*){5}",
    "manual_insulin": r"([^|]*\|){3}[^|]*(nsul|nzul|нсул)[^|]*",
    "insulin": r"[^|]*(\|[^|]*\(\w+\)){3}\|[^|]*",
}
_UNUSED = {"bg": "finger stick", "insulin": "day's total of insulin"}
_TIME: Layout = {"time": (0, "timestamp|zeitstempel")}
_SUSPENDED = r"susp|sosp|pause|unterbr|ausges|onderbr|stop|arret|avbr|afbr|keskey"


def read_glooko(table: Table, draft: Draft) -> bool:
    by_name = _FILE_NAME.search(draft.source.lower())
    title_form = _ANY_TITLE if by_name else _TITLE
    title = table.find_header(lambda row: bool(title_form.fullmatch(" ".join(row).strip()[:200])))
    header = None if title is None else _header_after(title, table)
    if header is None:
        return False
    shape = _shape(table.rows[header])
    if (kind := by_name[1] if by_name else _kind_by_shape(shape)) is None:
        return False
    draft.format = "glooko"
    layout, key, add = _KINDS.get(kind, ({}, "time", None))
    export = Export.under(table, header, {**_TIME, **layout}, draft, "time")
    if add is None:
        export.skip_all(_UNUSED.get(kind, "alarm, note or other event"))
    elif export.lines:
        export.require("time", key)
        if export.by_position and not re.match(_SHAPES[kind], shape):
            cause = f"the columns are not in Glooko's order: {listed(export.columns.names)}"
            raise draft.error(f"{cause}. Name them with --columns", export.columns.line)
        add(export)
    return True


def _header_after(title: int, table: Table) -> int | None:
    below = range(title + 1, min(title + 4, len(table.rows)))
    return next((i for i in below if sum(bool(keyword(c)) for c in table.rows[i]) > 1), None)


def _shape(names: Row) -> str:
    return "|".join("G" if unit_in(name) else name[:80].strip() for name in names).rstrip("|")


def _kind_by_shape(shape: str) -> str | None:
    """For a file that has lost its name. Other tables of glucose have no serial number."""
    kind = next((kind for kind, form in _SHAPES.items() if re.fullmatch(form, shape)), None)
    serial = re.search(r"seri|seryj|sarja|сери", words(shape.rpartition("|")[2]))
    return kind if serial or kind in ("carbs", "food", "manual_insulin") else None


def _add_readings(export: Export) -> None:
    mgdl = export.glucose()
    # Beyond the sensor's range a row holds 1 or 2001 mg/dL (0.1 or 111.1 mmol/L).
    mgdl[(mgdl > 0) & (mgdl < 2)] = READS_LOW_MGDL
    mgdl[np.abs(mgdl - 2001) < 2] = READS_HIGH_MGDL
    export.skip_empty("glucose", "reading with no value")
    export.draft.add(GLUCOSE, export.stamps(), mgdl)


def _add_boluses(export: Export) -> None:
    stamps = export.stamps()
    at_once_u, extended_u = export.bolus_parts("delivered", "initial", "extended")
    export.draft.add_boluses(stamps, at_once_u, export.says("type", "^auto"))
    export.draft.add_extended_boluses(stamps, extended_u, np.full(len(extended_u), np.nan))
    export.draft.add(MEALS, stamps, export.numbers("carbs", CARBS))


def _add_basal(export: Export) -> None:
    duration_s = export.numbers("duration", MINUTES) * MINUTE_S
    rates = export.numbers("rate", BASAL)
    ran = duration_s != 0
    by_amount = export.numbers("delivered", BOLUS) * HOUR_S / np.where(ran, duration_s, np.nan)
    rates = np.where(np.isnan(rates), by_amount, rates)
    rates[np.isnan(rates) & export.says("type", _SUSPENDED)] = 0
    stamps = export.stamps()
    export.draft.skip_each("rate that lasted no time", stamps, ~ran)
    # Times and durations are both cut to whole minutes, which leaves gaps that never happened.
    export.draft.add_rates(stamps.take(ran), rates[ran], duration_s[ran], MINUTE_S)


def _add_carbs(export: Export) -> None:
    export.draft.add(MEALS, export.stamps(), export.numbers("carbs", CARBS))


def _add_injections(export: Export) -> None:
    doses_u = export.numbers("dose", BOLUS)
    for row, kind in enumerate(zip(export.cells("type"), export.cells("brand"), strict=True)):
        if reason := why_not_a_bolus(" ".join(kind)):
            export.draft.skip(reason, export.lines[row])
            doses_u[row] = np.nan
    export.draft.add(BOLUSES, export.stamps(), doses_u)


# For each kind of file: its columns, the one that it cannot do without, and its reader.
_KINDS: dict[str, tuple[Layout, str, Callable[[Export], None] | None]] = {
    "cgm": ({"glucose": (1, "(cgm )?(glucose value|glukosewert)")}, "glucose", _add_readings),
    "bolus": (
        {
            "type": (1, "(insulin )?typ"),
            "carbs": (3, "carbs (input|g)|kohlenhydrataufnahme"),
            "delivered": (5, "insulin delivered|dose|abgegebenes"),
            "initial": (6, "initial delivery|anfangliche"),
            "extended": (7, "extended delivery|verzogerte"),
        },
        "delivered",
        _add_boluses,
    ),
    "basal": (
        {
            "type": (1, "(insulin )?typ"),
            "duration": (2, "duration|dauer"),
            "rate": (4, "(basal )?rate"),
            "delivered": (5, "insulin delivered|abgegebenes"),
        },
        "rate",
        _add_basal,
    ),
    "carbs": ({"carbs": (1, "carbs|kh|kohlenh")}, "carbs", _add_carbs),
    "food": ({"carbs": (2, "carbs|kh|kohlenh")}, "carbs", _add_carbs),
    "manual_insulin": (
        {"brand": (1, "name"), "dose": (2, "value|dose|wert"), "type": (3, "insulin typ")},
        "dose",
        _add_injections,
    ),
}
