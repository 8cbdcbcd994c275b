"""Several files of one person as one recording."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from doseguard.errors import InputError
from doseguard.recording import Recording, Series
from doseguard.recording.marks import AUTOMATIC
from doseguard_host.importers.assemble import basal_steps, unfolded_clock

# Services round one record's time and value differently.
_SAME_MOMENT_S = 60.0
_SAME_GLUCOSE_MGDL = 1.0
_SAME_AMOUNT = 0.005


def merge(recordings: Sequence[Recording]) -> Recording:
    """What two files both hold counts once. Where basal rates differ, the earlier file wins."""
    return reduce(_merge_two, recordings)


def aligned(recordings: Sequence[Recording], timezone: str | None) -> Sequence[Recording]:
    """On one clock, so that their times can be compared."""
    timezone = timezone or next((r.timezone for r in recordings if r.timezone), None)
    if timezone is not None:
        recordings = [replace(r.in_zone(timezone), timezone=timezone) for r in recordings]
    filled = [recording for recording in recordings if any(recording.all_series())]
    zoneless = [recording for recording in filled if not recording.clock.zoned]
    if len(recordings) == 1 or not zoneless:
        return recordings
    if len(zoneless) < len(filled):
        raise InputError(
            "its times name no zone, but another file's do: pass --timezone", zoneless[0].name
        )
    turns = {t for r in zoneless for t in (r.clock.change_s + r.clock.offset_s[:-1]).tolist()}
    return [recording.on_clock(unfolded_clock(list(turns))) for recording in recordings]


def _merge_two(first: Recording, second: Recording) -> Recording:
    boluses = _union(first.boluses, second.boluses, _SAME_AMOUNT)
    marks = _unions(first.marks, second.marks, _SAME_AMOUNT)
    if AUTOMATIC in marks:  # The copy that is kept may be from the file that does not say.
        marks[AUTOMATIC] = boluses.take(_copies(marks[AUTOMATIC], boluses, _SAME_AMOUNT))
    leader = max(first, second, key=lambda r: (len(r.readings), any(r.all_series())))
    # The file with the doses knows which settings were in force.
    less_dosed, more_dosed = sorted(
        (second, first), key=lambda r: (len(r.boluses), len(r.readings))
    )
    merged = replace(
        leader,
        readings=_union(first.readings, second.readings, _SAME_GLUCOSE_MGDL),
        basal=_overlay(first.basal, second.basal),
        boluses=boluses,
        carbs=_union(first.carbs, second.carbs, _SAME_AMOUNT),
        signals=_unions(first.signals, second.signals, 0.0),
        marks=marks,
        name=first.name,
        formats=tuple(dict.fromkeys(first.formats + second.formats)),
        skipped=first.skipped + second.skipped,
        notes=first.notes + second.notes,
        therapy={**less_dosed.therapy, **more_dosed.therapy},
        placed=all(r.placed for r in (first, second) if any(r.all_series())),
    )
    shared = _entries(first) + _entries(second) - _entries(merged)
    note = f"{second.name}: {shared} readings, boluses or meals are in an earlier file too"
    return replace(merged, notes=(*merged.notes, f"{note}, and count once")) if shared else merged


def _entries(recording: Recording) -> int:
    return len(recording.readings) + len(recording.boluses) + len(recording.carbs)


def _unions(
    first: Mapping[str, Series], second: Mapping[str, Series], tolerance: float
) -> dict[str, Series]:
    return {
        name: _union(first.get(name, Series()), second.get(name, Series()), tolerance)
        for name in {**first, **second}
    }


def _union(first: Series, second: Series, tolerance: float) -> Series:
    return first.plus(second.take(~_copies(first, second, tolerance)))


def _copies(first: Series, second: Series, tolerance: float) -> NDArray[np.bool_]:
    """Which of `second` are in `first`. Each of `first` accounts for one at most."""
    starts = np.searchsorted(first.time_s, second.time_s - _SAME_MOMENT_S, side="right")
    ends = np.searchsorted(first.time_s, second.time_s + _SAME_MOMENT_S, side="left")
    copy = np.zeros(len(second), dtype=np.bool_)
    unmatched = first.values.tolist()
    for index in np.flatnonzero(ends > starts).tolist():
        value = float(second.values[index])
        for candidate in range(starts[index], min(ends[index], starts[index] + 16)):
            if abs(unmatched[candidate] - value) <= tolerance:
                copy[index], unmatched[candidate] = True, np.nan
                break
    return copy


def _overlay(first: Series, second: Series) -> Series:
    time_s = np.union1d(first.time_s, second.time_s)
    rates = first.held_at(time_s)
    return basal_steps(time_s, np.where(np.isnan(rates), second.held_at(time_s), rates))
