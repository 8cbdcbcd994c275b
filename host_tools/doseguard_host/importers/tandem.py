"""Tandem Source's CSV files, and t:connect's one file with a section for each."""

import numpy as np

from doseguard.basics.units import HOUR_S, MINUTE_S, STEP_S
from doseguard_host.importers.draft import BASAL_RATE, GLUCOSE, MEALS, Draft
from doseguard_host.importers.export import Export, Layout
from doseguard_host.importers.numbers import BASAL, BOLUS, CARBS, MINUTES
from doseguard_host.importers.table import Row, Table, keyword, sections
from doseguard_host.importers.times import read_stamps

# t:connect writes the same names without their spaces.
_LAYOUT: Layout = {
    role: name.replace(" ", " ?")
    for role, name in {
        "time": "event date time",
        "description": "description",
        "glucose": "readings",
        "stick": "bg",
        "dose": "commanded basal dose",
        "rate": "basal rate",
        "requested_at": "request date time",
        "completed_at": "completion date time",
        "delivered": "insulin delivered",
        "method": "bolus delivery method",
        "extended": "bolex insulin delivered",
        "extended_from": "bolex start date time",
        "extended_to": "bolex completion date time",
        "duration": "duration",
        "carbs": "carb size",
        "bolus_type": "bolus type",
    }.items()
}
_PARTS_OF_A_BOLUS = r"(food|correction) ?(delivered|bolus)|actual ?total|is ?quick|.*is ?complete"


def read(table: Table, header: int, draft: Draft) -> None:
    for columns in sections(table, is_header, draft):
        export = Export(columns, _LAYOUT, draft)
        if "completed_at" in export.place:
            _add_boluses(export)
        elif "glucose" in export.place:
            _add_readings(export)
        elif "dose" in export.place:
            _add_basal_doses(export)
        elif "rate" in export.place:
            draft.add(BASAL_RATE, export.stamps(), export.numbers("rate", BASAL))
        elif "stick" in export.place:
            export.skip_all("finger stick")
        else:
            export.skip_all("hourly total of basal, insulin on board or other event")


def is_header(row: Row) -> bool:
    if "date" not in "".join(row).lower():
        return False
    names = {keyword(name).replace(" ", "") for name in row}
    timed = names & {"eventdatetime", "completiondatetime", "eventdate"}
    return bool(timed and names & {"serialnumber", "type"}) and not names & {"time", "timestamp"}


def _add_readings(export: Export) -> None:
    stamps, by_meter = export.stamps(), export.says("description", r"\bbgm?\b|meter|calib|manual")
    export.draft.add(GLUCOSE, stamps, np.where(by_meter, np.nan, export.glucose()))
    export.skip_empty("glucose", "reading with no value")
    export.draft.skip_each("finger stick", stamps, by_meter)


def _add_basal_doses(export: Export) -> None:
    """The pump gives its basal as a dose every five minutes, and none while it is stopped."""
    stamps, doses_u = export.stamps(), export.numbers("dose", BOLUS)
    until_next_s = stamps.until_next_s()
    lasts_s = np.where(np.abs(until_next_s - STEP_S) <= STEP_S / 2, until_next_s, STEP_S)
    export.draft.add_rates(stamps, doses_u * HOUR_S / lasts_s, lasts_s)


def _add_boluses(export: Export) -> None:
    export.require("delivered")
    draft, extended_u = export.draft, export.numbers("extended", BOLUS)
    known = zip(*map(export.cells, ("requested_at", "completed_at", "extended_from")), strict=True)
    stamps = read_stamps([next(filter(None, times), "") for times in known], export.lines, draft)
    at_once_u = export.numbers("delivered", BOLUS)
    if "method" in export.place:  # Tandem Source's amount includes the extended part.
        at_once_u = np.where(extended_u <= at_once_u, at_once_u - extended_u, at_once_u).round(3)
    kinds = ("description", "bolus_type", "method")
    automatic = np.any([export.says(role, r"\bauto|control iq") for role in kinds], axis=0)
    draft.add_boluses(stamps, at_once_u, automatic)
    export.restate(_PARTS_OF_A_BOLUS)
    draft.add(MEALS, stamps, export.numbers("carbs", CARBS))

    # The extended part may have been stopped early, so its own times go before its duration.
    lasts_s = export.numbers("duration", MINUTES) * MINUTE_S
    ended = (extended_u > 0) & export.filled("extended_from") & export.filled("extended_to")
    rows = export.columns.where(ended.tolist())
    if rows.lines:
        ends = (rows.cells[export.place[role]] for role in ("extended_from", "extended_to"))
        start, end = (read_stamps(cells, rows.lines, draft) for cells in ends)
        lasts_s[ended] = end.local_s - start.local_s
    draft.add_extended_boluses(stamps, extended_u, lasts_s)
