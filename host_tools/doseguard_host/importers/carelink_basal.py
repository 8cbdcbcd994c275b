"""The basal rate that a Medtronic pump ran, from the rows of a CareLink export."""

import math
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from doseguard.basics.units import DAY_S, HOUR_S, STEP_S
from doseguard.recording import Series
from doseguard.recording.series import Floats
from doseguard_host.importers.audit import INSULIN
from doseguard_host.importers.draft import BASAL_RATE, Draft, Stamps
from doseguard_host.importers.export import Export
from doseguard_host.importers.numbers import BASAL, Quantity, read_numbers
from doseguard_host.importers.times import read_duration_s

_LEFT_AUTO_MODE = r"open loop|(auto mode|smartguard).* exit"
# The longest that automatic mode gives nothing before it hands back to the schedule.
_LONGEST_AUTO_PAUSE_S = 6 * HOUR_S
_SEGMENT_S = 30 * 60  # A schedule changes only on the half hour.
_RESUMED = r"normal pumping|resum"
# A bolus that a suspension cut short is logged just after it. A later one shows a running pump.
_CUT_BOLUS_S = 10 * 60


def add_basal(
    export: Export, stamps: Stamps, micro: NDArray[np.bool_], daily_total: NDArray[np.bool_]
) -> None:
    """`micro` and `daily_total` are the rows in which automatic mode logs what it gave."""
    draft, rates, days = export.draft, _logged_rates(export), stamps.local_s // DAY_S
    moments, ran = _basal_steps(export, stamps, rates)
    draft.audit.claim(INSULIN, moments.places)
    moments, ran = _off_during(_auto_mode_s(export, stamps, micro, rates), moments, ran)
    _add_logged_rates(moments, ran, np.setdiff1d(days[daily_total], days[micro]), draft)
    if schedule := _basal_schedule(stamps, np.where(export.filled("temp"), np.nan, rates)):
        draft.therapy["basal_u_per_h"] = schedule


