"""Nightscout's entries, treatments and profiles, from files or from a site."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from doseguard.links.nightscout_site import FAULT_CODES, XDRIP_FAULT
from doseguard.recording import Series
from doseguard.units import MGDL_PER_MMOL
from doseguard_host.importers.documents import (
    Document,
    amount,
    flags,
    numbers_of,
    once_each,
    stamps_of,
)
from doseguard_host.importers.draft import BOLUSES, GLUCOSE, MEALS, Draft, Stamps
from doseguard_host.importers.nightscout_basal import BASAL_EVENTS, add_basal, is_profile

_LONG_ACTING = re.compile(
    r"lantus|levemir|tresiba|toujeo|basaglar|abasaglar|semglee|glargine|degludec|detemir|nph",
    re.IGNORECASE,
)
_TREATMENT_TIME = ("created_at", "timestamp", "date", "mills")
_NEAR_S = 16 * 60
_NEARLY_LOW_MGDL = 55


def is_nightscout(document: Document) -> bool:
    return _is_entry(document) or _is_treatment(document) or is_profile(document)


def read_nightscout(
    documents: Sequence[Document], draft: Draft, profiles: Sequence[Document]
) -> None:
    """`profiles` may come from another file; they give the rate between temporary ones."""
    draft.format, draft.place = "nightscout", "record"
    entries, treatments = [], []
    for document in once_each(documents, "_id", draft):
        if document.fields.get("isValid") is False:
            draft.skip("record that its app has deleted", document.number)
        elif _is_treatment(document):
            treatments.append(document)
        elif "sgv" in document.fields and document.keyword("type") in ("sgv", ""):
            entries.append(document)
        elif not is_profile(document):
            draft.skip("finger stick, calibration or status", document.number)
    _add_entries(entries, draft)
    stamps = _in_utc(stamps_of(treatments, _TREATMENT_TIME, draft))
    _add_treatments(treatments, stamps, draft)
    add_basal(treatments, stamps, profiles, draft)


def _is_entry(document: Document) -> bool:
    return "sgv" in document.fields or document.keyword("type") in ("sgv", "mbg", "cal")


def _is_treatment(document: Document) -> bool:
    fields = document.fields
    return "eventType" in fields or (
        "created_at" in fields and bool({"insulin", "carbs"} & {*fields})
    )


def _in_utc(stamps: Stamps) -> Stamps:
    time_s = stamps.local_s - np.nan_to_num(stamps.offset_s)
    return Stamps(time_s, np.zeros(len(time_s)), stamps.places)


def _add_entries(entries: Sequence[Document], draft: Draft) -> None:
    stamps = _in_utc(stamps_of(entries, ("date", "dateString", "sysTime"), draft))
    sgv = numbers_of(entries, "sgv", draft)
    fault = np.isin(sgv, FAULT_CODES)
    if draft.settle_unit("mg/dL", sgv[~fault & (sgv > 0)]) == "mmol/L":
        draft.add(GLUCOSE, stamps, sgv * MGDL_PER_MMOL)
        return
    # xDrip sends 38 for a fault, while a Libre passes through 38 on its way down.
    sure = ~fault & (sgv != XDRIP_FAULT) & (sgv < _NEARLY_LOW_MGDL)
    lows = Series.of(stamps.local_s[sure], stamps.local_s[sure])
    near_a_low = lows.held_at(stamps.local_s + _NEAR_S) >= stamps.local_s - _NEAR_S
    fault |= (sgv == XDRIP_FAULT) & ~near_a_low
    draft.skip_each("sensor error code", stamps, fault)
    draft.skip_each("entry with no value", stamps, np.isnan(sgv))
    draft.add(GLUCOSE, stamps, np.where(fault, np.nan, sgv))


def _add_treatments(treatments: Sequence[Document], stamps: Stamps, draft: Draft) -> None:
    insulin_u = numbers_of(treatments, "insulin", draft)
    carbs_g = numbers_of(treatments, "carbs", draft)
    kinds = [treatment.keyword("eventType") for treatment in treatments]
    priming = flags([treatment.keyword("type") == "priming" for treatment in treatments])
    doses = zip(treatments, (insulin_u > 0).tolist(), strict=True)
    slow_u = np.array([_long_acting_u(each) if dosed else 0.0 for each, dosed in doses])
    draft.skip_each("priming", stamps, priming)
    draft.skip_each("long-acting dose", stamps, slow_u > 0)
    if all(treatment.text("_id") for treatment in treatments):
        draft.distinct |= {BOLUSES, MEALS}
    draft.add(BOLUSES, stamps, np.where(priming, np.nan, np.round(insulin_u - slow_u, 4)))
    draft.add(MEALS, stamps, carbs_g)

    # A combo bolus gives `insulin` at once, and the rest at the rate `relative`.
    combo = flags([kind == "combo bolus" for kind in kinds])
    minutes = numbers_of(treatments, "duration", draft)
    extended_u = np.where(combo, numbers_of(treatments, "relative", draft) * minutes / 60, np.nan)
    draft.add_extended_boluses(stamps, extended_u, minutes * 60)
    basal = flags([kind in BASAL_EVENTS for kind in kinds])
    unused = ~((insulin_u > 0) | (carbs_g > 0) | combo | basal | priming)
    has_rate = flags([bool(treatment.text("absolute", "percent")) for treatment in treatments])
    draft.skip_each(
        "basal rate in a record that is no Temp Basal", stamps, has_rate & ~basal & ~combo
    )
    draft.skip_each("note, target or site change", stamps, unused & ~has_rate)


def _long_acting_u(treatment: Document) -> float:
    """xDrip adds every pen's dose into `insulin`, and lists them by brand beside it."""
    if _LONG_ACTING.search(treatment.text("insulinType")):
        return float(np.nan_to_num(amount(treatment.fields.get("insulin"))))
    listed = treatment.nested("insulinInjections")
    doses = [dose for dose in listed if isinstance(dose, dict)] if isinstance(listed, list) else []
    slow = [dose for dose in doses if _LONG_ACTING.search(str(dose.get("insulin")))]
    return float(np.nansum([amount(dose.get("units")) for dose in slow]))
