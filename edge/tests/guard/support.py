import json
from datetime import UTC, datetime, timedelta
from functools import cache

from doseguard import events
from doseguard.forecast import load_bundle
from doseguard.guard import Guard
from doseguard.monitors import load_pack
from doseguard.profile import profile_from_dict

START = datetime(2026, 3, 1, 8, tzinfo=UTC)
TABLES = {
    "timezone": "UTC",
    "therapy": {"basal_u_per_h": 0.9, "isf_mgdl_per_u": 45, "carb_ratio_g_per_u": 10},
    "limits": {"max_basal_u_per_h": 3.5, "max_bolus_u": 10, "max_iob_u": 12},
}


def at(minutes):
    return START + timedelta(minutes=minutes)


def make_profile(**changes):
    tables = dict(TABLES)
    for key, value in changes.items():
        tables[key] = tables.get(key, {}) | value if isinstance(value, dict) else value
    return profile_from_dict(tables)


@cache
def bundle():
    return load_bundle(None)


@cache
def pack():
    return load_pack(None)


def make_guard(**changes):
    return Guard(make_profile(**changes), bundle(), pack())


def permissive_guard(**changes):
    """With no model and one idle policy, so that only the invariants in code protect."""
    return Guard(make_profile(**changes), None, pack().select(["tachycardia"]))


def feed(guard, values, until_min=0, every_min=5):
    """Readings that end at `until_min`. Returns the last decision."""
    for back, mgdl in zip(range(len(values) - 1, -1, -1), values, strict=True):
        decision = guard.step(events.Glucose(at(until_min - back * every_min), mgdl))
    return decision


def calm(mgdl, count=13):
    """Level, with the wobble of a live sensor."""
    return [mgdl + (3, -2, 0)[(index - count) % 3] for index in range(count)]


def codes(decision):
    return [reason.code for reason in decision.reasons]


def through_json(value):
    return json.loads(json.dumps(value, sort_keys=True))
