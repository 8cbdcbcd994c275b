"""Show a running guard's glucose and trend, insulin and carbs on board, links, and decisions.

For a site visit, --check lists what needs attention, and exits with 1 if anything does. --since
tells from the journal how the device has fared: the time guarded, restarts, outages, clock steps,
changes of settings, and the release, model, pack and profile in use.

docs/live.md lists the keys of --json.
"""

import argparse
import json
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from doseguard.basics.trend import ARROWS
from doseguard.basics.units import STEP_S, glucose_text
from doseguard.errors import InputError
from doseguard.wearer.client import NoAnswer, add_socket_argument, ask

EXAMPLE = """
doseguard status
doseguard status --check --since 14d
"""
#: These need attention even while they are only notices.
WANTING = (
    *("profile_differs", "clock_unconfirmed", "disk_low", "device_battery_low"),
    *("reservoir_low", "pump_battery_low", "pump_suspended", "no_insulin_source"),
    *("settings_suspect", "ketones"),
)
DECISIONS_SHOWN = ENTRIES_SHOWN = 5
SENSOR_MGDL = (40, 400)
OF_LOWS = ("hypo", "hypo_predicted", "carbs_needed")
STEP_AT_30_MIN = 5
EARLIER_MIN = (180, 150, 120, 90, 60, 30)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_socket_argument(parser)
    parser.add_argument("--check", action="store_true", help="exit with 1 if attention is needed")
    parser.add_argument("--since", metavar="WHEN", help="such as 14d, 36h or 2026-03-01")
    parser.add_argument("--journal", type=Path, metavar="FILE", help="for --since, with no guard")
    parser.add_argument("--json", action="store_true", help="print the state as JSON")


def run(args: argparse.Namespace) -> int:
    if args.journal and not args.since:
        raise InputError("--journal is for --since")
    status = _ask_guard(args)
    sections: dict[str, list[str]] = {}
    if args.since:
        from doseguard.cli import status_since  # it loads the guard, which takes a Pi seconds

        if not (path := args.journal or status.get("journal")):
            raise InputError("--since needs a running guard with a journal, or --journal FILE")
        is_live = bool(status.get("journal")) and Path(path).absolute() == Path(status["journal"])
        now = datetime.fromisoformat(status["t"]) if is_live else None
        status["since"] = status_since.surveyed(Path(path), args.since, now)
        sections |= status_since.sections(_in_one_zone(status["since"], status["since"]["until"]))
    if args.check:
        status["attention"] = _attention(status)
        sections["Attention"] = [each["text"] for each in status["attention"]] or ["none is needed"]
    print(
        json.dumps(status, indent=2)
        if args.json
        else _table(sections or _sections(_in_one_zone(status, status["t"])))
    )
    return int(bool(status.get("attention")))


def _ask_guard(args: argparse.Namespace) -> dict[str, Any]:
    try:
        status = ask(args.socket, {"type": "status"})
        return status | {"history": ask(args.socket, {"type": "history"})}
    except NoAnswer as error:
        if not (args.check or args.journal):
            raise
        return {"no_guard": str(error)}


def _attention(status: dict[str, Any]) -> list[dict[str, str]]:
    """A snoozed alert counts, and so does a start that has had no reading yet."""
    if "no_guard" in status:
        return [{"code": "no_guard", "text": f"The guard does not answer: {status['no_guard']}"}]
    found = [
        {"code": alert["code"], "text": f"{alert['code']}: {_alert_text(alert)}"}
        for alert in status["alerts"]
        if alert["urgency"] != "notice" or alert["code"] in WANTING
    ]
    if status["glucose_mgdl"] is None and not any(e["code"] == "glucose_stale" for e in found):
        found.append({"code": "glucose_stale", "text": "There is no trusted reading."})
    down = (link for link in status["links"] if not link["connected"])
    return found + [{"code": "link_down", "text": _link(link)} for link in down]


