"""How a device has fared since some time, from its journal: what a site visit asks first."""

import hashlib
import json
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from enum import IntEnum
from typing import Any

from doseguard.basics.units import MINUTE_S
from doseguard.event_json import parse_event
from doseguard.events import Note
from doseguard.journal import JournalReader, Record
from doseguard.ledger.facts import AGREE_S, Moment
from doseguard.session.edits import Edits

VERSION = 1
#: A guard that decides nothing for longer was not running. Some sensors read every 15 minutes.
WATCH_LASTS_S = 20 * MINUTE_S
#: The sensor's stored readings, which come first, wake nobody.
QUIET_START_S = 1 * MINUTE_S
Json = dict[str, Any]


class Watch(IntEnum):
    """What a running guard could do. Of two guards, the one that could do more counts."""

    BLIND = 1  # it trusted no reading
    SHADOW = 2  # it could only warn
    GUARDED = 3

    @staticmethod
    def after(mode: str, glucose_mgdl: float | None, alerts: Collection[str]) -> "Watch":
        """From one decision until the next. The host counts time guarded by this too."""
        if glucose_mgdl is None:
            return Watch.BLIND
        return Watch.SHADOW if mode == "shadow" or "pump_unreachable" in alerts else Watch.GUARDED


@dataclass
class _Outages:
    """Of one link, or of trusted readings. Only time in which the guard ran is counted."""

    spells: list[Json] = field(default_factory=list)
    is_down: bool = False

    def turn(self, down: bool, t: datetime, error: str = "") -> None:
        if down and not self.is_down:
            self.spells.append({"from": t.isoformat(), "seconds": 0.0, "error": error})
        self.is_down = down

    def last(self, seconds: float) -> None:
        if self.is_down:
            self.spells[-1]["seconds"] += seconds

    def begin_at(self, t: datetime) -> None:
        self.spells = [
            s | {"from": t.isoformat(), "seconds": 0.0} for s in self.spells[-1:] * self.is_down
        ]

    def summary(self, least_s: float = 0.0) -> Json:
        spells = [each for each in self.spells if each["seconds"] >= least_s]
        return {
            "outages": len(spells),
            "seconds": round(sum(each["seconds"] for each in spells)),
            "longest": max(spells, key=lambda each: each["seconds"], default=None),
            "down_now": self.is_down,
        }


