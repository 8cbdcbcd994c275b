"""Give a bolus, tell a running guard what its wearer did, or quiet its alerts.

Numbers take a decimal point, not a comma. `enter bolus` shows a preview and then asks, and exits
with 1 if nothing is given. In a script, pass --yes, or --confirm ID from an earlier preview.

Each entry gets an id, which `doseguard status` lists. With --id, an entry replaces that one, and
keeps its time and note unless --ago or --note is given. In a terminal, `enter pen` asks about a
dose that is very large or on record already. In a script it records the dose, with a warning.
"""

import argparse
import json
import math
import re
import secrets
import shlex
import sys
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import Any, get_args
from zoneinfo import ZoneInfo

from doseguard.basics.arguments import add_task
from doseguard.basics.units import MGDL_PER_MMOL, glucose_text
from doseguard.cli.enter_bolus import NOT_GIVEN, agrees, give_bolus
from doseguard.cli.status import advice_lines, decision_text, entry_text
from doseguard.errors import InputError, shown
from doseguard.event_json import MAX_NOTE
from doseguard.events import OverrideReason
from doseguard.wearer.client import add_socket_argument, ask, invoker
from doseguard.wearer.entries import Entry, find_entry, pen_doubt, withdrawal
from doseguard.wearer.page.forms import MAX_CARBS_G, METER_MGDL
from doseguard.wearer.paths import wearer_socket_path

EXAMPLE = """
doseguard enter carbs 45 --ago 10
doseguard enter meal 60 --in 30 --early-bolus
doseguard enter exercise 90 --target-mgdl 150
doseguard enter override 480 --percent 130 --for illness
doseguard enter ketones 1.8
doseguard enter note "Fainted at work" --adverse
doseguard enter zone Asia/Tokyo
doseguard enter clock 2026-03-01T08:00
doseguard enter bolus --carbs 45
doseguard enter pen 2.5 --ago 15
doseguard enter finger-stick --mgdl 104
doseguard enter change set
doseguard enter remove finger-stick-3fa9c1
doseguard enter snooze --minutes 30
"""
DAY_MIN = 24 * 60
#: Entries that have a time of their own, and can be edited.
DATED = ("pen", "finger-stick", "change", "ketones", "note")
#: Requests that the controller's socket does not take.
WEARERS_OWN = ("pen", "override", "zone", "clock")


def _amount(text: str) -> float:
    # Stricter than float(), which takes "1_5", "1e2" and "nan". A comma is never guessed at.
    if not re.fullmatch(r"[0-9]+\.?[0-9]*|\.[0-9]+", text) or not math.isfinite(float(text)):
        raise argparse.ArgumentTypeError(f"{shown(text)} is not a number such as 45 or 4.5")
    return float(text)


