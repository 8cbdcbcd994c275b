"""The gate's firmware in a process of its own, with the rig as its motor, switches and clock."""

import asyncio
import shutil
import socket
import subprocess
import sys
from pathlib import Path

from doseguard.profile import Profile
from doseguard_host.rig.firmware import Build, gate_settings, source_folder

# One step is a thousandth of a unit. The heartbeat must outlast a five-minute stride of the rig.
RIG_BUILD = Build(steps_per_u=1000, stroke_mu=1000, heartbeat_s=360)
WATCHDOG_S = 60.0


class GateDevice:
    """Runs under MicroPython where that is installed, and else the same source under CPython."""

    def __init__(self, folder: Path, profile: Profile, key: bytes, wire_fd: int) -> None:
        self._micropython = shutil.which("micropython")
        self.interpreter_name = "MicroPython" if self._micropython else "CPython"
        self.stopped_by_wearer = self.blocked = False
        #: Making this file presses the snooze button, at the end of the next stride of time.
        self.button = folder / "snooze"
        self.buzzer_level = 0
        self.motor_steps = 0
        self._folder = folder
        self._wire_fd = wire_fd
        self._u_per_step = profile.pump.insulin_u_per_ml / 100 / RIG_BUILD.steps_per_u
        self._counted_steps = 0
        (folder / "gate.json").touch(0o600)
        (folder / "gate.json").write_text(gate_settings(profile, key, RIG_BUILD))

    async def start(self) -> None:
        ours, theirs = socket.socketpair()
        theirs.setblocking(False)
        program = (
            f"import sys; sys.path.insert(0, {str(source_folder())!r}); from gate import bench; "
            f"bench.main({str(self._folder)!r}, {self._wire_fd}, {theirs.fileno()})"
        )
        interpreter = [self._micropython] if self._micropython else [sys.executable, "-I", "-S"]
        with theirs:
            self.process = subprocess.Popen(
                [*interpreter, "-c", program],
                stdin=subprocess.DEVNULL,
                pass_fds=(self._wire_fd, theirs.fileno()),
                start_new_session=True,  # Ctrl-C is for the rig, which then stops the gate
            )
        self._reader, self._writer = await asyncio.open_unix_connection(sock=ours)
        await self.run(0)

    async def run(self, seconds: float) -> float:
        self.start_running(seconds)
        async with asyncio.timeout(WATCHDOG_S):
            if not await self._read_until_done():
                raise RuntimeError("the gate's firmware has stopped")
        steps, self._counted_steps = self.motor_steps - self._counted_steps, self.motor_steps
        return steps * self._u_per_step

    def start_running(self, seconds: float) -> None:
        if pressed := self.button.exists():
            self.button.unlink()
        switches = f"{int(self.stopped_by_wearer)} {int(self.blocked)} {int(pressed)}"
        self._writer.write(f"{round(seconds * 1000)} {switches}\n".encode())

    def moved(self, steps: int) -> None:
        self.motor_steps += steps

    async def cut_power(self) -> None:
        """Kill the firmware wherever it is. Its ledger stays, and `start` boots it again."""
        self.process.kill()
        self.process.wait()
        while await self._read_until_done():
            pass
        self._writer.close()

    async def _read_until_done(self) -> bool:
        try:
            while line := await self._reader.readline():
                word, number = line.split()
                if word == b"done":
                    self.buzzer_level = int(number)
                    return True
                self.moved(int(number))
        except ConnectionError:
            pass
        return False
