"""The guard's last day in the shapes of Nightscout's read routes, for watch faces and followers."""

import hashlib
import operator
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any

from doseguard import __version__
from doseguard.basics.trend import ARROWS, trend_name
from doseguard.basics.units import (
    HIGH_MGDL,
    LOW_MGDL,
    MGDL_PER_MMOL,
    STEP_S,
    URGENT_LOW_MGDL,
    VERY_HIGH_MGDL,
)
from doseguard.errors import InputError, shown
from doseguard.links.nightscout.fields import iso

Document = dict[str, Any]
DEVICE = "doseguard"
API_VERSION = "15.0.0"  # clients choose their requests by it
NO_TREND = "NOT COMPUTABLE"
GAP_S = 16 * 60  # no change is worked out across more
_INTERPOLATED_S = 9 * 60  # as Nightscout has it
_FIND = re.compile(r"find\[(\w+)\](?:\[\$(\w+)\])?")
_COMPARE: dict[str | None, Callable[[Any, Any], bool]] = {
    None: operator.eq,
    "eq": operator.eq,
    "ne": operator.ne,
    "gt": operator.gt,
    "gte": operator.ge,
    "lt": operator.lt,
    "lte": operator.le,
}


@dataclass(frozen=True)
class State:
    """The guard's answers to `status` and `history`."""

    status: dict[str, Any]
    history: dict[str, Any]


def answer(state: State, route: str, query: dict[str, str]) -> Document | list[Document] | None:
    """`route` is what follows /api/v1/ or /api/v2/. None if there is no such route."""
    match route.removesuffix("/").removesuffix(".json").split("/"):
        case ["entries"] | ["entries", "sgv"]:
            return select(entries(state), query, 10)
        case ["entries", "current"]:
            return entries(state)[:1]
        case ["entries", "mbg" | "cal"]:
            return []  # finger sticks are among the treatments
        case ["treatments"]:
            return select(treatments(state), query, 100)
        case ["devicestatus"]:
            return select(device_status(state), query, 10)
        case ["profile" | "profiles"]:
            return select(profiles(state), query, 10)
        case ["profile", "current"]:
            return profiles(state)[0]
        case ["properties", *names]:
            return properties(state, ",".join(names))
        case ["status"]:
            return server_status(state)
        case ["pebble"]:
            return pebble(state, query)
    return None


def entries(state: State) -> list[Document]:
    """Newest first, like all that follow."""
    found = []
    for before, (time_s, mgdl, change_mgdl) in pairwise([(0, 0, None), *state.history["readings"]]):
        apart_s = time_s - before[0]
        delta = (mgdl - before[1]) * STEP_S / apart_s if apart_s <= GAP_S else None
        direction = trend_name(delta if change_mgdl is None else change_mgdl) or NO_TREND
        trend = [*ARROWS, NO_TREND].index(direction) + 1
        values = {"sgv": round(mgdl), "delta": round(delta or 0.0, 1), "noise": 1}
        found.append(_entry("sgv", time_s) | values | {"direction": direction, "trend": trend})
    return found[::-1]


def treatments(state: State) -> list[Document]:
    found = [*_temporary_rates(state)]
    for entry in state.history["entries"]:
        if told := _treatment(entry):
            notes = {"notes": entry["note"]} if entry.get("note") else {}
            found.append(_created(f"{entry['kind']} {entry['id']}", entry["at_s"]) | told | notes)
    blank = {"enteredBy": DEVICE, "insulin": None, "carbs": None}
    return sorted((blank | each for each in found), key=lambda each: -each["mills"])


def device_status(state: State) -> list[Document]:
    """In Loop's shape. It is dated by the guard's last step, so a follower sees its true age."""
    status, on_board = state.status, state.history["on_board"]
    if not on_board:
        return []
    time_s, iob_u, cob_g = on_board[-1]
    stamp = {"timestamp": _iso(time_s)}
    loop = {"name": DEVICE, "iob": stamp | {"iob": iob_u}, "cob": stamp | {"cob": cob_g}, **stamp}
    if status["forecast"] and status["glucose_at"]:
        start_s = datetime.fromisoformat(status["glucose_at"]).timestamp()
        values = [round(status["glucose_mgdl"]), *status["forecast"]["mean"]]
        loop["predicted"] = {"startDate": _iso(start_s), "values": values}
    document = _created(f"status {time_s}", time_s) | {"device": f"loop://{DEVICE}", "loop": loop}
    for link in status["links"]:
        if link["role"] == "pump" and link["connected"]:
            stopped = _is_stopped(state)
            pump = document["pump"] = {"clock": _iso(time_s), "status": {"suspended": stopped}}
            if link["reservoir_u"] is not None:
                pump["reservoir"] = link["reservoir_u"]
            if link["battery_percent"] is not None:
                pump["battery"] = {"percent": link["battery_percent"]}
    return [document]