def _minutes(text: str) -> float:
    if _amount(text) > DAY_MIN:
        raise argparse.ArgumentTypeError(f"{text} minutes is more than a day")
    return float(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = parser.add_subparsers(dest="kind", required=True, metavar="WHAT")

    def kind(name: str, build: "Builder | None", summary: str) -> argparse.ArgumentParser:
        added = add_task(kinds, name, summary, EXAMPLE)
        added.set_defaults(build=build)
        add_socket_argument(added)
        added.add_argument("--json", action="store_true", help="print the guard's decision")
        if name not in ("snooze", "remove", "note", "zone", "clock"):
            added.add_argument("--note", metavar="TEXT", help="kept in the journal")
        if name in ("carbs", *DATED):
            added.add_argument("--ago", type=_minutes, metavar="MINUTES", help="if not just now")
        if name in ("meal", *DATED):
            added.add_argument("--id", help="replace this entry")
        if name in ("carbs", "bolus"):
            added.add_argument(
                "--second-helping", action="store_true", help="the same carbs again are no mistake"
            )
        return added

    carbs = kind("carbs", _carbs, "carbohydrate that was eaten")
    carbs.add_argument("grams", type=_amount, help="0 withdraws the entry that --id names")
    carbs.add_argument("--id", help="replace this entry, or fulfil this planned meal")

    meal = kind("meal", _meal, "a meal that is planned")
    meal.add_argument("grams", type=_amount, help="0 withdraws the plan that --id names")
    meal.add_argument("--in", dest="ahead", type=_minutes, required=True, metavar="MINUTES")
    meal.add_argument("--early-bolus", action="store_true", help="consent to insulin before it")

    exercise = kind("exercise", _exercise, "raise the target, for up to 12 hours")
    override = kind("override", _override, "more or less insulin than usual, for up to a day")
    for lasting, usual in ((exercise, "150"), (override, "the profile's")):
        lasting.add_argument("minutes", type=_minutes, help="0 ends it")
        target = lasting.add_mutually_exclusive_group()
        target.add_argument("--target-mgdl", type=_amount, metavar="N", help=f"default: {usual}")
        target.add_argument("--target-mmol", type=_amount, metavar="N")
    override.add_argument(
        "--percent", type=_amount, metavar="N", help="of usual insulin: 30 to 200"
    )
    override.add_argument("--for", dest="reason", choices=get_args(OverrideReason))

    kind("ketones", _ketones, "a meter's blood ketones").add_argument("mmol_per_l", type=_amount)

    note = kind("note", _note, "something for the record")
    note.add_argument("note", metavar="TEXT")
    note.add_argument("--adverse", action="store_true", help="it is an adverse event")

    zone = kind("zone", _zone, "the time zone that the schedules follow")
    zone.add_argument("timezone", help='such as Asia/Tokyo, or "home" for the profile\'s')

    clock = kind("clock", _clock, "confirm the device's clock, or correct it")
    clock.add_argument("time", help="by your watch, in the guard's zone: HH:MM, or with a date")

    bolus = kind("bolus", None, "show what a bolus would do, and give it once that is confirmed")
    bolus.add_argument("units", type=_amount, nargs="?", help="default: the calculator's")
    bolus.add_argument("--carbs", type=_amount, default=0.0, metavar="GRAMS", help="eaten with it")
    bolus.add_argument("--override", action="store_true", help="the full dose, against advice")
    bolus.add_argument("--yes", action="store_true", help="confirm without being asked")
    bolus.add_argument("--confirm", metavar="ID", help="give what an earlier preview offered")

    pen = kind("pen", _pen, "rapid insulin that did not come from the pump")
    pen.add_argument("units", type=_amount, help="0 withdraws the entry that --id names")

    stick = kind("finger-stick", _finger_stick, "a meter's reading")
    level = stick.add_mutually_exclusive_group(required=True)
    level.add_argument("--mgdl", type=_amount, metavar="N")
    level.add_argument("--mmol", type=_amount, metavar="N")

    change = kind("change", _change, "a new infusion set or sensor")
    change.add_argument("what", choices=("set", "sensor"))

    kind("remove", _remove, "take an entry back").add_argument("id", help="as `status` lists it")

    snooze = kind("snooze", _snooze, "acknowledge an alert, and have quiet for a while")
    snooze.add_argument("alert", nargs="?", help="its code, as `status` shows it (default: all)")
    snooze.add_argument("--minutes", type=_minutes, default=30.0, help="default: 30")


@dataclass(frozen=True)
class _Asked:
    """The arguments, beside what the guard knows. Times count from its clock, not this one."""

    args: argparse.Namespace
    status: dict[str, Any]
    history: dict[str, Any]

    @property
    def now(self) -> datetime:
        return datetime.fromisoformat(self.status["t"])

    @property
    def known(self) -> Entry | None:
        return find_entry(self.history, self.args.kind.replace("-", "_"), self.args.id)

    @property
    def at(self) -> datetime:
        if self.args.ago is None and self.known and self.known["kind"] != "meal":
            return datetime.fromtimestamp(self.known["at_s"], self.now.tzinfo)
        return self.now - timedelta(minutes=self.args.ago or 0)

    def entry(self, event: dict[str, Any], amount: float = 1) -> dict[str, Any]:
        """The event with its id and next revision, and the note that it had."""
        if amount == 0 and self.args.id is None:
            raise InputError("0 withdraws an entry, so it needs that entry's --id")
        known = self.known or {"revision": 0, "note": ""}
        entry_id = self.args.id or f"{self.args.kind}-{secrets.token_hex(3)}"
        kept = {"note": known["note"]} if amount and known["note"] else {}
        return event | {"id": entry_id, "revision": known["revision"] + 1} | kept

    def recorded(self, event: dict[str, Any], what: str, amount: float = 1) -> "Told":
        event = self.entry(event, amount)
        if amount == 0:
            return event, f"Withdrew {event['id']}."
        dated = {"at": self.at.isoformat()} if self.args.ago is not None or self.known else {}
        undo = f"To withdraw it: doseguard enter remove {shlex.quote(event['id'])}"
        return event | dated, f"Recorded {what} at {self.at:%H:%M}. {undo}"


Told = tuple[dict[str, Any], str]  # the request, and what to tell the user if the guard does not
Builder = Callable[[_Asked], Told]


def run(args: argparse.Namespace) -> int:
    status = ask(args.socket, {"type": "status"})
    if args.kind == "bolus":
        return give_bolus(args, status["units"])
    asked = _Asked(args, status, ask(args.socket, {"type": "history"}))
    event, receipt = args.build(asked)
    if getattr(args, "note", None) is not None:
        event["note"] = args.note
    if doubt := _doubt(event, asked):
        if args.json or not sys.stdin.isatty():
            print(f"{doubt} Check the number.", file=sys.stderr)
        elif not agrees(f"{doubt} Record it?"):
            print("Nothing was recorded.")
            return NOT_GIVEN
    wearers_own = event["type"] in WEARERS_OWN or "confirmed" in event
    path = wearer_socket_path(args.socket) if wearers_own else args.socket
    decision = ask(path, {"t": status["t"], **event})
    if args.json:
        print(json.dumps({"event": event, "decision": decision}, indent=2))
        return 0
    # The guard says what holds, and the decision on an entry has the alerts of the last reading.
    after = ask(args.socket, {"type": "status"})
    if args.kind == "exercise" and after["exercise"]:
        receipt = after["exercise"]["text"]
    print(receipt or decision["holds"])
    if decision.get("action", "none") != "none":
        print(decision_text(decision))
    else:
        print(*(f"{line}\n" for line in advice_lines(after)), sep="", end="")
    return 0


def _doubt(event: dict[str, Any], asked: _Asked) -> str:
    if event.get("g", 0) > MAX_CARBS_G:
        return "That is a very large meal."
    if event.get("bolus_u"):
        return pen_doubt(event | {"at_s": asked.at.timestamp()}, asked.status, asked.history)
    return ""


def _carbs(asked: _Asked) -> Told:
    grams, again = asked.args.grams, {"confirmed": True} if asked.args.second_helping else {}
    return asked.recorded({"type": "carbs", "g": grams} | again, f"{grams:g} g", grams)


def _meal(asked: _Asked) -> Told:
    grams, at = asked.args.grams, asked.now + timedelta(minutes=asked.args.ahead)
    event = asked.entry({"type": "meal_plan", "g": grams, "at": at.isoformat()}, grams)
    if grams == 0:
        return event, f"Withdrew {event['id']}."
    fulfil = f"doseguard enter carbs {grams:g} --id {event['id']}"
    receipt = f"Planned {grams:g} g for {at:%H:%M}. When it is eaten: {fulfil}"
    return event | {"early_bolus": asked.args.early_bolus}, receipt


def _lasting(args: argparse.Namespace) -> dict[str, Any]:
    target_mgdl = args.target_mgdl if args.target_mmol is None else args.target_mmol * MGDL_PER_MMOL
    return {"type": args.kind, "minutes": args.minutes, "target_mgdl": target_mgdl}


def _exercise(asked: _Asked) -> Told:
    return _lasting(asked.args), "Exercise ended."


def _override(asked: _Asked) -> Told:
    args, event = asked.args, _lasting(asked.args)
    if args.minutes and args.percent is None and event["target_mgdl"] is None:
        raise InputError("an override needs --percent, a target, or both")
    return event | {"insulin_percent": args.percent, "reason": args.reason}, ""


def _ketones(asked: _Asked) -> Told:
    level = asked.args.mmol_per_l
    return asked.recorded({"type": "ketones", "mmol_per_l": level}, f"ketones of {level:g} mmol/L")


def _note(asked: _Asked) -> Told:
    length, adverse = len(asked.args.note.strip()), asked.args.adverse
    if not 0 < length <= MAX_NOTE:
        raise InputError(f"a note has 1 to {MAX_NOTE} characters, and this has {length}")
    what = "an adverse event" if adverse else "a note"
    return asked.recorded({"type": "note", "adverse": adverse}, what)


def _zone(asked: _Asked) -> Told:
    typed = asked.args.timezone
    zone = asked.status["home_timezone"] if typed.lower() == "home" else typed
    return {"type": "zone", "timezone": zone, "by": invoker()}, ""


def _clock(asked: _Asked) -> Told:
    """A time with no date can only confirm. A clock that is hours out may be days out."""
    typed, zone = asked.args.time, ZoneInfo(asked.status["timezone"])
    now = asked.now.astimezone(zone)
    try:
        if dated := not re.fullmatch(r"\d\d:\d\d", typed):
            told = datetime.fromisoformat(typed if ":" in typed else "")
        else:
            told = datetime.combine(now, time.fromisoformat(typed))
    except ValueError:
        raise InputError(f"{shown(typed)} is not a time such as 2026-03-01T08:00") from None
    told = told if told.tzinfo else told.replace(tzinfo=zone)
    if not dated and abs(told - now) > timedelta(minutes=2):
        raise InputError(
            f"the guard has {now:%H:%M on %d %B %Y}. To correct that, give the date too, as in"
            f" {told:%Y-%m-%dT%H:%M}"
        )
    return {"type": "clock", "time": told.isoformat(), "by": invoker()}, ""


def _pen(asked: _Asked) -> Told:
    units = asked.args.units
    return asked.recorded({"type": "pen", "bolus_u": units}, f"{units:g} U", units)


def _finger_stick(asked: _Asked) -> Told:
    args = asked.args
    mgdl = args.mgdl if args.mmol is None else args.mmol * MGDL_PER_MMOL
    level = glucose_text(mgdl, "mg/dL" if args.mmol is None else "mmol/L")
    if not METER_MGDL[0] <= mgdl <= METER_MGDL[1]:
        raise InputError(f"no meter reads {level}; check the number and its unit")
    return asked.recorded({"type": "finger_stick", "mgdl": mgdl}, level)


def _change(asked: _Asked) -> Told:
    return asked.recorded({"type": "change", "what": asked.args.what}, f"a new {asked.args.what}")


def _remove(asked: _Asked) -> Told:
    entries, entry_id = asked.history["entries"], asked.args.id
    named = [entry for entry in entries if entry["id"] == entry_id and entry.get("editable")]
    if not named:
        raise InputError(f"no entry of the last day has the id {shown(entry_id)}; see `status`")
    entry = named[-1]
    event = withdrawal(entry, asked.now) | {"id": entry_id, "revision": entry["revision"] + 1}
    return event, f"Withdrew {entry_text(entry, asked.status['units'])}."


def _snooze(asked: _Asked) -> Told:
    args, alerts = asked.args, [alert["code"] for alert in asked.status["alerts"]]
    if args.alert is not None and args.alert not in alerts:
        active = ", ".join(alerts) or "none"
        raise InputError(f"{shown(args.alert)} is not an active alert (active: {active})")
    event = {"type": "acknowledge", "alert": args.alert, "minutes": args.minutes}
    names = args.alert or ", ".join(alerts)
    return event, f"Acknowledged {names}." if names else "No alert is active."
