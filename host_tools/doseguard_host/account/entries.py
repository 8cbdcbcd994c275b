"""A journal's steps, taken down as rows of plain values.

No row needs an earlier piece, so a journal may be taken down in pieces, and the pieces joined.
The host stores them, and so draws months without opening a record. Times are whole seconds.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

from doseguard import events
from doseguard.basics.units import MINUTE_S, STEP_S
from doseguard.decision import Decision, Verdict
from doseguard.decision.dose import Dose
from doseguard.events import Event
from doseguard.ledger import words
from doseguard.ledger.facts import Fact, Moment, Word
from doseguard.ledger.meals import MealWord
from doseguard.ledger.rates import Rates, RateWord
from doseguard.ledger.readings import FLOOR_MGDL, HIGH_CODE_MGDL
from doseguard.links.nightscout.entries import FAULT_CODES
from doseguard.profile import Profile
from doseguard.session.survey import WATCH_LASTS_S, Watch
from doseguard_host.account.interventions import is_repeat, rate_minutes, rulings, take_down
from doseguard_host.account.told import change_in_words, taken_down

#: Across a longer silence of the guard, nothing says that the pump kept to its schedule.
SILENCE_S = 30 * MINUTE_S
#: The flowpipe is kept for this many steps ahead, to draw beside what then happened.
RIBBON_STEPS = 6
_OUT_OF_RANGE_MGDL = {"below_range": FLOOR_MGDL, "above_range": HIGH_CODE_MGDL}
_HIGHEST_MGDL = 1000.0
_OF_THE_LOOP = (
    events.Command | events.Delivered | events.Tick
)  # most steps, with no note or reading
_ROUTINE = events.Tick | events.Vital
_LATEST = ("schedule", "mode", "change")

Rows = list[Any]


def reading_mgdl(event: events.Glucose) -> float | None:
    """None for a fault, an error code or a calibration, and 39 or 401 for out of range."""
    mgdl = event.mgdl
    if event.status in _OUT_OF_RANGE_MGDL:
        mgdl = mgdl or _OUT_OF_RANGE_MGDL[event.status]
    elif event.status != "ok" or mgdl in FAULT_CODES:
        return None
    return mgdl if mgdl and mgdl <= _HIGHEST_MGDL else None


@dataclass
class Entries:
    #: Time and mg/dL.
    readings: Rows = field(default_factory=list)
    #: What the wearer told: its time, its value for each list of an `Account`, and its `Word`.
    told: Rows = field(default_factory=list)
    #: Time, name and value.
    vitals: Rows = field(default_factory=list)
    #: The ledger's `MealWord`, `BolusWord` and `RateWord`, which its own books resolve.
    meals: Rows = field(default_factory=list)
    boluses: Rows = field(default_factory=list)
    rates: Rows = field(default_factory=list)
    #: Time, id, who asked, and the units asked, allowed, and that `protect` would have allowed.
    sent_boluses: Rows = field(default_factory=list)
    #: Time, U/h and minutes.
    asked_rates: Rows = field(default_factory=list)
    #: The `RateWord` of each of the wearer's stops and resumes.
    stops: Rows = field(default_factory=list)
    #: From when, and the zone, minutes of the day and U/h of the basal schedule.
    schedules: Rows = field(default_factory=list)
    #: Each `Intervention` and `Release`.
    rulings: Rows = field(default_factory=list)
    #: Time, the codes that are on from then, and the reasons of those that came on.
    alerts: Rows = field(default_factory=list)
    #: Time, insulin and carbs on board, trend, and the flowpipe's bounds at `RIBBON_STEPS`.
    states: Rows = field(default_factory=list)
    #: From when to when the guard was running.
    heard: Rows = field(default_factory=list)
    #: From when to when its decisions kept one `Watch`, and which.
    watched: Rows = field(default_factory=list)
    #: After the last row: the schedule, the mode, and a change of settings that is still undated.
    schedule: Rows = field(default_factory=list)
    mode: str = "protect"
    change: str = ""

    def follow(self, profile: Profile) -> None:
        """The steps from here on were decided under this profile."""
        basal = profile.therapy.basal_u_per_h
        self.schedule = [profile.timezone.key, list(basal.starts_min), list(basal.values)]
        self.mode = profile.mode

    def note_change(self, setup: Mapping[str, Any]) -> None:
        """It is dated by the next step, as one that was found at a start has no time."""
        self.change += change_in_words(setup)

    def add(self, event: Event, decision: Decision | None) -> None:
        """With no decision to go by, a command counts as carried out."""
        if isinstance(event, events.Preview):
            return
        now = Moment((decision.time if decision else event.t).timestamp())
        time_s = math.floor(now.now_s)
        self._hear(time_s)
        if not isinstance(event, _OF_THE_LOOP):
            self._observe(now, event)
        if self.change:
            word = Word(*now.dates(event), None, 1.0, None)
            self.told.append((time_s, {"notes": self.change.strip()}, _row(word)))
            self.change = ""
        command = event if isinstance(event, events.Command) else None
        repeats = decision is not None and is_repeat(decision)
        if repeats or not command:
            self._keep(words.told(event, now))
        if decision is not None:
            if decision.id is not None and not repeats:
                self._send(now, decision.id, command, decision, decision.would)
            self._decide(time_s, event, decision)
        elif command:
            sent = Verdict("pass", command.basal_u_per_h, command.minutes, command.bolus_u or 0.0)
            self._send(now, command.id, command, sent, None)

    def extend(self, later: Entries) -> None:
        for name, rows in vars(later).items():
            if name in _LATEST:
                setattr(self, name, rows)
            else:
                getattr(self, name).extend(rows)

    def carried(self) -> dict[str, Any]:
        """The fields that the next piece of the journal starts from."""
        standing = Rates.of(RateWord(*row) for row in self.stops).stops[-1:]
        return {
            "stops": list(map(_row, standing)),
            **{name: getattr(self, name) for name in _LATEST},
        }

    def _hear(self, time_s: int) -> None:
        span = self.heard[-1] if self.heard else None
        if span and span[0] - SILENCE_S <= time_s <= span[1] + SILENCE_S:
            span[:] = min(span[0], time_s), max(span[1], time_s)
        else:
            self.heard.append([time_s, time_s])
        if self.schedule and not (self.schedules and self.schedules[-1][1:] == self.schedule):
            self.schedules.append([time_s, *self.schedule])

    def _observe(self, now: Moment, event: Event) -> None:
        # A device's clock may be ahead, but nothing is reported before it has happened.
        at_s = math.floor(min((getattr(event, "at", None) or event.t).timestamp(), now.now_s))
        if isinstance(event, events.Glucose):
            if (mgdl := reading_mgdl(event)) is not None:
                self.readings.append((at_s, round(mgdl, 3)))
        elif isinstance(event, events.Vital):
            self.vitals.append((at_s, event.signal, event.value))
        elif (told := taken_down(event, now)) is not None:
            self.told.append((at_s, told[0], _row(told[1])))

    def _keep(self, told: words.Words) -> None:
        for word in told:
            if not isinstance(word, RateWord):
                (self.meals if isinstance(word, MealWord) else self.boluses).append(_row(word))
            elif word.by in ("stop", "resume"):
                self.stops.append(_row(word))
            elif self.rates and _confirms(word, RateWord(*self.rates[-1])):
                self.rates[-1][-1] = True  # the usual word, on the order just sent, saves a row
            else:
                self.rates.append(_row(word))

    def _decide(self, time_s: int, event: Event, decision: Decision) -> None:
        for ruling in rulings(event, decision):
            take_down(self.rulings, ruling)
        before = self.alerts[-1][1] if self.alerts else None
        if list(decision.alerts) != before:
            new = [code for code in decision.alerts if code not in (before or ())]
            self.alerts.append((time_s, list(decision.alerts), _reasons(new, decision)))
        self._keep_state(time_s, event, decision)
        self._watch(time_s, decision)

    def _watch(self, time_s: int, decision: Decision) -> None:
        watch = Watch.after(self.mode, decision.glucose_mgdl, decision.alerts)
        last = self.watched[-1] if self.watched else None
        if last and last[2] == watch and last[0] <= time_s <= last[1] + WATCH_LASTS_S:
            last[1] = max(last[1], time_s)
        else:
            self.watched.append([time_s, time_s, int(watch)])

    def _send(
        self,
        now: Moment,
        sent_id: str,
        command: events.Command | None,
        sent: Verdict,
        would: Verdict | None,
    ) -> None:
        asked_u, time_s = command.bolus_u if command else None, math.floor(now.now_s)
        if asked_u or sent.bolus_u:
            amounts = asked_u, sent.bolus_u, would.bolus_u if would else None
            self.sent_boluses.append((time_s, sent_id, _asker(command), *amounts))
        if command and (minutes := rate_minutes(command)) is not None:
            self.asked_rates.append((time_s, command.basal_u_per_h, minutes))
        minutes = rate_minutes(sent)
        rate = None if minutes is None else sent.basal_u_per_h or 0.0
        self._keep(words.sent(sent_id, Dose(rate, minutes or 0.0, sent.bolus_u), command, now))

    def _keep_state(self, time_s: int, event: Event, decision: Decision) -> None:
        last = self.states[-1] if self.states else None
        if last and isinstance(event, _ROUTINE) and 0 <= time_s - last[0] < STEP_S:
            return
        bounds: Rows = [None, None]
        if last and last[0] == time_s:
            bounds = self.states.pop()[-2:]
        if isinstance(event, events.Glucose) and (pipe := decision.forecast):
            bounds = [round(float(edge[RIBBON_STEPS - 1])) for edge in (pipe.low, pipe.high)]
        # Release 0.1.0 recorded neither carbs on board nor the trend.
        cob_g = decision.cob_g if decision.cob_g or decision.change_mgdl is not None else None
        self.states.append([time_s, decision.iob_u, cob_g, decision.change_mgdl, *bounds])


def _confirms(word: RateWord, sent: RateWord) -> bool:
    same = (word.id, word.u_per_h, word.minutes) == (sent.id, sent.u_per_h, sent.minutes)
    return same and sent.by == "guard" and word.final and word.at_s is None and not word.pump_id


def _asker(command: events.Command | None) -> str:
    if command is None or not command.bolus_u:
        return "guard"
    if command.override:
        return "override"
    return "wearer" if command.id.startswith(events.WEARER_ID_PREFIX) else "controller"


def _reasons(codes: list[str], decision: Decision) -> dict[str, Any]:
    told = [{"code": each.code, "text": each.text} for each in decision.announce]
    given = (*(decision.would.reasons if decision.would else ()), *decision.reasons)
    told += [reason.to_json() for reason in given]
    return {reason["code"]: reason for reason in told if reason["code"] in codes}


def _row(fact: Fact) -> Rows:
    return list(attrgetter(*fact.__match_args__)(fact))
