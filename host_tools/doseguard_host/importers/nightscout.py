"""Nightscout's entries, treatments and profiles, from files or from a site."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from doseguard.basics.units import DAY_S, MGDL_PER_MMOL
from doseguard.links.nightscout import settings
from doseguard.links.nightscout.basal import basal_stretches
from doseguard.links.nightscout.entries import FAULT_CODES, XDRIP_FAULT
from doseguard.links.nightscout.treatments import (
    TIME_FIELDS,
    Record,
    Treatments,
    is_deleted,
    is_treatment,
    read_treatments,
)
from doseguard.recording import Series
from doseguard.recording.marks import AUTOMATIC, SENSOR_CHANGE, SET_CHANGE
from doseguard.recording.series import Floats
from doseguard_host.importers.audit import LEFT_OUT
from doseguard_host.importers.documents import Document, numbers_of, once_each, stamps_of
from doseguard_host.importers.draft import BASAL_RATE, BOLUSES, GLUCOSE, MEALS, Draft, Stamps

_NEAR_S = 16 * 60
_NEARLY_LOW_MGDL = 55
# No sensor reports more often than once a minute.
_SAME_READING_S = 30.0
_SAME_READING_MGDL = 1.0
_LONGEST_SCHEDULE_S = 25 * 366 * DAY_S
_READ = ("insulin", "carbs", "enteredinsulin", "insulinInjections")
# The pump's own records and the calculator's working, which uploaders send along.
_RESTATED = ("bolus", "boluscalc", "bolusCalculatorResult", "extendedEmulated", "preBolus")


def is_nightscout(document: Document) -> bool:
    is_entry = "sgv" in document.fields or document.keyword("type") in ("sgv", "mbg", "cal")
    return is_entry or is_treatment(document.fields) or is_profile(document)


def is_profile(document: Document) -> bool:
    return settings.is_profile(document.fields)


def read_nightscout(
    documents: Sequence[Document],
    draft: Draft,
    profiles: Sequence[Document],
    span_s: tuple[float, float],
) -> None:
    """`profiles` may come from another file. Of the treatments, what falls in `span_s` is kept."""
    draft.format, draft.place = "nightscout", "record"
    entries, treatments = [], []
    for document in once_each(documents, "_id", draft):
        if is_deleted(document.fields):
            draft.skip("record that its app has deleted", document.number)
        elif is_treatment(document.fields):
            treatments.append(document)
        elif "sgv" in document.fields and document.keyword("type") in ("sgv", ""):
            entries.append(document)
        elif is_profile(document):
            draft.audit.claim(LEFT_OUT, document.number)  # It is read as a whole, for its settings.
        else:
            draft.skip("finger stick, calibration or status", document.number)
    last_reading_s = add_entries(entries, draft)
    times_s = stamps_of(treatments, TIME_FIELDS, draft).time_s.tolist()
    timed = zip(treatments, times_s, strict=True)
    records = [Record(each.number, t, each.fields) for each, t in timed if not math.isnan(t)]
    found = read_treatments(records)
    _add_doses(found, span_s, draft)
    _add_marks(found, span_s, draft)
    stated = [profile.fields for profile in profiles]
    last_s = min(max([last_reading_s, *(record.time_s for record in records)]), span_s[1])
    _add_basal(found, settings.SettingsInForce(stated, found.switches), span_s, last_s, draft)
    usual = settings.standing_settings(stated, found.switches, last_s if last_s > 0 else math.inf)
    draft.therapy |= usual.therapy()
    draft.suggest_timezone(usual.zone or "")


def add_entries(entries: Sequence[Document], draft: Draft) -> float:
    """Add the readings, and return the time of the last."""
    written = stamps_of(entries, ("date", "dateString", "sysTime"), draft)
    stamps = Stamps.of(written.time_s, 0, written.places)
    sgv = numbers_of(entries, "sgv", draft)
    fault = np.isin(sgv, FAULT_CODES)
    if draft.settle_unit("mg/dL", sgv[~fault & (sgv > 0)]) == "mmol/L":
        mgdl = sgv * MGDL_PER_MMOL
    else:
        mgdl = without_error_codes(stamps, sgv, draft)
    draft.skip_each("entry with no value", stamps, np.isnan(sgv))
    copy = _copies(stamps.local_s, mgdl)
    draft.skip_each("reading that was uploaded twice", stamps, copy)
    draft.add(GLUCOSE, stamps, np.where(copy, np.nan, mgdl))
    return float(np.nanmax(stamps.local_s, initial=-math.inf))


def without_error_codes(stamps: Stamps, sgv: Floats, draft: Draft) -> Floats:
    fault = np.isin(sgv, FAULT_CODES)
    # xDrip sends 38 for a fault, while a Libre passes through 38 on its way down.
    sure = ~fault & (sgv != XDRIP_FAULT) & (sgv < _NEARLY_LOW_MGDL)
    lows = Series.of(stamps.local_s[sure], stamps.local_s[sure])
    near_a_low = lows.held_at(stamps.local_s + _NEAR_S) >= stamps.local_s - _NEAR_S
    fault |= (sgv == XDRIP_FAULT) & ~near_a_low
    draft.skip_each("sensor error code", stamps, fault)
    return np.where(fault, np.nan, sgv)


def _copies(time_s: Floats, mgdl: Floats) -> NDArray[np.bool_]:
    order = np.lexsort((mgdl, time_s))
    order = order[~np.isnan(mgdl[order])]
    close = np.diff(time_s[order]) < _SAME_READING_S
    # At the very same time, another value is another reading.
    rounding = np.where(np.diff(time_s[order]) == 0, 0.0, _SAME_READING_MGDL)
    copy = np.zeros(len(mgdl), dtype=np.bool_)
    copy[order[1:]] = close & (np.abs(np.diff(mgdl[order])) <= rounding)
    return copy


def _add_doses(found: Treatments, span_s: tuple[float, float], draft: Draft) -> None:
    for reason, place, damage in sorted(found.left_out, key=lambda each: each.place):
        if damage is None:
            draft.skip(reason, place)
        else:
            draft.unreadable(reason, place, damage)
    draft.audit.reads(_READ)
    draft.audit.restate(_RESTATED)
    for kind, places in found.used.items():
        draft.audit.claim(kind, places)
    draft.distinct |= {BOLUSES, AUTOMATIC, MEALS}
    for column, doses in (
        (BOLUSES, [dose for dose in found.boluses if not dose.automatic]),
        (AUTOMATIC, [dose for dose in found.boluses if dose.automatic]),
        (MEALS, found.carbs),
    ):
        kept = [dose for dose in doses if span_s[0] <= dose.time_s <= span_s[1]]
        stamps = Stamps.of([dose.time_s for dose in kept], 0, [dose.place for dose in kept])
        draft.add(column, stamps, np.array([dose.amount for dose in kept]))


def _add_marks(found: Treatments, span_s: tuple[float, float], draft: Draft) -> None:
    for column, what in ((SET_CHANGE, "set"), (SENSOR_CHANGE, "sensor")):
        times_s = np.unique([change.time_s for change in found.changes if change.what == what])
        within = (span_s[0] <= times_s) & (times_s <= span_s[1])
        draft.add_marks(column, Stamps.of(times_s, 0), within)
    spans_s = np.array([(each.start_s, each.end_s) for each in found.targets]).reshape(-1, 2)
    starts_s, ends_s = spans_s.clip(*span_s).T
    mgdl, ran = np.array([each.mgdl for each in found.targets]), ends_s > starts_s
    draft.add_targets(Stamps.of(starts_s[ran], 0), mgdl[ran], (ends_s - starts_s)[ran])


def _add_basal(
    found: Treatments,
    in_force: settings.SettingsInForce,
    span_s: tuple[float, float],
    last_s: float,
    draft: Draft,
) -> None:
    """The schedule runs up to the last record, and a temporary rate or a stop to its own end."""
    start_s = max(found.first_s, span_s[0], last_s - _LONGEST_SCHEDULE_S)
    stretches = basal_stretches(found, in_force, start_s, min(last_s + DAY_S, span_s[1]))
    kept = [each for each in stretches if each.start_s < last_s or each.temporary]
    if not kept:
        return
    if any(each.u_per_h is None and each.temporary for each in kept):
        draft.note("rates given as a percentage are unknown without the site's profile.json")
    ends_s = [each.end_s if each.temporary else min(each.end_s, last_s) for each in kept]
    starts = Stamps.of([each.start_s for each in kept], 0)
    rates = np.array([each.u_per_h for each in kept], dtype=np.float64)
    draft.add(BASAL_RATE, starts, rates)
    unknown_s = {*ends_s} - {*starts.local_s[~np.isnan(rates)].tolist()}
    draft.end_basal(Stamps.of(sorted(unknown_s), 0))
