"""A board made of two file descriptors, for MicroPython's Unix port and for CPython.

One is the wire to the guard. On the other the rig plays the hardware, a line at a time: it sends
`MILLISECONDS STOPPED BLOCKED PRESSED` and gets `done BUZZER_LEVEL`, after any number of
`steps COUNT`. Both must be non-blocking.
"""

import select

from gate.app import Gate
from gate.board import Board
from gate.settings import Settings


class Bench(Board):
    def __init__(self, wire_fd: int, rig_fd: int) -> None:
        self._wire = open(wire_fd, "r+b", 0)
        self._rig = open(rig_fd, "r+b", 0)
        self._waiting = select.poll()
        self._waiting.register(self._wire, select.POLLIN)
        self._waiting.register(self._rig, select.POLLIN)
        self._elapsed_ms = self._stopped = self._blocked = self._pressed = 0

    def serve(self, gate: Gate) -> None:
        while True:
            self._waiting.poll(-1)
            line = self._rig.read(64)
            if line == b"":
                return
            if line:
                numbers = [int(n) for n in line.split()]
                self._elapsed_ms, self._stopped, self._blocked, self._pressed = numbers
            gate.turn()
            if line:
                self._rig.write(f"done {gate.buzzer_level()}\n".encode())

    def elapsed_ms(self) -> int:
        elapsed_ms, self._elapsed_ms = self._elapsed_ms, 0
        return elapsed_ms

    def receive(self) -> bytes:
        return self._wire.read(1024) or b""

    def send(self, data: bytes) -> None:
        self._wire.write(data)

    def step_motor(self, steps: int) -> None:
        self._rig.write(f"steps {steps}\n".encode())

    def set_buzzer(self, on: bool) -> None:
        """The rig is told the level instead: its time moves in strides longer than a beep."""

    def stopped_by_wearer(self) -> bool:
        return bool(self._stopped)

    def plunger_blocked(self) -> bool:
        return bool(self._blocked)

    def snooze_pressed(self) -> bool:
        pressed, self._pressed = self._pressed, 0
        return bool(pressed)

    def feed_watchdog(self) -> None:
        """The rig's wait for `done` is the watchdog."""


def main(folder: str, wire_fd: int, rig_fd: int) -> None:
    board = Bench(wire_fd, rig_fd)
    with open(folder + "/gate.json") as file:
        settings = Settings(file.read())
    board.serve(Gate(settings, folder + "/ledger.log", board))
