"""Tidepool's records, from its JSON export, its workbook or its tables of donated data."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import compress

import numpy as np

from doseguard.basics.insulins import is_long_acting
from doseguard.basics.units import DAY_S, MGDL_PER_MMOL
from doseguard.recording.marks import SET_CHANGE
from doseguard_host.importers.documents import (
    Document,
    amount,
    flags,
    numbers_of,
    once_each,
    stamps_of,
)
from doseguard_host.importers.draft import BOLUSES, GLUCOSE, MEALS, MMOL_CEILING, Draft, Stamps
from doseguard_host.importers.numbers import READS_HIGH_MGDL, READS_LOW_MGDL, unit_in

_TYPES = {"cbg", "smbg", "basal", "bolus", "wizard", "food", "insulin", "upload", "pumpsettings"}
_TYPES |= {"deviceevent", "cgmsettings", "physicalactivity", "bloodketone", "reportedstate"}
_SETTINGS = {
    "basal_u_per_h": ("basalSchedule", "basalSchedules", "rate"),
    "isf_mgdl_per_u": ("insulinSensitivity", "insulinSensitivities", "amount"),
    "carb_ratio_g_per_u": ("carbRatio", "carbRatios", "amount"),
    "target_mgdl": ("bgTarget", "bgTargets", "target"),
}
_OTHER_EVENT = "setting, alarm or other event"
_LARGEST_OFFSET_S = 16 * 3600


def is_tidepool(document: Document) -> bool:
    return document.keyword("type") in _TYPES and "time" in document.fields


def read_tidepool(documents: Sequence[Document], draft: Draft) -> None:
    draft.format, draft.place, draft.writes_offset = "tidepool", "record", False
    by_type: dict[str, list[Document]] = defaultdict(list)
    for document in once_each([*documents, *_embedded_boluses(documents)], "id", draft):
        by_type[document.keyword("type")].append(document)
    draft.audit.reads(("carbInput", "nutrition", "dose"))
    draft.audit.restate(("bolus",))  # a calculator's record names or holds its bolus
    for upload in by_type.get("upload", []):
        draft.suggest_timezone(upload.text("timezone"))
    if settings := by_type.get("pumpsettings"):
        draft.therapy = _therapy(max(settings, key=lambda record: record.text("time")))
    readers = {
        "cbg": _add_readings,
        "basal": _add_basal,
        "bolus": _add_boluses,
        "insulin": _add_injections,
        "wizard": _add_calculator_carbs,
        "food": _add_food,
        "deviceevent": _add_device_events,
    }
    for kind, records in by_type.items():
        if kind in readers:
            readers[kind](records, _stamps(records, draft), draft)
        else:
            reason = "finger stick" if kind == "smbg" else _OTHER_EVENT
            draft.skip(reason, [record.number for record in records])


def _therapy(settings: Document) -> dict[str, dict[str, float]]:
    """The schedules in use. Some pumps keep one of each, and others one for each named program."""
    active, therapy = settings.text("activeSchedule"), {}
    mmol = unit_in(str(settings.nested("units", "bg"))) != "mg/dL"
    for key, (single, named, field) in _SETTINGS.items():
        entries = settings.nested(named, active) or settings.nested(single)
        steps = {}
        for entry in entries if isinstance(entries, list) else []:
            part = entry.get if isinstance(entry, dict) else {}.get
            value = amount(part(field, (amount(part("low")) + amount(part("high"))) / 2))
            # Tidepool stores glucose in mmol/L, even where `units` says what the pump showed.
            value *= MGDL_PER_MMOL if "mgdl" in key and (mmol or value < 8) else 1
            if value >= 0 and 0 <= (minute := amount(part("start")) / 60_000) < 24 * 60:
                steps["{:02}:{:02}".format(*divmod(int(minute), 60))] = round(
                    value, 1 if "mgdl" in key else 3
                )
        if "00:00" in steps:
            therapy[key] = steps
    if settings.nested("units", "carb") == "exchanges":
        therapy.pop("carb_ratio_g_per_u", None)
    return therapy


def _embedded_boluses(documents: Sequence[Document]) -> list[Document]:
    """A calculator record names its bolus, or in older exports holds the only copy of it."""
    held = [(d, d.nested("bolus")) for d in documents if d.keyword("type") == "wizard"]
    boluses = [
        Document(d.number, d.fields | b | {"type": "bolus"}) for d, b in held if type(b) is dict
    ]
    listed = {document.text("id") for document in documents} if boluses else set()
    return [bolus for bolus in boluses if bolus.text("id") not in listed]


def _stamps(records: Sequence[Document], draft: Draft) -> Stamps:
    """`time` is the true moment, and `deviceTime` what the device's clock showed."""
    written = stamps_of(records, ["time"], draft)
    time_s = written.time_s
    offset_s = numbers_of(records, "timezoneOffset", draft) * 60
    shown = flags([bool(record.text("deviceTime")) for record in records])
    device = stamps_of(list(compress(records, shown)), ["deviceTime"], draft)
    drifted_s = np.ceil(device.local_s - time_s[shown])
    offset_s[shown] = np.where(np.abs(drifted_s) <= _LARGEST_OFFSET_S, drifted_s, offset_s[shown])
    offset_s = np.where(np.abs(offset_s) <= _LARGEST_OFFSET_S, offset_s, 0.0)
    return Stamps(time_s + offset_s, offset_s, written.places)