def server_status(state: State) -> Document:
    now_s = _now_s(state)
    levels = (VERY_HIGH_MGDL, HIGH_MGDL, LOW_MGDL, URGENT_LOW_MGDL)
    names = ("bgHigh", "bgTargetTop", "bgTargetBottom", "bgLow")
    return {
        "status": "ok",
        "name": DEVICE,
        "version": API_VERSION,
        "head": f"{DEVICE} {__version__}",
        "serverTime": _iso(now_s),
        "serverTimeEpoch": _mills(now_s),
        "apiEnabled": True,
        "careportalEnabled": False,
        "boluscalcEnabled": False,
        "settings": {
            "units": _units(state),
            "timeFormat": 24,
            "customTitle": DEVICE,
            "enable": ["iob", "cob", "loop", "pump", "basal"],
            "thresholds": dict(zip(names, map(round, levels), strict=True)),
        },
        "extendedSettings": {},
    }


def pebble(state: State, query: dict[str, str]) -> Document:
    in_mmol = query.get("units", _units(state)) == "mmol"
    readings = entries(state)[: _count(query, 1)]
    shown_readings = [
        {key: each[key] for key in ("trend", "direction")}
        | {"sgv": f"{each['sgv'] / MGDL_PER_MMOL:.1f}" if in_mmol else str(each["sgv"])}
        | {"datetime": each["date"]}
        for each in readings
    ]
    if readings:
        delta = readings[0]["delta"]
        shown_readings[0] |= {
            "bgdelta": f"{delta / MGDL_PER_MMOL:.1f}" if in_mmol else round(delta),
            "iob": f"{state.status['iob_u']:.2f}",
            "cob": round(state.status["cob_g"]),
        }
    return {"status": [{"now": _mills(_now_s(state))}], "bgs": shown_readings, "cals": []}


def properties(state: State, names: str) -> Document:
    """What Nightscout's page shows at its top: those of `names`, with commas between, or all."""
    found = _glucose_now(state) | {"basal": _basal_now(state)}
    if (iob_u := state.status["iob_u"]) is not None:
        iob, cob_g = f"{iob_u:.2f}", round(state.status["cob_g"], 1)
        found["iob"] = {"iob": iob_u, "display": iob, "displayLine": f"IOB: {iob}U"}
        found["cob"] = {"cob": cob_g, "display": cob_g, "displayLine": f"COB: {cob_g:g}g"}
    return {name: each for name, each in found.items() if not names or name in names.split(",")}


def profiles(state: State) -> list[Document]:
    """The guard's present settings, dated so that they stand for all that a follower can see."""
    in_mmol, therapy = _units(state) == "mmol", state.history["therapy"]

    def steps(key: str) -> list[Document]:
        divisor = MGDL_PER_MMOL if in_mmol and "mgdl" in key else 1
        return [
            {"time": f"{minute // 60:02}:{minute % 60:02}", "timeAsSeconds": minute * 60}
            | {"value": round(value / divisor, 3)}
            for minute, value in therapy[key]
        ]

    settings = {
        "timezone": state.status["timezone"],
        "units": _units(state),
        "dia": therapy["insulin_duration_min"] / 60,
        "basal": steps("basal_u_per_h"),
        "sens": steps("isf_mgdl_per_u"),
        "carbratio": steps("carb_ratio_g_per_u"),
        "target_low": steps("target_mgdl"),
        "target_high": steps("target_mgdl"),
    }
    # Loop Follow looks for this very name.
    store = {"defaultProfile": "Default", "store": {"Default": settings}, "units": _units(state)}
    return [_created("profile", 0) | {"startDate": _iso(0)} | store]


def select(documents: Iterable[Document], query: dict[str, str], count: int) -> list[Document]:
    """Apply `find[KEY][$gte]=VALUE` and its kin, and then `count`."""
    kept = list(documents)
    for name, wanted in query.items():
        if name.startswith("find"):
            match = _FIND.fullmatch(name)
            if match is None or match[2] not in (*_COMPARE, "exists"):
                raise InputError(f"{shown(name)} is not a filter that this device knows")
            kept = [each for each in kept if _matches(each.get(match[1]), match[2], wanted)]
    return kept[: _count(query, count)]


def _matches(value: Any, relation: str | None, wanted: str) -> bool:
    if relation == "exists":
        return (value is not None) == (wanted != "false")
    if not isinstance(value, str | int | float):
        return relation == "ne"
    try:
        return _COMPARE[relation](_comparable(value), _comparable(wanted))
    except TypeError:
        raise InputError(f"{shown(wanted)} cannot be compared with {shown(value)}") from None


