"""Any program as the controller: it reads one JSON line a step, and writes one."""

import json
import shlex

from doseguard.errors import InputError
from doseguard_host.sim.control import Controller, Dose, Observation, Prescription
from doseguard_host.sim.line_process import LineProcess
from doseguard_host.sim.protocol import question, read_answer


class Program(Controller):
    """Each run starts the program afresh."""

    def __init__(
        self, prescription: Prescription, command: str, timeout_s: float | None = None
    ) -> None:
        super().__init__(prescription)
        self._label = f"controller {command!r}"
        try:
            self._command = shlex.split(command)
        except ValueError as error:
            raise InputError(str(error).lower(), self._label) from None
        if not self._command:
            raise InputError("name a program after exec:", self._label)
        self._timeout_s = timeout_s
        self._process: LineProcess | None = None

    def propose(self, seen: Observation) -> Dose | None:
        self._process = self._process or LineProcess(
            self._command, self._label, None, self._timeout_s
        )
        reply = self._process.ask(json.dumps(question(seen, self.prescription)))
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
    return read_answer(fields)