def _in_one_zone(value: Any, like: str, key: str = "") -> Any:
    """With every time in the zone of `like`, so that a journey puts none out of order."""
    if isinstance(value, dict):
        return {name: _in_one_zone(each, like, name) for name, each in value.items()}
    if isinstance(value, list):
        return [_in_one_zone(each, like) for each in value]
    if key in ("t", "at", "from", "since", "snoozed_until") and isinstance(value, str):
        zone = datetime.fromisoformat(like).tzinfo
        return datetime.fromisoformat(value).astimezone(zone).isoformat()
    return value


def _table(sections: dict[str, list[str]]) -> str:
    return "\n".join(
        f"{title if index == 0 else '':11}{line}"
        for title, lines in sections.items()
        for index, line in enumerate(lines or ["none"])
    )


def _sections(status: dict[str, Any]) -> dict[str, list[str]]:
    rate, iob_u = status["temporary_rate"], status["iob_u"]
    alerts = [f"{each['code']}: {_alert_text(each)}".rstrip(": ") for each in status["alerts"]]
    if status["alarm"] in ("warning", "urgent"):
        alerts.append(f"The {status['alarm']} alarm is on; `doseguard enter snooze` quiets it.")
    doing = [status["doing"]]
    if status["layers_off"]:
        doing.append(f"NOTICE: the profile switches off {', '.join(status['layers_off'])}.")
    doing += [status[key]["text"] for key in ("override", "exercise") if status[key]]
    away = f" in {status['timezone']}" * (status["timezone"] != status["home_timezone"])
    sections = {"Low": [_eat_text(status["eat"])]} if status["eat"] else {}
    return sections | {
        "Time": [f"{_clock(status['t'])}{away}, in {status['mode']} mode"],
        "Guard": doing,
        "Glucose": _glucose(status),
        "Insulin": [
            "unknown" if iob_u is None else f"{iob_u:.2f} U on board, net of the schedule",
            f"{dose_text(rate)} more" if rate else "no temporary rate",
        ],
        "Carbs": ["unknown" if iob_u is None else f"{status['cob_g']:.0f} g on board"],
        "Earlier": _earlier(status),
        "Entries": _entries(status),
        "Links": [_link(link) for link in status["links"]],
        "Alerts": alerts,
        "Decisions": [decision_text(each) for each in status["decisions"][-DECISIONS_SHOWN:]],
    }


def advice_lines(status: dict[str, Any]) -> list[str]:
    eat = [_eat_text(status["eat"])] if status["eat"] else []
    others = (each for each in status["alerts"] if not (eat and each["code"] in OF_LOWS))
    return eat + [_alert_text(each) for each in others]


def level_text(mgdl: float, units: str) -> str:
    """No sensor measures beyond its range, so no number is given there."""
    least, most = SENSOR_MGDL
    beyond = "under " * (mgdl < least) + "over " * (mgdl > most)
    return beyond + glucose_text(min(max(mgdl, least), most), units)


def entry_text(entry: dict[str, Any], units: str) -> str:
    match entry["kind"]:
        case "carbs" | "meal":
            return f"{entry['g']:g} g {'of carbs' if entry['kind'] == 'carbs' else 'planned'}"
        case "pen":
            return f"{entry['bolus_u']:g} U by pen"
        case "finger_stick":
            return f"a finger stick of {glucose_text(entry['mgdl'], units)}"
        case "ketones":
            return f"ketones of {entry['mmol_per_l']:g} mmol/L"
        case "note":
            return f"{'an adverse event' if entry['adverse'] else 'a note'}: {entry['note'][:60]}"
    return f"a new {entry['kind']}"


def dose_text(dose: dict[str, Any]) -> str:
    parts = []
    if dose["minutes"] == 0:
        parts.append("back to the schedule")
    elif dose["basal_u_per_h"] is not None:
        parts.append(f"{dose['basal_u_per_h']:g} U/h for {dose['minutes'] or 30:g} min")
    if dose.get("bolus_u"):
        parts.append(f"{dose['bolus_u']:g} U")
    return " and ".join(parts) or "nothing sent"


