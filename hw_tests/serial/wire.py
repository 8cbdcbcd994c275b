"""A serial cable between the guard and the gate that misbehaves on request."""

import asyncio
import os
import socket
from contextlib import suppress

from doseguard_host.rig.terminal import Terminal

FRAME_FAULTS = ("drop", "repeat", "reorder", "truncate", "corrupt", "replay")


class Cable:
    """`meddle(line, to_gate)` sees each frame and names a fault for it, or returns None."""

    def __init__(self, path, random=None):
        self.meddle = lambda line, to_gate: None
        self.url = f"serial:{path}"
        self._path, self._random = path, random
        self._ours, self.gate_end = socket.socketpair()
        self._ours.setblocking(False)
        self.gate_end.setblocking(False)
        self._terminal = None
        self._partial = {True: b"", False: b""}
        self._held = {True: [], False: []}
        self._recorded = {True: [], False: []}
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._ours, self._read, self._ours.fileno(), False)
        self.plug()

    def plug(self):
        if not self._terminal:
            self._terminal = Terminal(self._path)
            self._loop.add_reader(self._terminal.fd, self._read, self._terminal.fd, True)

    def unplug(self):
        if self._terminal:
            self._loop.remove_reader(self._terminal.fd)
            self._terminal.close()
            self._terminal = None

    def trickle(self):
        """Starts a task that sends the guard a line that never ends."""

        async def drip():
            while True:
                self._write(b"x", to_gate=False)
                await asyncio.sleep(0.002)

        return asyncio.create_task(drip())

    def close(self):
        self.unplug()
        self._loop.remove_reader(self._ours)
        self._ours.close()
        self.gate_end.close()

    def _read(self, fd, to_gate):
        with suppress(BlockingIOError):
            *lines, rest = (self._partial[to_gate] + os.read(fd, 4096)).split(b"\n")
            self._partial[to_gate] = rest
            for line in lines:
                self._carry(line + b"\n", to_gate)

    def _carry(self, line, to_gate):
        fault, held = self.meddle(line, to_gate), self._held[to_gate]
        recorded = self._recorded[to_gate]
        if b"BOLUS" in line or not recorded or not to_gate:
            recorded[:] = [*recorded[-200:], line]
        self._write(self._spoil(line, fault, recorded), to_gate)
        # A frame that is held back comes out one to six frames later.
        for late in [each for each in held if each[0] == 0]:
            self._write(late[1], to_gate)
        held[:] = [(left - 1, late) for left, late in held if left]
        if fault == "reorder":
            held.append((self._random.randrange(6), line))

    def _spoil(self, line, fault, recorded):
        if fault in ("drop", "reorder"):
            return b""
        if fault == "repeat":
            return line * self._random.randint(2, 4)
        if fault == "replay":
            return line + self._random.choice(recorded)
        if fault == "truncate":
            return line[: self._random.randrange(1, len(line))]
        if fault == "corrupt":
            spoilt = bytearray(line)
            spoilt[self._random.randrange(len(line))] ^= self._random.randrange(1, 256)
            return bytes(spoilt)
        return line

    def _write(self, data, to_gate):
        if data and self._terminal:
            with suppress(BlockingIOError):
                os.write(self._ours.fileno() if to_gate else self._terminal.fd, data)
