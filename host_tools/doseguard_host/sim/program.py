"""Any program as the controller: it reads one JSON line a step, and writes one."""

import json
import shlex
from dataclasses import asdict

from doseguard.errors import InputError
from doseguard_host.sim.control import (
    TEMP_RATE_MIN,
    Controller,
    Dose,
    Observation,
    Prescription,
    time_at,
)
from doseguard_host.sim.line_process import LineProcess

PROTOCOL_VERSION = 1
# Wide enough for a badly broken controller, since stopping one is what trials test.
_HIGHEST = {"basal_u_per_h": 100.0, "minutes": 1440.0, "bolus_u": 100.0}


class Program(Controller):
    """Each run starts the program afresh."""

    def __init__(self, prescription: Prescription, command: str) -> None:
        super().__init__(prescription)
        self._label = f"controller {command!r}"
        try:
            self._command = shlex.split(command)
        except ValueError as error:
            raise InputError(str(error).lower(), self._label) from None
        if not self._command:
            raise InputError("name a program after exec:", self._label)
        self._settings = asdict(prescription)
        self._process: LineProcess | None = None

    def propose(self, seen: Observation) -> Dose | None:
        self._process = self._process or LineProcess(self._command, self._label)
        heading = {"version": PROTOCOL_VERSION, "t": time_at(seen.step).isoformat()}
        reply = self._process.ask(json.dumps(heading | seen._asdict() | self._settings))
        try:
            return parse_reply(reply)
        except ValueError as error:
            raise InputError(str(error), self._label, self._process.replies) from None

    def close(self) -> None:
        if self._process is not None:
            self._process.close()


def parse_reply(reply: bytes) -> Dose | None:
    try:
        fields = json.loads(reply)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict):
        raise ValueError(f"the reply is not a JSON object: {reply[:60].decode(errors='replace')!r}")
    fields = {key: value for key, value in fields.items() if value is not None}
    for key, value in fields.items():
        if key not in _HIGHEST:
            raise ValueError(f"unknown key {key!r}; a reply may have {', '.join(_HIGHEST)}")
        if type(value) not in (int, float) or not 0 <= value <= _HIGHEST[key]:
            raise ValueError(f"{key} must be a number from 0 to {_HIGHEST[key]:g}, not {value!r}")
    minutes = fields.get("minutes", TEMP_RATE_MIN)
    if minutes != int(minutes):
        raise ValueError(f"minutes must be whole, not {minutes!r}")
    rate = fields.get("basal_u_per_h", 0.0 if minutes == 0 else None)
    if rate is None and not fields.get("bolus_u"):
        return None
    return Dose(rate, int(minutes), fields.get("bolus_u", 0.0))
