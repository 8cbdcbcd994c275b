"""A person's lows: what came before each, what the guard made of it, and which of them recur.

Whatever is counted before a low is counted before every other moment too. Most hours of a day
follow a bolus, so it means little that most lows do.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from doseguard.basics.units import DAY_S, HOUR_S, LOW_MGDL, MINUTE_S, comparable
from doseguard.profile import Profile
from doseguard.recording import Clock, Series
from doseguard.recording.marks import EXERCISE
from doseguard_host.account import Account
from doseguard_host.account.basal import temporary_rates
from doseguard_host.consensus import glucose_events
from doseguard_host.metrics import READING_GAP_S, Flags, Floats, seconds_covered
from doseguard_host.replay.tally import Tally

BEFORE_H, EXERCISE_H, FOLLOWS_H, GROUP_H = 4, 12, 3, 3
LONGEST_LEAD_MIN = 60
#: Lows recur in a window that has them on so many days, and so many times its even share.
RECURRING_DAYS, RECURRING_TIMES = 3, 1.5
#: Basal is above the usual, and a heart rate is taken for exercise, from so many times the usual.
RAISED_BASAL, RAISED_HEART = 1.2, 1.5
_EXERCISE_S = 20 * MINUTE_S
_READ_AFTERWARDS = 2 / 3  # of the hours after a moment, or nobody knows whether a low followed


class Group(NamedTuple):
    """Lows that recur at a time of day, with their places among all the lows."""

    hour: int
    days: int
    members: list[int]

    @property
    def name(self) -> str:
        return f"{self.hour:02}:00 to {(self.hour + GROUP_H) % 24:02}:00"


@dataclass(frozen=True)
class Lows:
    account: Account
    #: With the days before, for what came before the first low.
    whole: Account
    tally: Tally
    profile: Profile
    clock: Clock

    @cached_property
    def events(self) -> Floats:
        """Their starts, ends and lowest readings."""
        return np.array(glucose_events(self.account.readings)).reshape(-1, 3).T

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        start_s, end_s, lowest_mgdl = self.events
        columns = {"minutes": (end_s - start_s) / MINUTE_S, "lowest_mgdl": lowest_mgdl}
        columns |= self.before(start_s)
        for name, unit, amounts in (
            ("bolus", "u", self.whole.given),
            ("meal", "g", self.whole.carbs),
        ):
            largest = np.array([_largest(amounts, each) for each in start_s]).reshape(-1, 2).T
            columns[f"largest_{name}_{unit}"], columns[f"largest_{name}_min"] = largest
        recurs = {place: group.name for group in self.groups for place in group.members}
        return [
            {"start": start, "recurs": recurs.get(place)}
            | {name: _plain(values[place]) for name, values in columns.items()}
            for place, start in enumerate(self.clock.texts(start_s, with_offset=False))
        ]

    @cached_property
    def groups(self) -> list[Group]:
        """Windows that do not overlap, the one with lows on most days first."""
        local_s, found = self.clock.local_s(self.events[0]), list[Group]()
        fewest = RECURRING_TIMES * len(local_s) * GROUP_H / 24
        windows = []
        for hour in range(24):
            day, since_s = np.divmod(local_s - hour * HOUR_S, DAY_S)
            inside = np.flatnonzero(since_s < GROUP_H * HOUR_S)
            windows.append(Group(hour, len(np.unique(day[inside])), inside.tolist()))
        for each in sorted(windows, key=lambda group: (-group.days, -len(group.members))):
            apart = all(GROUP_H <= (each.hour - other.hour) % 24 <= 24 - GROUP_H for other in found)
            if apart and each.days >= RECURRING_DAYS and len(each.members) >= fewest:
                found.append(each)
        return found

    def before(self, time_s: Floats) -> dict[str, Floats]:
        """What came before each of some moments. NaN is unknown, or no warning or exercise."""
        whole, from_s = self.whole, time_s - BEFORE_H * HOUR_S
        rates = Series(whole.basal.time_s, whole.basal.u_per_h)
        withheld, warned_s = self._withheld_basal, np.append(self.tally.warned_s(), np.inf)
        lead_s = time_s - warned_s[np.searchsorted(warned_s, time_s - LONGEST_LEAD_MIN * MINUTE_S)]
        idle_s = time_s - self.exercised_until.held_at(time_s)
        return {
            "bolus_u": _sum(whole.given, from_s, time_s),
            "carbs_g": _sum(whole.carbs, from_s, time_s),
            "basal_u_per_h": _mean(rates, from_s, time_s),
            "usual_basal_u_per_h": _mean(self._usual_basal, from_s, time_s),
            "exercise_min": np.where(idle_s < EXERCISE_H * HOUR_S, idle_s.clip(0), np.nan) / 60,
            "warned_min": np.where(lead_s > 0, lead_s / MINUTE_S, np.nan),
            "withheld_bolus_u": _sum(self._withheld_boluses, from_s, time_s),
            "withheld_basal_u": _area(withheld, from_s, time_s),
            "lowered_basal_min": 60 * _area(_known(self._lowered[0]), from_s, time_s),
        }

    @cached_property
    def at_any_moment(self) -> dict[str, Floats]:
        return self.before(self.account.readings.time_s)

    def low_follows(self, time_s: ArrayLike) -> Flags:
        """For those of the moments that are not low already, and have readings afterwards."""
        readings, time_s = self.account.readings, np.asarray(time_s, dtype=np.float64)
        (starts_s, ends_s, _), until_s = self.events, time_s + FOLLOWS_H * HOUR_S
        covered = Series(readings.time_s, seconds_covered(readings.time_s))
        read_s = Series(readings.time_s, readings.time_s).held_at(time_s)
        is_fair = _sum(covered, time_s, until_s) >= _READ_AFTERWARDS * FOLLOWS_H * HOUR_S
        is_fair &= time_s - read_s <= READING_GAP_S
        is_fair &= ~(time_s < Series(starts_s, ends_s).held_at(time_s))
        is_fair &= comparable(readings.held_at(time_s)) >= LOW_MGDL
        follows: Flags = _sum(Series(starts_s, np.ones(len(starts_s))), time_s, until_s + 1) > 0
        return follows[is_fair]

    @cached_property
    def followed(self) -> dict[str, dict[str, int]]:
        """How often a low began within three hours of each kind of moment."""
        account = self.account
        lowered = (each for each in account.interventions if each.action != "raise")
        moments_s: dict[str, ArrayLike] = {
            "any_moment": account.readings.time_s,
            "warning": [a.start_s for a in account.alerts if a.reason.code == "hypo_predicted"],
            "lowered_basal": [each.start_s for each in lowered if each.part == "basal"],
            "any_bolus": [each.time_s for each in account.boluses],
            "reduced_bolus": self._withheld_boluses.time_s,
        }
        follows = {name: self.low_follows(time_s) for name, time_s in moments_s.items()}
        return {name: {"times": len(x), "lows": int(x.sum())} for name, x in follows.items()}

    def to_json(self) -> dict[str, Any]:
        return {"lows": self.rows, "low_followed": self.followed}

    @cached_property
    def _usual_basal(self) -> Series:
        """The mean of all days at each hour of the day."""
        time_s = self.whole.readings.time_s
        rates = self.whole.basal.at(time_s)[0]
        hours, known = (self.clock.local_s(time_s) % DAY_S // HOUR_S).astype(int), ~np.isnan(rates)
        counts = np.bincount(hours[known], minlength=24)
        usual = np.bincount(hours[known], rates[known], 24) / np.where(counts, counts, np.nan)
        return Series(time_s, usual[hours])

    @cached_property
    def exercised_until(self) -> Series:
        """From the start of each exercise, its end."""
        spans_s: list[tuple[float, float]] = []
        logged = self.whole.marks.get(EXERCISE, Series()).pairs()
        for time_s, minutes in sorted([*self.tally.exercise, *logged]):
            if minutes or (spans_s and time_s < spans_s[-1][1]):
                spans_s.append((time_s, time_s + minutes * MINUTE_S))
        if heart := self.whole.signals.get("hr"):
            raised = heart.take(heart.values >= RAISED_HEART * np.median(heart.values)).time_s
            runs = np.split(raised, np.flatnonzero(np.diff(raised) > _EXERCISE_S / 2) + 1)
            spans_s += [(r[0], r[-1]) for r in runs if len(r) and r[-1] - r[0] >= _EXERCISE_S]
        return Series.of(*np.array(spans_s).reshape(-1, 2).T)

    @cached_property
    def _withheld_boluses(self) -> Series:
        cuts = (each for each in self.whole.interventions if each.part == "bolus")
        rows = [(c.time_s, (c.asked or 0) - (c.allowed or 0)) for x in cuts for c in x.changes]
        found = Series.of(*np.array(rows).reshape(-1, 2).T)
        return found.take(found.values > 0)

    @cached_property
    def _lowered(self) -> tuple[Series, Series]:
        """While a guard lowered basal: its rate and, unless it only watched, the one before."""
        time_s, minutes, allowed, replaced = np.array([*self._lowerings()]).reshape(-1, 4).T
        return temporary_rates(np.c_[time_s, allowed, minutes]), temporary_rates(
            np.c_[time_s, replaced, minutes]
        )

    def _lowerings(self) -> Iterator[tuple[float, float, float, float]]:
        only_watched = self.tally.entries.mode == "shadow"
        for each in self.whole.interventions:
            for change in each.changes if each.part == "basal" and each.action != "raise" else ():
                minute = float(self.clock.local_s(change.time_s)) % DAY_S / MINUTE_S
                scheduled = self.profile.therapy.basal_u_per_h.at(minute)
                allowed = (
                    change.allowed if change.minutes and change.allowed is not None else scheduled
                )
                asked = (
                    change.asked if change.asked_minutes and change.asked is not None else scheduled
                )
                minutes = (each.end_s - change.time_s) / MINUTE_S
                yield (
                    change.time_s,
                    minutes,
                    allowed,
                    np.nan if only_watched and not each.acted else asked,
                )

    @cached_property
    def _withheld_basal(self) -> Series:
        """In U/h. A guard that only watched is measured against the rate that really ran."""
        allowed, replaced = self._lowered
        edges_s = np.union1d(allowed.time_s, self.whole.basal.time_s)
        instead = replaced.held_at(edges_s)
        instead = np.where(np.isnan(instead), self.whole.basal.at(edges_s)[0], instead)
        return Series(edges_s, (instead - allowed.held_at(edges_s)).clip(0))


def _sum(amounts: Series, from_s: Floats, to_s: Floats) -> Floats:
    """Of those from each start up to its end."""
    before, after = np.r_[0, np.cumsum(amounts.values)][
        np.searchsorted(amounts.time_s, [from_s, to_s])
    ]
    return np.asarray(after - before).round(6)


def _area(steps: Series, from_s: Floats, to_s: Floats) -> Floats:
    """Value times hours, over the time for which it is known."""
    if not steps:
        return np.zeros(len(from_s))
    total = np.r_[0, np.cumsum(np.nan_to_num(steps.values[:-1]) * np.diff(steps.time_s))] / HOUR_S
    before, after = np.interp([from_s, to_s], steps.time_s, total)
    return np.asarray(after - before).round(6)


def _known(steps: Series) -> Series:
    return Series(steps.time_s, 1.0 * ~np.isnan(steps.values))


def _mean(steps: Series, from_s: Floats, to_s: Floats) -> Floats:
    """NaN unless it is known for most of the time."""
    hours = _area(_known(steps), from_s, to_s)
    return _area(steps, from_s, to_s) / np.where(hours > BEFORE_H / 2, hours, np.nan)


def _largest(amounts: Series, time_s: float) -> tuple[float, float]:
    """Its amount, and the minutes since."""
    if not (lately := amounts.between(time_s - BEFORE_H * HOUR_S, time_s)):
        return np.nan, np.nan
    return lately.values.max(), (time_s - lately.time_s[lately.values.argmax()]) / MINUTE_S


def _plain(value: float) -> float | None:
    return None if np.isnan(value) else round(float(value), 2)
