"""Concentrated insulin. A pump counts whatever it is filled with as U-100."""

from dataclasses import replace
from typing import Any

from doseguard.recording import Recording, Series
from doseguard.recording.marks import AUTOMATIC
from doseguard_host.importers.draft import Draft

_FROM_PUMPS = ("carelink", "diasend", "glooko", "nightscout", "tandem", "tidepool")
# How each setting goes with the size of a unit.
_POWERS = {"basal_u_per_h": 1, "isf_mgdl_per_u": -1, "carb_ratio_g_per_u": -1}


def in_real_units(recording: Recording, draft: Draft) -> Recording:
    strength = (draft.options.insulin_u_per_ml or 100) / 100
    if strength == 1 or not (recording.boluses or recording.basal or recording.therapy):
        return recording
    name = f"U-{100 * strength:g}"
    if draft.format not in _FROM_PUMPS:
        note = f"{draft.source}: is no pump's export, so its {name} doses are taken as real units"
        return replace(recording, notes=(*recording.notes, note))

    def scaled(series: Series) -> Series:
        return Series(series.time_s, series.values * strength)

    def setting(value: Any, power: int) -> Any:
        if isinstance(value, dict):
            return {start: setting(step, power) for start, step in value.items()}
        return round(value * strength**power, 4)

    note = f"{draft.source}: a pump counts {name} as U-100, so doses are multiplied by {strength:g}"
    return replace(
        recording,
        basal=scaled(recording.basal),
        boluses=scaled(recording.boluses),
        marks={n: scaled(each) if n == AUTOMATIC else each for n, each in recording.marks.items()},
        therapy={key: setting(v, _POWERS.get(key, 0)) for key, v in recording.therapy.items()},
        notes=(*recording.notes, note),
    )
