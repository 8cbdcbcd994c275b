"""From what a site says now, and what the guard was told before, to the events that mend the gap.

A site has no feed of changes: a record is edited in place, and a deleted one is simply gone. So
each poll is read whole and compared. Every event names its record, which makes a repeat harmless.
"""

import hashlib
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

from doseguard.basics.units import HOUR_S, MINUTE_S
from doseguard.events import (
    TARGET_MGDL,
    Carbs,
    Change,
    Command,
    Delivered,
    Event,
    Exercise,
    PumpState,
)
from doseguard.links.nightscout.basal import LONGEST_RECORD_S, Stretch, basal_stretches
from doseguard.links.nightscout.doses import Dose
from doseguard.links.nightscout.settings import SettingsInForce
from doseguard.links.nightscout.targets import Target
from doseguard.links.nightscout.treatments import PartChange, Treatments
from doseguard.profile import Profile
from doseguard.profile.schedule import minute_of_day

VERSION = 1
#: A bolus this new is first put to the guard as a proposal, to learn what it would have done.
FRESH_S = 10 * MINUTE_S
# The ledger keeps a stop or a resume as a rate that no later word can name. Each is dated just
# before a rate of ours, which therefore overrules it, and can be corrected.
_JUST_BEFORE_S = 0.001
_DISTINCT_S = 2e-6  # it takes a second word with the very same date for a repeat
_LONGEST_ID = 100
_RENEWED_S = 6 * HOUR_S  # half of the longest that the guard keeps a raised target