class _Survey:
    def __init__(self, since: datetime) -> None:
        self._since = since
        self._start: datetime | None = None
        self._last: datetime | None = None
        self._running_s = self._guarded_s = 0.0
        self._links: dict[str, _Outages] = {}
        self._readings, self._mode = _Outages(), ""
        self._watch = Watch.BLIND
        self._in_use: list[Json] = []
        self._setup: Json | None = None
        self._lists: dict[str, list[Json]] = {
            name: [] for name in ("restarts", "clock_steps", "changes", "overrides", "visits")
        }
        self._adverse: dict[object, Json] = {}
        self._edits = Edits()
        self._announced: Counter[str] = Counter()
        self._is_stopped = False
        self._started: datetime | None = None
        #: A start is told of before its first step, which alone knows of a reboot.
        self._restart: Json | None = None

    def add(self, data: Json) -> None:
        if data["kind"] == "setup":
            self._setup = data  # it has no time of its own
        elif data["kind"] == "step":
            self._step(data)
        elif data.get("what") == "visit" and self._last:
            self._keep("visits", self._last)
        elif data.get("what") in ("started", "stopped", "link"):
            self._note(data, datetime.fromisoformat(data["t"]))

    def _note(self, note: Json, t: datetime) -> None:
        what, is_first = note["what"], self._last is None
        self._reach(t, ran=what != "started")
        if what == "link":
            self._links.setdefault(note["name"], _Outages()).turn(not note["up"], t, note["error"])
        elif what == "started" and not is_first:
            cause = "stopped" if self._is_stopped else "crashed"
            self._restart = self._keep("restarts", t, cause=cause)
        self._is_stopped = what == "stopped"
        self._started = t if what == "started" else self._started

    def _step(self, step: Json) -> None:
        event, decision, facts = step["event"], step["decision"], step.get("facts", {})
        t = _time_of(step)
        set_by_s = facts.get("set_by_s", 0.0)
        self._reach(t, ran=not facts.get("rebooted"), set_by_s=set_by_s)
        if facts.get("rebooted") and self._restart:
            was_clean = self._restart["cause"] == "stopped"
            self._restart["cause"] = "rebooted" if was_clean else "lost power"
        self._restart = None
        self._readings.turn(decision["glucose_mgdl"] is None, t)
        self._watch = Watch.after(self._mode, decision["glucose_mgdl"], decision["alerts"])
        if self._start is None:
            return
        is_starting = self._started and abs((t - self._started).total_seconds()) < QUIET_START_S
        loud = [each for each in decision.get("announce", ()) if each["urgency"] != "notice"]
        if not (is_starting and self._readings.is_down):
            self._announced.update(each["code"] for each in loud)
        if event["type"] == "override" and event["minutes"]:
            self._lists["overrides"].append(event)
        note = parse_event(event) if event["type"] == "note" else None
        if isinstance(note, Note) and self._edits.stands(note, Moment(t.timestamp())):
            self._adverse[note.id or len(self._adverse)] = event

    def _reach(self, t: datetime, *, ran: bool, set_by_s: float = 0.0) -> None:
        last, self._last = self._last, t
        passed_s = (t - last).total_seconds() - set_by_s if last else 0.0
        if self._start is None and t >= self._since:
            self._start = self._since if last else t
            passed_s = min(passed_s, (t - self._start).total_seconds())
            for outages in (self._readings, *self._links.values()):
                outages.begin_at(self._start)
            self._in_use = self._in_use[-1:] if self._setup is None or last else []
        if moved_s := set_by_s or passed_s * (passed_s < -AGREE_S and not ran):
            self._keep("clock_steps", t, seconds=round(moved_s))
        if self._start and ran and not self._is_stopped and 0 < passed_s <= WATCH_LASTS_S:
            self._running_s += passed_s
            self._guarded_s += passed_s * (self._watch is Watch.GUARDED)
            for outages in (self._readings, *self._links.values()):
                outages.last(passed_s)
        if self._setup:
            self._take_setup(self._setup, t)

    def _take_setup(self, setup: Json, t: datetime) -> None:
        profile, self._setup = setup["profile"], None
        self._mode = profile.get("mode", "protect").lower()
        used = {
            "release": setup["software"],
            "model": setup["model"],
            "pack": setup["pack"].get("sha256"),
            "profile": hashlib.sha256(json.dumps(profile, sort_keys=True).encode()).hexdigest(),
            "mode": self._mode,
        }
        if not self._in_use or self._in_use[-1] != used | {"t": self._in_use[-1]["t"]}:
            self._in_use.append(used | {"t": t.isoformat()})
        if change := setup.get("change"):
            self._keep("changes", t, **{key: change[key] for key in change.keys() - {"t"}})

    def _keep(self, name: str, t: datetime, **values: Any) -> Json:
        entry = {"t": t.isoformat(), **values}
        if self._start:
            self._lists[name].append(entry)
        return entry

    def result(self, now: datetime | None) -> Json | None:
        if now and self._last:
            self._reach(max(now, self._last), ran=True)
        if self._start is None or self._last is None:
            return None
        adverse = [e for e in self._adverse.values() if e.get("adverse") and not e.get("withdrawn")]
        return {
            "version": VERSION,
            "from": self._start.isoformat(),
            "until": self._last.isoformat(),
            "seconds": round(max((self._last - self._start).total_seconds(), self._running_s)),
            "running_s": round(self._running_s),
            "guarded_s": round(self._guarded_s),
            "readings": self._readings.summary(least_s=MINUTE_S),
            "links": {name: outages.summary() for name, outages in self._links.items()},
            **self._lists,
            "adverse_events": adverse,
            "alarms": dict(self._announced.most_common()),
            "in_use": self._in_use,
        }


def last_step_time(journal: JournalReader) -> datetime | None:
    last = [record.data for record in journal.records(max(journal.last_seq - 500, 0))]
    return next((_time_of(data) for data in reversed(last) if data["kind"] == "step"), None)


def _time_of(step: Json) -> datetime:
    return datetime.fromisoformat(step.get("received", step["event"]["t"]))


def survey(records: Iterable[Record], since: datetime, now: datetime | None = None) -> Json | None:
    """Up to `now` for a guard that is running, and else up to the last record.

    None if the journal ends before `since`.
    """
    found = _Survey(since)
    for record in records:
        found.add(record.data)
    return found.result(now)