def _auto_mode_s(export: Export, stamps: Stamps, micro: NDArray[np.bool_], rates: Floats) -> Series:
    """1 from when micro-boluses replace the schedule, and 0 from when it runs again."""
    now_s = stamps.local_s
    given_s = np.unique(now_s[micro & ~np.isnan(now_s)])
    # Going back to the schedule logs its rate at once, as a resume also does.
    switched_s = now_s[export.filled("suspend")]
    resumed = np.isin(now_s, np.r_[switched_s, switched_s + 1])
    by_hand = (rates > 0) & (now_s % _SEGMENT_S > 0) & ~resumed
    by_hand |= export.says("alarm", _LEFT_AUTO_MODE) | export.filled("temp")
    by_hand |= export.says("bolus_source", "wizard")
    exits_s = np.r_[np.sort(now_s[by_hand & ~np.isnan(now_s)]), np.inf]
    end_s = np.nanmax(now_s, initial=0) + 1
    next_s = np.r_[given_s[1:], end_s][: len(given_s)]
    until_s = np.minimum(next_s, exits_s[np.searchsorted(exits_s, given_s, side="right")])
    until_s = np.where(until_s - given_s > _LONGEST_AUTO_PAUSE_S, given_s + STEP_S, until_s)
    # It is said again every few hours, as a rate with no stated end runs out in a day.
    again = np.diff(given_s // _LONGEST_AUTO_PAUSE_S, prepend=-1) > 0
    on_s = given_s[again | ~np.isin(given_s, until_s)]
    off_s = np.setdiff1d(until_s, np.r_[given_s, end_s])
    return Series.of(np.r_[on_s, off_s], np.r_[np.ones(len(on_s)), np.zeros(len(off_s))])


def _off_during(auto_mode: Series, moments: Stamps, rates: Floats) -> tuple[Stamps, Floats]:
    """The pump goes on logging its schedule in automatic mode, and gives none of it."""
    if not auto_mode:
        return moments, rates
    logged = Series.of(moments.local_s, rates)
    joined = Stamps.joined([moments, Stamps.of(auto_mode.time_s)])
    joined = joined.take(np.argsort(joined.local_s, kind="stable"))
    ran = np.where(auto_mode.held_at(joined.local_s) == 1, 0.0, logged.held_at(joined.local_s))
    return joined, ran


def _basal_schedule(stamps: Stamps, rates: Floats) -> dict[str, float]:
    """The pump logs each segment as it starts, so the last day of those is its schedule."""
    starts = (rates > 0) & (stamps.local_s % _SEGMENT_S == 0)
    starts &= stamps.local_s > stamps.local_s[starts].max(initial=0) - DAY_S
    minutes = (stamps.local_s[starts] % DAY_S // 60).astype(int).tolist()
    steps = sorted(zip(minutes, rates[starts].tolist(), strict=True))
    schedule = {"{:02}:{:02}".format(*divmod(minute, 60)): rate for minute, rate in steps}
    return schedule if "00:00" in schedule else {}


def oldest_first(stamps: Stamps, used: NDArray[np.bool_]) -> list[int]:
    # Within one second the rows are in the order of the whole file, which is mostly newest first.
    steps_s = np.diff(stamps.local_s)
    direction = 1 if np.sum(steps_s > 0) > np.sum(steps_s < 0) else -1
    order = np.lexsort((direction * stamps.places, stamps.local_s))
    rows: list[int] = order[(used & ~np.isnan(stamps.local_s))[order]].tolist()
    return rows


def _logged_rates(export: Export) -> Floats:
    """Paradigm pumps have no column of rates, but some log each one among their raw values."""
    cells = list(export.cells("rate"))
    for index in np.flatnonzero(export.keywords("raw_type") == "basalprofilestart").tolist():
        if rate := re.search(r"\bRATE=(\d+(?:[.,]\d+)?)", export.cells("raw")[index]):
            cells[index] = rate[1]
    return read_numbers(cells, export.lines, BASAL, export.draft)


@dataclass
class _Pump:
    """The pump goes on logging its schedule while it is suspended or at a temporary rate."""

    scheduled: float = math.nan
    suspended_s: float | None = None
    temp: float = math.nan
    is_percent: bool = False
    temp_row: int = 0
    temp_start_s: float = -math.inf
    temp_end_s: float = math.inf

    def rate(self) -> float:
        if self.suspended_s is not None or self.temp == 0:
            return 0.0
        if math.isnan(self.temp):
            return self.scheduled
        return self.scheduled * self.temp / 100 if self.is_percent else self.temp

    def end_temp(self) -> tuple[int, float, float]:
        lasted_s = self.temp_end_s - self.temp_start_s
        self.temp, self.temp_end_s = math.nan, math.inf
        return self.temp_row, lasted_s, self.rate()


def _basal_steps(export: Export, stamps: Stamps, rates: Floats) -> tuple[Stamps, Floats]:
    temps = export.numbers("temp", Quantity("temp basal"))
    switched, resumed = export.filled("suspend"), export.says("suspend", _RESUMED)
    percent, bolused = export.says("temp_type", "percent"), export.filled("selected")
    changed = switched | ~np.isnan(rates) | ~np.isnan(temps)
    steps: list[tuple[int, float, float]] = []  # the row, seconds after it, and the rate
    pump = _Pump()
    for row in oldest_first(stamps, changed | bolused):
        now_s, logged = float(stamps.local_s[row]), float(rates[row])
        if now_s >= pump.temp_end_s:
            steps.append(pump.end_temp())
        if switched[row]:
            pump.suspended_s = None if resumed[row] else now_s
        elif bolused[row] and now_s > (pump.suspended_s or math.inf) + _CUT_BOLUS_S:
            pump.suspended_s = None
        elif not changed[row]:
            continue
        if not math.isnan(temps[row]):
            length_s = read_duration_s(export.cells("temp_duration")[row])
            pump.temp, pump.is_percent = temps[row] if length_s else math.nan, percent[row]
            pump.temp_row, pump.temp_start_s = row, now_s
            pump.temp_end_s = now_s + (length_s or math.inf)
        # The rate logged with the start of a temporary one or a suspension already reflects it.
        running = pump.suspended_s is None
        as_logged = now_s == pump.temp_start_s and not math.isnan(logged) and running
        if now_s != pump.temp_start_s and (logged > 0 or (logged == 0 and running)):
            pump.scheduled = logged
        steps.append((row, 0.0, logged if as_logged else pump.rate()))
    if pump.temp_end_s < math.inf:
        steps.append(pump.end_temp())
    rows, after_s, values = np.array(steps).reshape(-1, 3).T
    return stamps.take(rows.astype(np.intp)).later_by(after_s), values


def _add_logged_rates(moments: Stamps, rates: Floats, unlogged_days: Floats, draft: Draft) -> None:
    """On automatic days the pump logs a rate of zero, and only a total of what it gave."""
    unlogged = np.isin(moments.local_s // DAY_S, unlogged_days)
    # Of the rows of one second the last has the say, even if it leaves the rate unknown.
    last = np.diff(moments.local_s, append=np.inf) > 0
    draft.add(BASAL_RATE, moments, np.where(unlogged | ~last, np.nan, rates))
    draft.end_basal(moments.take(np.isnan(rates) & last))
    if count := len(unlogged_days):
        draft.end_basal(Stamps.of(unlogged_days * DAY_S))
        draft.note(f"automatic basal is logged only as a total on {count} days, so it is unknown")