class Follower:
    """`source` begins every id. With no `fresh_s`, no bolus is put as a proposal."""

    def __init__(
        self,
        profile: Profile,
        source: str,
        state: dict[str, Any] | None = None,
        fresh_s: float | None = FRESH_S,
    ) -> None:
        self.profile, self._source, self._fresh_s = profile, source, fresh_s
        self._since_s = self._complete_s = 0.0
        #: Real units for each one that the pump counts.
        self._strength = profile.pump.insulin_u_per_ml / 100
        state = state if state and state.get("version") == VERSION else {}
        #: id -> [time, amount]
        self._boluses: dict[str, list[float]] = dict(state.get("boluses", {}))
        self._carbs: dict[str, list[float]] = dict(state.get("carbs", {}))
        #: start -> (end, U/h or None for the schedule)
        self._rates: dict[float, tuple[float, float | None]] = {
            start_s: (end_s, u_per_h) for start_s, end_s, u_per_h in state.get("rates", [])
        }
        #: id -> (time, what)
        self._changes: dict[str, Any] = dict(state.get("changes", {}))
        #: Until when, and to what.
        self._raised: list[float] | None = state.get("raised")
        #: None at first, as the guard may know of a stop that we have forgotten.
        self._stopped: bool | None = state.get("stopped")
        self._pump_state_s: float = state.get("pump_state_s", 0.0)
        self._pump_word_s: float = state.get("pump_word_s", 0.0)

    def state(self) -> dict[str, Any]:
        return {
            "version": VERSION,
            "boluses": dict(self._boluses),
            "carbs": dict(self._carbs),
            "rates": [[start_s, *rest] for start_s, rest in self._rates.items()],
            "changes": dict(self._changes),
            "raised": self._raised,
            "stopped": self._stopped,
            "pump_state_s": self._pump_state_s,
            "pump_word_s": self._pump_word_s,
        }

    def catch_up(
        self,
        found: Treatments,
        settings: SettingsInForce,
        now: datetime,
        since_s: float,
        complete_s: float,
    ) -> Iterator[Event]:
        """What is older than `since_s` stays as it was told, and so does what is missing from
        `found` and older than `complete_s`.

        An event counts as told once the next is asked for.
        """
        self._since_s, self._complete_s = since_s, complete_s
        yield from self._mend_target(found.targets, now)
        yield from self._mend_changes(found.changes, now)
        yield from self._mend_basal(found, settings, now)
        yield from self._mend_carbs(found.carbs, now)
        yield from self._mend_boluses(found.boluses, now)

    def _mend_target(self, targets: Sequence[Target], now: datetime) -> Iterator[Event]:
        """Only one above the profile's own: no record may make the guard less careful."""
        now_s, raised = now.timestamp(), None
        usual_mgdl = self.profile.therapy.target_mgdl.at(
            minute_of_day(self.profile.timezone, now_s)
        )
        for target in targets:
            mgdl = min(target.mgdl, TARGET_MGDL[1])
            if (
                target.start_s <= now_s < target.end_s
                and mgdl > usual_mgdl
                and mgdl >= TARGET_MGDL[0]
            ):
                raised = [min(target.end_s, (now_s // _RENEWED_S + 2) * _RENEWED_S), mgdl]
        if raised and raised != self._raised:
            yield Exercise(now, (raised[0] - now_s) / MINUTE_S, raised[1])
        elif not raised and self._raised and self._raised[0] > now_s:
            yield Exercise(now, 0.0)
        self._raised = raised

    def _mend_changes(self, changes: Sequence[PartChange], now: datetime) -> Iterator[Event]:
        now_s, revision = now.timestamp(), _revision(now)
        current = {
            self._name(each.id): each for each in changes if self._since_s <= each.time_s <= now_s
        }
        for name, (time_s, what) in list(self._changes.items()):
            if time_s < self._since_s:
                del self._changes[name]
            elif name not in current and time_s >= self._complete_s:
                yield Change(
                    now, what, _at(time_s, now), id=name, revision=revision, withdrawn=True
                )
                del self._changes[name]
        for name, (_, time_s, what) in current.items():
            if self._changes.get(name) != [time_s, what]:
                yield Change(now, what, _at(time_s, now), id=name, revision=revision)
                self._changes[name] = [time_s, what]

    def _mend_carbs(self, doses: Sequence[Dose], now: datetime) -> Iterator[Event]:
        """Withdrawals go first, so that a meal under a new id is never there twice."""
        eaten = [dose for dose in doses if dose.time_s <= now.timestamp()]
        news, gone = self._differences(self._carbs, eaten)
        revision = _revision(now)
        for name, time_s in gone.items():
            yield Carbs(now, 0.0, name, _at(time_s, now), revision=revision)
            del self._carbs[name]
        for name, meal in news.items():
            is_part = meal.lasts_s > 0  # and so no repeat of the equal part before it
            yield Carbs(
                now, round(meal.amount, 6), name, _at(meal.time_s, now), is_part, revision=revision
            )
            self._carbs[name] = [meal.time_s, meal.amount]

    def _mend_boluses(self, doses: Sequence[Dose], now: datetime) -> Iterator[Event]:
        """Withdrawals go last, so that a bolus under a new id is never missing."""
        now_s = now.timestamp()
        # A whole bolus that is dated ahead comes from a fast clock. A part has yet to go in.
        given = [dose for dose in doses if dose.time_s <= now_s or not dose.lasts_s]
        # No word makes a known bolus older, so one whose time is edited must be a new one.
        given = [dose._replace(id=f"{dose.id}@{dose.time_s:.0f}") for dose in given]
        news, gone = self._differences(self._boluses, given)
        for name, bolus in news.items():
            units = round(bolus.amount * self._strength, 6)
            manual = None if bolus.automatic is None else not bolus.automatic
            is_new = name not in self._boluses and not gone and not bolus.lasts_s
            if is_new and self._fresh_s and abs(now_s - bolus.time_s) <= self._fresh_s:
                # The proposal is taken back, as the ledger would date the bolus from it.
                yield Command(now, name, bolus_u=units, manual=manual is not False)
                yield Delivered(now, name, bolus_u=0.0)
            yield Delivered(now, None, name, units, at=_at(bolus.time_s, now), manual=manual)
            self._boluses[name] = [bolus.time_s, bolus.amount]
        for name, time_s in gone.items():
            yield Delivered(now, pump_id=name, bolus_u=0.0, at=_at(time_s, now))
            del self._boluses[name]

    def _mend_basal(
        self, found: Treatments, settings: SettingsInForce, now: datetime
    ) -> Iterator[Event]:
        now_s, since_s = now.timestamp(), self._since_s
        self._rates = {start: rate for start, rate in self._rates.items() if start > since_s}
        first_s = max(found.first_s, since_s)
        ran = list(basal_stretches(found, settings, first_s, now_s + LONGEST_RECORD_S))
        ran = [stretch for stretch in ran if stretch.start_s <= now_s]
        stopped = bool(ran) and ran[-1].stopped
        other_state = (each.end_s for each in reversed(ran) if each.stopped != stopped)
        turned_s = next(other_state, first_s if stopped else self._pump_state_s)
        # The guard takes no word on the pump's state that is older than its last.
        turned_s = max(turned_s, self._pump_state_s, since_s)
        # A cancel is told as one, as it also ends any rate that the guard has from elsewhere.
        anchors_s = [each.start_s for each in found.rates if each.end_s == each.start_s <= now_s]
        anchors_s += [turned_s] * (stopped != self._stopped)
        changes = self._rate_changes(ran, anchors_s)
        # It takes no rate for a stopped pump.
        if (self._stopped and changes) or (self._stopped is not False and not stopped):
            yield from self._turn(False, self._pump_state_s if stopped else turned_s, now)
        for start_s, (end_s, u_per_h) in changes.items():
            minutes = (end_s - start_s) / MINUTE_S
            name = f"{self._source}:rate:{start_s:.3f}"
            real_u_per_h = u_per_h and round(u_per_h * self._strength, 6)
            yield Delivered(now, None, name, None, real_u_per_h, minutes, _at(start_s, now))
            self._rates[start_s] = end_s, u_per_h
        if stopped and not self._stopped:
            yield from self._turn(True, turned_s, now)

    def _turn(self, stopped: bool, time_s: float, now: datetime) -> Iterator[Event]:
        word_s = max(time_s - _JUST_BEFORE_S, self._pump_word_s + _DISTINCT_S)
        yield PumpState(now, stopped, _at(word_s, now))
        self._stopped, self._pump_state_s, self._pump_word_s = stopped, time_s, word_s

    def _rate_changes(
        self, ran: Sequence[Stretch], anchors_s: Sequence[float]
    ) -> dict[float, tuple[float, float | None]]:
        """No rate can be withdrawn, so one that is gone is replaced by what ran in its place."""
        starts_s = [stretch.start_s for stretch in ran]
        off_schedule = {each.start_s for each in ran if not self._is_scheduled(each)}
        needed_s = {time_s for time_s in (*anchors_s, *off_schedule) if time_s > self._since_s}
        needed_s |= {time_s for time_s in self._rates if time_s >= self._complete_s}
        changes: dict[float, tuple[float, float | None]] = {}
        for start_s in sorted(needed_s):
            index = bisect_right(starts_s, start_s) - 1
            end_s, u_per_h = start_s, None
            if index >= 0 and starts_s[index] in off_schedule:
                end_s, u_per_h = ran[index].end_s, ran[index].u_per_h
            told = self._rates.get(start_s)
            cut_by_next = told and told[1] == u_per_h and told[0] > end_s and end_s in needed_s
            if told != (end_s, u_per_h) and not cut_by_next:
                changes[start_s] = end_s, u_per_h
        return changes

    def _is_scheduled(self, stretch: Stretch) -> bool:
        """The guard assumes its own schedule, so it need not be told of that."""
        if stretch.u_per_h is None or stretch.temporary:
            return stretch.u_per_h is None
        schedule = self.profile.therapy.basal_u_per_h
        minute = minute_of_day(self.profile.timezone, stretch.start_s)
        lasts_min = (stretch.end_s - stretch.start_s) / MINUTE_S
        unchanged = (
            len(schedule.values) == 1 or schedule.minutes_to_change(minute) > lasts_min - 0.01
        )
        return unchanged and abs(schedule.at(minute) - stretch.u_per_h * self._strength) < 0.001

    def _name(self, record_id: str) -> str:
        if len(record_id) > _LONGEST_ID or not record_id.isprintable():
            record_id = hashlib.sha256(record_id.encode(errors="replace")).hexdigest()
        return f"{self._source}:{record_id}"

    def _differences(
        self, told: dict[str, list[float]], doses: Sequence[Dose]
    ) -> tuple[dict[str, Dose], dict[str, float]]:
        """The new or changed doses, and the times of those that are gone. It forgets the old."""
        for name in [name for name, (time_s, _) in told.items() if time_s < self._since_s]:
            del told[name]
        uses: Counter[str] = Counter()
        current = {}
        for dose in doses:
            name = self._name(dose.id)
            uses[name] += 1
            if dose.time_s >= self._since_s:
                current[name + (f"#{uses[name]}" if uses[name] > 1 else "")] = dose
        news = {name: d for name, d in current.items() if told.get(name) != [d.time_s, d.amount]}
        missing = {name: time_s for name, (time_s, _) in told.items() if name not in current}
        return news, {
            name: time_s for name, time_s in missing.items() if time_s >= self._complete_s
        }


def _revision(now: datetime) -> int:
    """What the site says now replaces what it said."""
    return int(now.timestamp() * 1000)


def _at(time_s: float, now: datetime) -> datetime:
    return datetime.fromtimestamp(time_s, now.tzinfo)
