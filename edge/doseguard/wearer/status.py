"""What `doseguard status` and the wearer's page are told."""

import asyncio
import secrets
from collections import deque
from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from doseguard.alerts.episodes import snooze_s
from doseguard.basics.trend import trend_name
from doseguard.basics.units import glucose_text
from doseguard.decision import Decision, Urgency
from doseguard.event_json import parse_event
from doseguard.events import (
    Acknowledge,
    Command,
    Delivered,
    Event,
    Exercise,
    Ketones,
    Override,
    Preview,
    Vital,
)
from doseguard.journal import JournalReader
from doseguard.profile import profile_from_dict
from doseguard.profile.schedule import minute_of_day
from doseguard.runtime.override_basal import ID_PREFIX
from doseguard.runtime.services import Runtime
from doseguard.wearer.calculator import running_override, target_in_force
from doseguard.wearer.diary import Diary
from doseguard.wearer.words import (
    Eat,
    opening,
    override_effect,
    override_text,
    until_text,
    what_to_eat,
)

VERSION = 1
DECISIONS_KEPT = 10
OUTLOOK_LASTS = timedelta(minutes=1)
RECALLED_RECORDS = 4000  # more than a day of readings, commands and the pump's answers


class StatusBoard:
    """Built from the decisions and a preview, so that asking never adds a step to the journal."""

    def __init__(self) -> None:
        self.diary = Diary()
        self._revision = secrets.randbits(32)  # so that a restart is a change too
        self._latest: Decision | None = None
        self._actions: deque[tuple[Event, Decision]] = deque(maxlen=DECISIONS_KEPT)
        self._alerts: dict[str, tuple[str, Urgency]] = {}
        self._snoozed_until: dict[str, datetime] = {}
        self._outlook: tuple[Decision, Eat | None] | None = None
        self._rate: Delivered | None = None
        self._rate_decision: Decision | None = None

    async def recall(self, journal_path: Path, last_seq: int) -> None:
        """Take in the end of a journal, a little at a time, so that no decision waits for it."""
        profile = None
        with JournalReader(journal_path) as journal:
            for record in journal.records(max(last_seq - RECALLED_RECORDS, 0)):
                if record.seq > last_seq:
                    return
                if (step := record.data)["kind"] == "step":
                    event = parse_event(step["event"], wearer=True)
                    if set_by_s := step.get("facts", {}).get("set_by_s"):
                        self.clock_set(timedelta(seconds=set_by_s))
                    self.add(event, Decision.from_json(step["decision"]))
                    await asyncio.sleep(0)
                elif step["kind"] == "setup":
                    if profile and "change" in step:
                        self.diary.replaced(profile_from_dict(profile))
                    profile = step["profile"]
                elif step.get("what") == "overridden":
                    self.diary.overridden(step)

    def add(self, event: Event, decision: Decision) -> None:
        self._latest = decision
        self._revision += not isinstance(event, Vital)
        self.diary.add(event, decision)
        if decision.action != "none" or (decision.would and decision.would.action != "none"):
            self._actions.append((event, decision))
        if not isinstance(event, Vital):
            self._outlook = None
        if isinstance(event, Delivered) and event.minutes is not None and event.at is None:
            self._rate = event
        if decision.minutes is not None:
            self._rate_decision = decision
        if isinstance(event, Acknowledge):
            for code in self._alerts.keys() & ([event.alert] if event.alert else decision.alerts):
                quiet_s = snooze_s(code, self._alerts[code][1], event.minutes)
                self._snoozed_until[code] = decision.time + timedelta(seconds=quiet_s)
        for announced in decision.announce:
            self._snoozed_until.pop(announced.code, None)
        texts = {reason.code: reason.text for reason in decision.reasons}
        urgencies = {each.code: each.urgency for each in decision.announce}
        alerts = {}
        for code in decision.alerts:
            # An alert that comes back within its episode sounds, but is not announced again.
            text, urgency = self._alerts.get(code, ("", decision.alarm or "notice"))
            alerts[code] = texts.get(code, text), urgencies.get(code, urgency)
        self._alerts |= alerts

    def clock_set(self, moved: timedelta) -> None:
        """Everything keeps its age, as it does in the guard."""
        self.diary.clock_set(moved.total_seconds())
        self._rate = self._rate and replace(self._rate, t=self._rate.t + moved)
        self._snoozed_until = {code: t + moved for code, t in self._snoozed_until.items()}

    def report(self, runtime: Runtime) -> dict[str, Any]:
        latest, now, profile = self._latest, runtime.now(), runtime.profile
        glucose_mgdl, glucose_at = latest.glucose_mgdl if latest else None, self.diary.glucose_at
        known = glucose_mgdl is not None
        change_mgdl = latest.change_mgdl if latest and known else None
        scheduled_u_per_h = profile.therapy.basal_u_per_h.at(_minute(runtime))
        standing = latest.alerts if latest else ()
        outlook, eat = self._look_ahead(runtime, standing)
        status = {
            "type": "status",
            "version": VERSION,
            "revision": self._revision,
            "t": now.isoformat(),
            "timezone": profile.timezone.key,
            "own_clock": runtime.keeps_time,
            "home_timezone": runtime.session.home_profile.timezone.key,
            "journal": runtime.journal_path and str(runtime.journal_path.absolute()),
            "mode": profile.mode,
            "units": profile.units,
            "layers_off": sorted(profile.dosing.without),
            "page_dosing": profile.page.dosing,
            "max_bolus_u": profile.limits.max_bolus_u,
            "usual_target_mgdl": max(profile.therapy.target_mgdl.values),
            "glucose_mgdl": glucose_mgdl,
            "glucose_at": glucose_at.isoformat() if known and glucose_at else None,
            "change_mgdl": change_mgdl,
            "trend": trend_name(change_mgdl),
            "forecast": outlook.to_json()["forecast"] if known else None,
            "iob_u": outlook.iob_u if latest else None,
            "cob_g": outlook.cob_g if latest else None,
            "scheduled_u_per_h": scheduled_u_per_h,
            "temporary_rate": self._temporary_rate(now),
            "exercise": self._exercise(runtime),
            "override": self._override(runtime),
            "alarm": latest.alarm if latest else None,
            "alerts": [self._alert(code, eat) for code in standing],
            "eat": eat and asdict(eat),
            "links": [
                asdict(link) | {"since": link.since.isoformat()} for link in runtime.links.values()
            ],
            "decisions": [_with_question(*step) for step in self._actions],
        }
        return status | {"doing": _doing(status, self._rate_decision)}

    def holds(self, runtime: Runtime, entry: Event) -> str:
        """What is in force after an entry, which may be less than it asked for."""
        match entry:
            case Override():
                told = self._override(runtime)
                return f"{told['text']} {told['effect']}" if told else "No override is running."
            case Exercise():
                return str((self._exercise(runtime) or {"text": "Exercise ended."})["text"])
            case Ketones() if self._latest and "ketones" in self._latest.alerts:
                return self._alerts["ketones"][0]
        return ""

    def _exercise(self, runtime: Runtime) -> dict[str, Any] | None:
        if (entry := self.diary.exercise(now := runtime.now())) is None:
            return None
        profile, end_s = runtime.profile, entry["at_s"] + entry["minutes"] * 60
        level = glucose_text(target_in_force(runtime, self.diary), profile.units)
        until = until_text(end_s, now, profile.timezone)
        return entry | {"text": f"Exercise: the target is {level} until {until}."}

    def _override(self, runtime: Runtime) -> dict[str, Any] | None:
        if (override := running_override(runtime)) is None:
            return None
        profile, target_mgdl = runtime.profile, target_in_force(runtime, self.diary)
        usual_u_per_h = profile.therapy.basal_u_per_h.at(_minute(runtime))
        return {
            "until_s": override.end_s,
            "insulin_percent": round(override.share * 100, 2),
            "target_mgdl": target_mgdl,
            "reason": override.reason,
            "text": override_text(override, target_mgdl, profile, runtime.now()),
            "effect": override_effect(override.share, usual_u_per_h, profile, runtime.drives_pump),
        }

    def _look_ahead(self, runtime: Runtime, standing: Sequence[str]) -> tuple[Decision, Eat | None]:
        """The guard judges no entry, and time passes between events. A preview knows of both."""
        now = runtime.now()
        if self._outlook is None or abs(now - self._outlook[0].t) >= OUTLOOK_LASTS:
            preview, entries = runtime.submit(Preview(now)), self.diary.entries.values()
            eat = what_to_eat(preview, entries, runtime.profile.timezone, standing)
            self._outlook = preview, eat
        return self._outlook

    def _alert(self, code: str, eat: Eat | None) -> dict[str, Any]:
        (text, urgency), until = self._alerts[code], self._snoozed_until.get(code)
        if code == "carbs_needed" and eat:  # its own amount stands until the next reading
            text = eat.text
        snooze = {"snoozed": until is not None, "snoozed_until": until and until.isoformat()}
        return {"code": code, "text": text, "urgency": urgency} | snooze

    def _temporary_rate(self, now: datetime) -> dict[str, float] | None:
        rate = self._rate
        if rate is None or rate.basal_u_per_h is None:
            return None
        left_min = round((rate.minutes or 0) - (now - rate.t).total_seconds() / 60)
        return {"basal_u_per_h": rate.basal_u_per_h, "minutes": left_min} if left_min > 0 else None