def _comparable(value: str | float) -> str | float:
    """A number, a time in milliseconds whatever its offset, or else the text."""
    try:
        return float(value)
    except ValueError:
        pass
    try:
        # A plus that was not escaped arrives as a space.
        moment = datetime.fromisoformat(re.sub(r"(T\S+) ", r"\1+", str(value)))
    except ValueError:
        return value
    return _mills(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())


def _count(query: dict[str, str], default: int) -> int:
    typed = query.get("count", "")
    return (int(typed) if re.fullmatch("[0-9]{1,9}", typed) else 0) or default


def _glucose_now(state: State) -> Document:
    """A follower tells an old reading by its time, as on a site."""
    latest = entries(state)[:2]
    if not latest:
        return {"bgnow": {}}
    now, in_mmol = latest[0], _units(state) == "mmol"
    mgdl, when = now["sgv"], {"mills": now["date"]}
    reading = (
        now | when | {"mgdl": mgdl, "scaled": f"{mgdl / MGDL_PER_MMOL:.1f}" if in_mmol else mgdl}
    )
    found = {"bgnow": when | {"last": mgdl, "mean": mgdl, "sgvs": [reading]}}
    if 0 < (apart_s := (now["date"] - latest[-1]["date"]) / 1000) <= GAP_S:
        scaled = round(now["delta"] / MGDL_PER_MMOL, 1) + 0.0 if in_mmol else round(now["delta"])
        found["delta"] = {
            "absolute": mgdl - latest[-1]["sgv"],
            "elapsedMins": apart_s / 60,
            "interpolated": apart_s > _INTERPOLATED_S,
            "mean5MinsAgo": mgdl - now["delta"],
            "mgdl": round(now["delta"]),
            "scaled": scaled,
            "display": f"{scaled:+}",
        }
    return found


def _basal_now(state: State) -> Document:
    scheduled, running = state.status["scheduled_u_per_h"], state.status["temporary_rate"]
    rate = 0 if _is_stopped(state) else running["basal_u_per_h"] if running else scheduled
    mark = "T: " if running or _is_stopped(state) else ""
    current = {"basal": scheduled, "tempbasal": rate, "combobolusbasal": 0, "totalbasal": rate}
    return {"display": f"{mark}{rate:.3f}U", "current": current}


def _is_stopped(state: State) -> bool:
    return any(alert["code"] == "pump_suspended" for alert in state.status["alerts"])


def _treatment(entry: Document) -> Document | None:
    match entry["kind"]:
        case "carbs":
            return {"eventType": "Carb Correction", "carbs": entry["g"]}
        case "bolus" | "pen" if entry["bolus_u"]:
            return {"eventType": "Correction Bolus", "insulin": entry["bolus_u"]}
        case "finger_stick":
            meter = {"glucose": round(entry["mgdl"]), "glucoseType": "Finger", "units": "mg/dl"}
            return {"eventType": "BG Check", **meter}
        case "exercise":
            target = dict.fromkeys(("targetTop", "targetBottom"), round(entry["target_mgdl"]))
            return {"eventType": "Temporary Target", "duration": entry["minutes"], **target}
        case "set":
            return {"eventType": "Site Change"}
        case "sensor":
            return {"eventType": "Sensor Start"}
    return None


def _temporary_rates(state: State) -> Iterator[Document]:
    running = state.status["temporary_rate"]
    last_end_s = _now_s(state) + (running["minutes"] * 60 if running else 0)
    for (time_s, rate, scheduled), (end_s, *_) in pairwise([*state.history["basal"], [last_end_s]]):
        if rate != scheduled:
            told = {"absolute": rate, "rate": rate, "duration": round((end_s - time_s) / 60, 1)}
            yield _created(f"rate {time_s}", time_s) | {"eventType": "Temp Basal", **told}


def _entry(kind: str, time_s: float) -> Document:
    times = {"date": _mills(time_s), "dateString": _iso(time_s), "sysTime": _iso(time_s)}
    return {"_id": _object_id(f"{kind} {time_s}"), "type": kind, "device": DEVICE, **times}


def _created(name: str, time_s: float) -> Document:
    times = {"created_at": _iso(time_s), "timestamp": _iso(time_s), "mills": _mills(time_s)}
    return {"_id": _object_id(name), **times}


def _object_id(name: str) -> str:
    return hashlib.sha256(name.encode()).hexdigest()[:24]


def _units(state: State) -> str:
    return "mmol" if state.status["units"] == "mmol/L" else "mg/dl"


def _now_s(state: State) -> float:
    return datetime.fromisoformat(state.status["t"]).timestamp()


def _mills(time_s: float) -> int:
    return round(time_s * 1000)


def _iso(time_s: float) -> str:
    return iso(datetime.fromtimestamp(_mills(time_s) / 1000, UTC))