def decision_text(decision: dict[str, Any]) -> str:
    would = decision.get("would", {})
    verdict = would if would and would["action"] not in ("none", "pass") else decision
    action = f"would {verdict['action']}" if verdict is would else verdict["action"]
    why = f" {verdict['reasons'][0]['text']}" if verdict["reasons"] else ""
    sent, asked = dose_text(verdict), decision.get("asked")
    if asked and dose_text(asked) != sent:
        sent += f" (asked: {dose_text(asked)})"
    if asked and asked["override"]:
        sent += ", on the wearer's override"
    return f"{_clock(decision['t'])} {action}: {sent}.{why}"


def _glucose(status: dict[str, Any]) -> list[str]:
    units, forecast = status["units"], status["forecast"]
    if status["glucose_mgdl"] is None:
        return ["no trusted reading"]
    lines = [level_text(status["glucose_mgdl"], units)]
    if status["glucose_at"]:
        age = datetime.fromisoformat(status["t"]) - datetime.fromisoformat(status["glucose_at"])
        lines[0] += f", {age.total_seconds() / 60:.0f} min ago"
    if status["trend"]:
        sign, change = "+-"[status["change_mgdl"] < 0], abs(status["change_mgdl"])
        lines[0] += f", {ARROWS[status['trend']]} {sign}{glucose_text(change, units)} in 5 min"
    if forecast:
        mean, low, high = (
            level_text(forecast[key][STEP_AT_30_MIN], units) for key in ("mean", "low", "high")
        )
        lines.append(f"{mean} expected 30 min on ({low.removesuffix(f' {units}')} to {high})")
    return lines


def _earlier(status: dict[str, Any]) -> list[str]:
    """A small table of the last three hours, with a column for each half hour that is known."""
    now, history = datetime.fromisoformat(status["t"]), status["history"]

    def near(name: str, moment: datetime) -> list[float] | None:
        time_s = moment.timestamp()
        return next((row for row in history[name] if abs(row[0] - time_s) <= STEP_S / 2), None)

    columns = []
    for moment in (now - timedelta(minutes=minutes) for minutes in EARLIER_MIN):
        if on_board := near("on_board", moment):
            reading = near("readings", moment)
            level = glucose_text(reading[1], status["units"]).split()[0] if reading else "-"
            columns.append((f"{moment:%H:%M}", level, f"{on_board[1]:.1f}", f"{on_board[2]:.0f}"))
    if not columns:
        return []
    rows = zip(*columns, ("", status["units"], "U on board", "g on board"), strict=True)
    return ["".join(f"{cell:7}" for cell in row).rstrip() for row in rows]


def _entries(status: dict[str, Any]) -> list[str]:
    zone = datetime.fromisoformat(status["t"]).tzinfo
    entries = [entry for entry in status["history"]["entries"] if entry.get("editable")]
    return [
        f"{datetime.fromtimestamp(entry['at_s'], zone):%H:%M}"
        f" {entry_text(entry, status['units'])} (id {entry['id']})"
        for entry in entries[-ENTRIES_SHOWN:]
    ]


def _eat_text(eat: dict[str, Any]) -> str:
    return f"{eat['why']} {eat['text']}"


def _alert_text(alert: dict[str, Any]) -> str:
    until = alert["snoozed_until"] if alert["urgency"] != "notice" else None
    return f"{alert['text']} Snoozed until {_clock(until)}." if until else str(alert["text"])


def _link(link: dict[str, Any]) -> str:
    state = "up" if link["connected"] else "DOWN"
    cause = f": {link['error']}" if link["error"] and not link["connected"] else ""
    levels = {"reservoir_u": ", {:g} U left", "battery_percent": ", battery {:g}%"}
    left = "".join(text.format(link[key]) for key, text in levels.items() if link[key] is not None)
    return f"{link['role']} {link['url']} {state} since {_clock(link['since'])}{cause}{left}"


def _clock(moment: str) -> str:
    return f"{datetime.fromisoformat(moment):%H:%M}"
