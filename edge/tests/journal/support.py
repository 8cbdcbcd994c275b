"""Records shaped like the guard's, for tests of storage and sync."""

import random
from datetime import UTC, datetime, timedelta

START = datetime(2026, 3, 1, tzinfo=UTC)


def setup_record(state=None):
    return {"kind": "setup", "software": "0.1.0", "seed": 0, "state": state}


def steps(count, first=0, seed=0):
    """Readings, commands and deliveries in turn, three to each five minutes."""
    rng = random.Random(seed + first)
    return [_step(index, rng) for index in range(first, first + count)]


def _step(index, rng):
    t = (START + timedelta(minutes=index // 3 * 5, seconds=index % 3)).isoformat()
    mgdl = rng.randrange(60, 260)
    event = [
        {"type": "glucose", "mgdl": mgdl},
        {"type": "command", "id": f"c{index}", "basal_u_per_h": 1.2, "minutes": 30, "bolus_u": 0.5},
        {"type": "delivered", "id": f"c{index - 1}", "bolus_u": 0.5},
    ][index % 3]
    decision = {"t": t, "type": "decision", "action": "none", "glucose_mgdl": mgdl, "iob_u": 1.5}
    decision |= {"basal_u_per_h": None, "minutes": None, "bolus_u": 0.0}
    decision |= {"id": None, "alerts": [], "reasons": [], "forecast": None}
    if index % 3 == 1:
        decision |= event | {"type": "decision", "action": "pass"}
    if index % 3 < 2:
        mean = [round(mgdl + rng.gauss(0, 5), 1) for _ in range(12)]
        low, high = ([round(value + side, 1) for value in mean] for side in (-20, 20))
        decision["forecast"] = {"mean": mean, "low": low, "high": high}
    return {"kind": "step", "event": {"t": t, **event}, "decision": decision}


def contents(reader, after_seq=0):
    return [record.data for record in reader.records(after_seq)]
