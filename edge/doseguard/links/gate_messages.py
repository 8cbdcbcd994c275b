"""The values in the pump gate's requests and replies. No I/O here."""

import math
from dataclasses import dataclass

from doseguard.links.base import PumpStatus, Rate
from doseguard.links.frames import FrameError, whole_number

FAULTS = {
    "": "",
    "blocked": "the plunger is blocked or at the end of its travel",
    "storage": "the gate cannot write its ledger",
    "ledger_damaged": "the gate's ledger was damaged, so it gives no extra insulin for an hour",
}


@dataclass(frozen=True)
class GateStatus:
    pump: PumpStatus
    epoch: str
    newest_serial: int


@dataclass(frozen=True)
class BolusRecord:
    serial: int
    wire_id: str
    age_s: float
    bolus_u: float


def thousandths(units: float) -> int | None:
    """Units as the wire carries them, never rounded up; None for what it cannot carry."""
    return math.floor(units * 1000 + 1e-6) if 0 <= units < 1e6 else None


def parse_status(result: list[str]) -> GateStatus:
    if len(result) != 8 or result[0] != "ok":
        raise FrameError("the gate's status is malformed")
    rate_mu, left_ms, scheduled_mu, stopped, newest = map(whole_number, result[3:])
    temporary = Rate(rate_mu / 1000, math.ceil(left_ms / 60_000)) if left_ms else None
    fault = FAULTS.get(result[2], result[2])
    return GateStatus(
        PumpStatus(temporary, scheduled_mu / 1000, bool(stopped), fault), result[1], newest
    )


def parse_records(result: list[str]) -> list[BolusRecord]:
    if len(result) % 4 != 1 or result[0] not in ("ok", "running", "unknown"):
        raise FrameError("the gate's history is malformed")
    records = []
    for first in range(1, len(result), 4):
        serial, wire_id, age_ms, mu = result[first : first + 4]
        age_s, bolus_u = whole_number(age_ms) / 1000, whole_number(mu) / 1000
        records.append(BolusRecord(whole_number(serial), wire_id, age_s, bolus_u))
    return records