def _add_readings(records: Sequence[Document], stamps: Stamps, draft: Draft) -> None:
    values = numbers_of(records, "value", draft)
    units = list(map(cache(unit_in), (record.text("units") for record in records)))
    for unit in dict.fromkeys(units):
        labelled = flags([other == unit for other in units])
        if draft.settle_unit(unit, values[labelled & (values > 0)]) == "mmol/L":
            values[labelled] *= MGDL_PER_MMOL
    for index, record in enumerate(records):
        notes = record.nested("annotations") if "annotations" in record.fields else None
        for note in notes if isinstance(notes, list) else []:
            if isinstance(note, dict) and note.get("code") == "bg/out-of-range":
                ends = {"low": READS_LOW_MGDL, "high": READS_HIGH_MGDL}
                values[index] = ends.get(str(note.get("value")), values[index])
    draft.skip_each("reading with no value", stamps, np.isnan(values))
    draft.add(GLUCOSE, stamps, values)


def _add_basal(records: Sequence[Document], stamps: Stamps, draft: Draft) -> None:
    suspended = flags([record.keyword("deliveryType") == "suspend" for record in records])
    rates = np.where(suspended, 0.0, numbers_of(records, "rate", draft))
    draft.add_rates(stamps, rates, numbers_of(records, "duration", draft) / 1000)


def _add_boluses(records: Sequence[Document], stamps: Stamps, draft: Draft) -> None:
    normal_u, extended_u = (numbers_of(records, part, draft) for part in ("normal", "extended"))
    by_loop = [
        record.text("subType") == "automated" or record.text("deliveryContext") == "algorithm"
        for record in records
    ]
    draft.add_boluses(stamps, normal_u, flags(by_loop))
    duration_s = numbers_of(records, "duration", draft) / 1000
    draft.add_extended_boluses(stamps, extended_u, duration_s)


def _add_injections(records: Sequence[Document], stamps: Stamps, draft: Draft) -> None:
    kinds = (
        (record.nested("formulation", "simple", "actingType"), record.nested("formulation", "name"))
        for record in records
    )
    slow = flags([is_long_acting(str(acting or name)) for acting, name in kinds])
    draft.skip_each("long-acting dose", stamps, slow)
    doses_u = np.array([amount(record.nested("dose", "total")) for record in records])
    draft.add(BOLUSES, stamps, np.where(slow, np.nan, doses_u))


def _add_calculator_carbs(records: Sequence[Document], stamps: Stamps, draft: Draft) -> None:
    carbs = numbers_of(records, "carbInput", draft)
    exchanges = flags([record.keyword("carbUnits") == "exchanges" for record in records])
    draft.add(MEALS, stamps, np.where(exchanges, np.nan, carbs))
    draft.add_servings(stamps, np.where(exchanges, carbs, np.nan))


def _add_device_events(records: Sequence[Document], stamps: Stamps, draft: Draft) -> None:
    """A new set has its cannula filled. A pod has no such record, and is a new reservoir."""
    filled = flags([record.text("primeTarget") == "cannula" for record in records])
    pod = [
        r.text("subType") == "reservoirChange" and r.text("deviceId").startswith("InsOmn")
        for r in records
    ]
    changed = filled | flags(pod)
    draft.add_marks(SET_CHANGE, stamps, changed)
    edges = [[amount(r.nested("bgTarget", edge)) for edge in ("low", "high")] for r in records]
    middle = np.mean(edges, axis=1)
    mgdl = np.where(middle < MMOL_CEILING, middle * MGDL_PER_MMOL, middle).round()
    lasts_s = np.fmin(numbers_of(records, "duration", draft) / 1000, DAY_S)
    aimed = mgdl > 0
    draft.add_targets(stamps.take(aimed), mgdl[aimed], lasts_s[aimed])
    draft.skip_each(_OTHER_EVENT, stamps, ~changed & ~aimed)


def _add_food(records: Sequence[Document], stamps: Stamps, draft: Draft) -> None:
    grams = [amount(record.nested("nutrition", "carbohydrate", "net")) for record in records]
    draft.add(MEALS, stamps, np.array(grams))
