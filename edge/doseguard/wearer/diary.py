"""The last day as its wearer would tell it, for charts and lists. No dose is judged on it."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from doseguard import events
from doseguard.basics.units import DAY_S, HOUR_S, MINUTE_S, STEP_S
from doseguard.decision import Decision
from doseguard.events import WEARER_ID_PREFIX, Event
from doseguard.ledger import words
from doseguard.ledger.boluses import Bolus, Boluses, BolusWord
from doseguard.ledger.facts import Moment, Word
from doseguard.ledger.meals import Meals, MealWord
from doseguard.ledger.rates import Rates, RateWord
from doseguard.ledger.readings import FLOOR_MGDL, HIGH_CODE_MGDL, HIGHEST_CODE
from doseguard.profile import Profile, Therapy
from doseguard.profile.schedule import minute_of_day
from doseguard.session.edits import Edited, Edits
from doseguard.wearer.entries import Entry, family
from doseguard.wearer.words import CALL_FOR_CARBS, why_changed

MAX_ENTRIES = 600
_NOTED = events.Carbs | events.MealPlan | events.PenDose


class Diary:
    """Doses and meals are resolved by the ledger's own books, so that the two agree."""

    def __init__(self) -> None:
        self._boluses, self._rates, self._meals = Boluses(), Rates(), Meals()
        #: What the books do not hold, by kind and id: other entries, and what was asked and noted.
        self._told: dict[tuple[str, str], Entry] = {}
        self._edits = Edits()
        self._readings: dict[int, tuple[float, float, float | None]] = {}
        self._on_board: dict[int, tuple[float, float, float]] = {}
        self._glucose_s: float | None = None
        #: Each earlier profile, and until when it was in force.
        self._earlier: list[tuple[float, Profile]] = []
        #: Its times never run back. When the clock is set, the past is shown going with it.
        self._now = Moment(-math.inf)

    @property
    def glucose_at(self) -> datetime | None:
        """When the reading that the guard goes by was measured."""
        time_s = self._glucose_s
        return (
            None
            if time_s is None
            else datetime.fromtimestamp(time_s + self._now.offset_s, self._zone)
        )

    def add(self, event: Event, decision: Decision) -> None:
        before, wall_s, self._zone = self._now, decision.time.timestamp(), decision.time.tzinfo
        now_s = wall_s - before.offset_s
        now = Moment(now_s, before.offset_s)
        self._now = now = (
            now if now_s >= before.now_s else Moment(before.now_s, wall_s - before.now_s)
        )
        if before.now_s < now.now_s // HOUR_S * HOUR_S:
            self._forget_before(now.now_s - DAY_S)
        self._on_board[int(now.now_s // STEP_S)] = now.now_s, decision.iob_u, decision.cob_g
        command = event if isinstance(event, events.Command) else None
        sent = words.sent(decision.id, decision.dose, command, now) if decision.id else []
        for word in words.told(event, now) + sent:
            books = {BolusWord: self._boluses, RateWord: self._rates, MealWord: self._meals}
            if books[type(word)].add(word) and isinstance(event, _NOTED):
                self._told["said", f"{word.id}{word.received_s}"] = {
                    "at_s": now.now_s,
                    "note": event.note,
                    "for_low": not CALL_FOR_CARBS.isdisjoint(decision.alerts),
                }
        time_s = min(now.place(getattr(event, "at", None) or event.t), now.now_s)
        if isinstance(event, events.Glucose):
            self._read(event, time_s, decision)
        self._enter(event, time_s)
        self._decide_bolus(command, decision)

    @property
    def entries(self) -> dict[tuple[str, str], Entry]:
        """By kind and id, oldest first."""
        return {key: entry for key, entry in self._all().items() if "removed" not in entry}

    def _all(self) -> dict[tuple[str, str], Entry]:
        """With those that were removed, which can be put back."""
        found = {key: dict(entry) for key, entry in self._told.items() if key[0] != "said"}
        for bolus in self._boluses.all:
            if bolus.by == "pen":
                time_s = bolus.time_s if bolus.units else _last_amount(bolus.words).latest_s
                found |= self._entered("pen", bolus.words, time_s, bolus.units)
            elif (key := ("bolus", bolus.id or "")) in found and bolus.by == "guard":
                found[key] |= _delivery(bolus)
            elif bolus.units:
                name = f"{bolus.id or bolus.pump_id or 'bolus'}-{bolus.words[0].claimed_s:.3f}"
                found["bolus", name] = {"kind": "bolus", "id": name, "by": "pump"} | _delivery(
                    bolus
                )
        eaten = {meal.id for meal in self._meals.eaten}
        for meal in self._meals.eaten:
            found |= self._entered("carbs", meal.words, meal.time_s, meal.g, confirmed=meal.agreed)
        for plan in (plan for plan in self._meals.plans if plan.id not in eaten):
            found |= self._entered("meal", plan.words, plan.time_s, plan.g, early_bolus=plan.agreed)
        since_s, offset_s = self._now.now_s - DAY_S, self._now.offset_s
        shown = sorted(found.items(), key=lambda each: each[1]["at_s"])[-MAX_ENTRIES:]
        return {key: e | {"at_s": e["at_s"] + offset_s} for key, e in shown if e["at_s"] >= since_s}

    def _entered(
        self, kind: str, told: Sequence[Word], time_s: float, amount: float, **values: Any
    ) -> dict[tuple[str, str], Entry]:
        """An amount of 0 has withdrawn it, and it is shown as it was before."""
        last = _last_amount(told)
        first_said, said = (
            self._told.get(("said", f"{word.id}{word.received_s}"), {}) for word in (told[0], last)
        )
        name = last.id or f"{kind}-{last.claimed_s:.3f}-{last.amount:g}"
        entry = {"kind": kind, "id": name, "at_s": time_s, "note": said.get("note", "")}
        entry |= {"editable": bool(last.id), "revision": max(word.revision or 0 for word in told)}
        entry |= {"bolus_u" if kind == "pen" else "g": amount or last.amount, **values}
        if kind == "carbs":
            entry["for_low"] = first_said.get("for_low", False)
        if not amount:
            entry["removed"] = True
        return {(kind, name): entry} if last.amount else {}

    def clock_set(self, moved_s: float) -> None:
        self._now = self._now._replace(offset_s=self._now.offset_s + moved_s)

    def replaced(self, profile: Profile) -> None:
        """This profile was in force until now, so the chart's past keeps its schedule."""
        self._earlier.append((self._now.now_s, profile))

    def overridden(self, note: dict[str, Any]) -> None:
        """Add the advice that a wearer's bolus went against."""
        if bolus := self._told.get(("bolus", note["id"])):
            bolus |= {key: note[key] for key in ("advised_u", "advice")}

    def exercise(self, now: datetime) -> Entry | None:
        """The exercise that is going on."""
        begun = [entry for (kind, _), entry in self._told.items() if kind == "exercise"]
        last = begun[-1] | {"at_s": begun[-1]["at_s"] + self._now.offset_s} if begun else None
        return last if last and now.timestamp() < last["at_s"] + last["minutes"] * 60 else None

    def report(self, profile: Profile, now: datetime) -> dict[str, Any]:
        offset_s, since_s = self._now.offset_s, self._now.now_s - DAY_S
        entries = self._all().values()

        def shown(rows: Iterable[tuple[Any, ...]]) -> list[tuple[Any, ...]]:
            return sorted((time_s + offset_s, *rest) for time_s, *rest in rows if time_s >= since_s)

        return {
            "type": "history",
            "version": 1,
            "readings": shown(self._readings.values()),
            "on_board": shown(self._on_board.values()),
            "basal": shown(self._basal(profile, now.timestamp() - offset_s)),
            "entries": [entry for entry in entries if "removed" not in entry],
            "removed": [entry for entry in entries if "removed" in entry],
            "therapy": _settings(profile.therapy),
        }

    def _read(self, event: events.Glucose, time_s: float, decision: Decision) -> None:
        ranges = {"below_range": FLOOR_MGDL, "above_range": HIGH_CODE_MGDL, "fault": None}
        mgdl = ranges.get(event.status, event.mgdl)
        if mgdl is None:
            return
        trusted_mgdl, change_mgdl = decision.glucose_mgdl, None
        is_newest = self._glucose_s is None or time_s >= self._glucose_s
        if is_newest and trusted_mgdl and abs(_in_range(mgdl) - _in_range(trusted_mgdl)) <= 1:
            self._glucose_s, change_mgdl = time_s, decision.change_mgdl
        elif self._now.now_s - time_s < MINUTE_S or mgdl <= HIGHEST_CODE:
            return  # not backfill, but a reading that the guard doubts
        self._readings[int(time_s // MINUTE_S)] = time_s, round(_in_range(mgdl), 1), change_mgdl

    def _enter(self, event: Event, time_s: float) -> None:
        match event:
            case events.FingerStick():
                self._amend("finger_stick", event, time_s, not event.mgdl, mgdl=event.mgdl)
            case events.Change():
                self._amend(event.what, event, time_s, event.withdrawn)
            case events.Exercise():
                minutes = min(event.minutes, events.LONGEST_EXERCISE_MIN)
                values = {"minutes": minutes, "target_mgdl": event.target_mgdl}
                self._keep("exercise", None, time_s, note=event.note, **values)
            case events.Override():
                keys = "minutes", "insulin_percent", "target_mgdl", "reason", "note"
                self._keep("override", None, time_s, **{key: getattr(event, key) for key in keys})
            case events.Ketones():
                self._amend("ketones", event, time_s, event.withdrawn, mmol_per_l=event.mmol_per_l)
            case events.Note():
                self._amend("note", event, time_s, event.withdrawn, adverse=event.adverse)

    def _amend(self, kind: str, event: Edited, time_s: float, gone: bool, **values: Any) -> None:
        if not self._edits.stands(event, self._now):
            return
        key = family(kind), event.id or ""
        edit = {"editable": bool(event.id), "revision": event.revision or 0}
        if not gone:
            self._keep(kind, event.id, time_s, note=event.note, **edit, **values)
        elif key in self._told:
            self._told[key] |= edit | {"removed": True}

    def _decide_bolus(self, command: events.Command | None, decision: Decision) -> None:
        asked_u = (command.bolus_u if command else None) or 0.0
        if not (asked_u or decision.bolus_u) or ("bolus", decision.id) in self._told:
            return
        by = "controller" if command else "guard"
        self._keep(
            "bolus",
            decision.id,
            self._now.now_s,
            by="wearer" if command and command.id.startswith(WEARER_ID_PREFIX) else by,
            asked_u=asked_u,
            allowed_u=decision.bolus_u,
            bolus_u=decision.bolus_u,
            delivered=False,
            override=bool(command and command.override),
            why=why_changed(decision, asked_u),
        )

    def _keep(self, kind: str, entry_id: str | None, time_s: float, **values: Any) -> None:
        entry_id = entry_id or f"{kind}-{time_s:.3f}"
        entry = {"kind": kind, "id": entry_id, "at_s": time_s, **values}
        self._told[family(kind), entry_id] = entry

    def _basal(self, profile: Profile, now_s: float) -> list[tuple[float, float, float]]:
        """Each time from which the pump said that another rate ran, with the scheduled one."""
        first_s = max(min(self._on_board.values(), default=(now_s,))[0], self._now.now_s - DAY_S)
        orders = [
            each for each in self._rates.orders if each.confirmed or each.words[0].by == "stop"
        ]
        starts_s = [order.start_s for order in orders]
        edges_s = {first_s, *starts_s, *(order.end_s for order in orders)}
        edges_s.update(until_s for until_s, _ in self._earlier)
        edges_s.update(range(int(first_s // STEP_S * STEP_S), int(now_s) + 1, int(STEP_S)))
        steps: list[tuple[float, float, float]] = []
        for time_s in sorted(edge_s for edge_s in edges_s if first_s <= edge_s <= now_s):
            then = next((each for until_s, each in self._earlier if time_s < until_s), profile)
            minute = minute_of_day(then.timezone, time_s + self._now.offset_s)
            rate = scheduled = then.therapy.basal_u_per_h.at(minute)
            if (begun := bisect_right(starts_s, time_s)) and time_s < orders[begun - 1].end_s:
                rate = orders[begun - 1].u_per_h
            if not steps or steps[-1][1:] != (rate, scheduled):
                steps.append((time_s, rate, scheduled))
        return steps

    def _forget_before(self, time_s: float) -> None:
        self._told = {key: each for key, each in self._told.items() if each["at_s"] >= time_s}
        self._earlier = [each for each in self._earlier if each[0] >= time_s]
        self._readings = {key: row for key, row in self._readings.items() if row[0] >= time_s}
        self._on_board = {key: row for key, row in self._on_board.items() if row[0] >= time_s}
        for book in (self._boluses, self._rates, self._meals):
            book.forget(time_s)


def _last_amount(told: Sequence[Word]) -> Word:
    return next((word for word in reversed(told) if word.amount), told[-1])


def _delivery(bolus: Bolus) -> Entry:
    told = {"bolus_u": bolus.units, "pump_id": bolus.pump_id, "delivered": bool(bolus.reports)}
    return told | {"at_s": bolus.time_s}


def _in_range(mgdl: float) -> float:
    return min(max(mgdl, FLOOR_MGDL), HIGH_CODE_MGDL)


def _settings(therapy: Therapy) -> dict[str, Any]:
    """Each schedule as rows of a minute of the day and a value."""
    schedules = therapy.schedules().items()
    rows = {key: [*zip(each.starts_min, each.values, strict=True)] for key, each in schedules}
    return rows | {"insulin_duration_min": therapy.insulin_duration_min}