def _minute(runtime: Runtime) -> float:
    return minute_of_day(runtime.profile.timezone, runtime.now().timestamp())


def _with_question(event: Event, decision: Decision) -> dict[str, Any]:
    document = decision.to_json() | {"forecast": None}
    if isinstance(event, Command):
        keys = ("basal_u_per_h", "minutes", "bolus_u", "override")
        document["asked"] = {key: getattr(event, key) for key in keys}
    return document


def _doing(status: dict[str, Any], rate_decision: Decision | None) -> str:
    """What the guard is doing now and why, in one sentence."""
    alerts = {alert["code"]: alert["text"] for alert in status["alerts"]}
    scheduled, rate = f"{status['scheduled_u_per_h']:g} U/h", status["temporary_rate"]
    if status["mode"] == "shadow":
        return "The guard only watches and warns, because it is in shadow mode."
    if any(link["role"] == "pump" and not link["connected"] for link in status["links"]):
        return "The guard cannot change insulin, because the pump is out of reach."
    if "pump_suspended" in alerts:
        return "No insulin is going in, because the pump was stopped by hand."
    if rate is None and status["glucose_mgdl"] is None:
        return f"Basal stays at the scheduled {scheduled}, because there is no trusted reading."
    if rate is None:
        return f"Basal runs at the scheduled {scheduled}, and the guard is holding none of it back."
    u_per_h, left = rate["basal_u_per_h"], f"for {rate['minutes']} more min"
    running = f"Basal is {f'{u_per_h:g} U/h' if u_per_h else 'paused'} {left}"
    ordered = rate_decision.basal_u_per_h if rate_decision else None
    if rate_decision is None or ordered is None or abs(ordered - u_per_h) > 0.05:
        return f"{running}, as the pump reports."
    if rate_decision.action == "pass" or not rate_decision.reasons:
        asker = "override" if (rate_decision.id or "").startswith(ID_PREFIX) else "controller"
        return f"{running}, as the {asker} asked."
    reason = rate_decision.reasons[0]
    if reason.code not in alerts:  # then its numbers are those of that moment, and not of this
        running += f", as decided at {rate_decision.time:%H:%M}"
    why = opening(alerts.get(reason.code, reason.text), 1)
    return f"{running}: {why[:1].lower()}{why[1:]}"
