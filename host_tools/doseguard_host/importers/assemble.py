"""From a file's rows, in any order and on any clock, to series in elapsed time."""

from pathlib import PurePath

import numpy as np

from doseguard.basics.units import DAY_S, HOUR_S
from doseguard.recording import Clock, Recording, Series
from doseguard.recording.marks import AUTOMATIC, MARKS, TARGET
from doseguard.recording.series import Floats
from doseguard_host.importers.draft import BASAL_RATE, BOLUSES, GLUCOSE, MEALS, Draft, Stamps
from doseguard_host.importers.set_backs import SetBack, find_set_backs

_LONGEST_RATE_S = DAY_S + HOUR_S
RATE_PAST_DATA_S = 30 * 60


def assemble(draft: Draft) -> Recording:
    for reason, places in list(draft.audit.unclaimed()):
        draft.skip(reason, places)
    columns = {
        name: (Stamps.joined([s for s, _ in parts]), np.concatenate([v for _, v in parts]))
        for name, parts in draft.columns.items()
    }
    columns = {name: column for name, column in columns.items() if np.isfinite(column[1]).any()}
    if draft.format != "journal":  # which holds whatever the guard was sent
        draft.refuse_if_mostly_unreadable(max((len(v) for _, v in columns.values()), default=0))
    if not columns:
        return _recording(draft, {}, Clock())
    everything = Stamps.joined([stamps for stamps, _ in columns.values()])
    zoneless = np.isnan(everything.offset_s)
    readings, mgdl = columns.get(GLUCOSE, (everything, np.zeros(len(zoneless))))
    set_backs = find_set_backs(readings, mgdl, draft) if zoneless.all() else []
    if zoneless.all():
        clock = unfolded_clock([set_back.local_s for set_back in set_backs])
    elif not zoneless.any():
        clock = _written_clock(readings, draft.writes_offset)
    elif draft.options.timezone:
        span = everything.local_s.min(), everything.local_s.max()
        clock = Clock.of_zone(draft.options.timezone, *span)
    else:
        cause = "this time has no offset from UTC, but others do: pass --timezone"
        raise draft.error(cause, int(everything.places[zoneless].min()))
    if set_backs:
        draft.note("an hour repeats where the clock went back; its two passes are kept apart")
    series = {
        name: _series(draft, name, stamps, _elapsed_s(stamps, clock, set_backs), values)
        for name, (stamps, values) in columns.items()
    }
    if BASAL_RATE in series:
        end_s = max(
            float(each.time_s[-1]) for name, each in series.items() if each and name != TARGET
        )
        series[BASAL_RATE] = _ended(series[BASAL_RATE], end_s)
    return _recording(draft, series, clock)


def unfolded_clock(set_back_local_s: list[float]) -> Clock:
    """A zoneless clock that went back an hour on reaching each of these times."""
    offset_s = -HOUR_S * np.arange(len(set_back_local_s) + 1, dtype=np.float64)
    return Clock(np.array(sorted(set_back_local_s)) - offset_s[:-1], offset_s)


def basal_steps(time_s: Floats, rates: Floats) -> Series:
    """One rate for each moment, where a known rate beats an unknown one."""
    order = np.lexsort((~np.isnan(rates), time_s))
    time_s, rates = time_s[order], rates[order]
    last_of_moment = np.diff(time_s, append=np.inf) > 0
    time_s, rates = time_s[last_of_moment], rates[last_of_moment]
    unknown = np.isnan(rates)
    needed = ~(unknown & np.r_[True, unknown[:-1]])
    return Series(time_s[needed], rates[needed])


def _ended(basal: Series, data_end_s: float) -> Series:
    """A rate with no stated end runs for a day at most, and the last only as long as the data."""
    longest_s = np.full(len(basal), _LONGEST_RATE_S, dtype=np.float64)
    longest_s[-1:] = np.clip(data_end_s + 1 - basal.time_s[-1:], RATE_PAST_DATA_S, _LONGEST_RATE_S)
    endless = np.diff(basal.time_s, append=np.inf) > longest_s
    ends_s = (basal.time_s + longest_s)[endless]
    return basal_steps(np.r_[basal.time_s, ends_s], np.r_[basal.values, ends_s * np.nan])


def _recording(draft: Draft, series: dict[str, Series], clock: Clock) -> Recording:
    marks = {name: series.pop(name) for name in MARKS if name in series}
    return Recording(
        readings=series.pop(GLUCOSE, Series()),
        basal=series.pop(BASAL_RATE, Series()),
        boluses=series.pop(BOLUSES, Series()).plus(marks.get(AUTOMATIC, Series())),
        carbs=series.pop(MEALS, Series()),
        signals=series,
        clock=clock,
        timezone=draft.timezone,
        name=PurePath(draft.source).stem,
        formats=(draft.format,) if draft.format else (),
        units=draft.units,
        skipped=draft.skipped,
        notes=tuple(dict.fromkeys(draft.notes)),
        therapy=draft.therapy,
        marks=marks,
    )


def _written_clock(stamps: Stamps, writes_offset: bool) -> Clock:
    offsets = Series.of(stamps.local_s - stamps.offset_s, stamps.offset_s)
    changes = np.flatnonzero(np.diff(offsets.values)) + 1
    return Clock(offsets.time_s[changes], offsets.values[np.r_[0, changes]], True, writes_offset)


def _elapsed_s(stamps: Stamps, clock: Clock, set_backs: list[SetBack]) -> Floats:
    repeat = np.zeros(len(stamps.places), dtype=np.bool_)
    for set_back in set_backs:
        repeat |= set_back.covers(stamps)
    by_clock = clock.elapsed_s(stamps.local_s, repeat)
    return np.where(np.isnan(stamps.offset_s), by_clock, stamps.local_s - stamps.offset_s)


def _series(draft: Draft, name: str, stamps: Stamps, time_s: Floats, values: Floats) -> Series:
    if name == BASAL_RATE:
        newest_first = np.sum(np.diff(time_s) < 0) > np.sum(np.diff(time_s) > 0)
        direction = -1 if newest_first else 1
        return basal_steps(time_s[::direction], values[::direction])
    order = np.lexsort((values, time_s))
    copy = np.zeros(len(order), dtype=np.bool_)
    if name not in draft.distinct:
        copy[order[1:]] = (np.diff(time_s[order]) == 0) & (np.diff(values[order]) == 0)
    draft.skip_each(f"repeat of a row's time and {name}", stamps, copy)
    return Series.of(time_s[~copy], values[~copy])
