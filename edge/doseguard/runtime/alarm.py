"""Brings the guard's alerts to a person with no network: a buzzer, and a command of their own.

The guard decides what is announced, and when again. This only makes the noise.
"""

import asyncio
import logging
import os
import signal
from contextlib import suppress

from doseguard.decision import Announcement, Decision
from doseguard.events import Event
from doseguard.links.base import Buzzer
from doseguard.links.program import words_of
from doseguard.runtime.services import Runtime, Service

COMMAND_S = 30.0
LEVELS = {
    None: Buzzer.OFF,
    "notice": Buzzer.OFF,
    "warning": Buzzer.WARNING,
    "urgent": Buzzer.URGENT,
}
log = logging.getLogger(__name__)


class Alarm(Service):
    def __init__(self, command: str | None = None) -> None:
        self._words = None if command is None else words_of(command, "--alert-command")
        self._runtime: Runtime | None = None
        self._level = Buzzer.OFF
        # At most one for each code, so that a slow command cannot make a backlog.
        self._waiting: dict[str, tuple[Announcement, Decision]] = {}
        self._running: dict[str, asyncio.Task[None]] = {}
        self._wake = asyncio.Event()

    def decided(self, event: Event, decision: Decision) -> None:
        level, before = LEVELS[decision.alarm], self._level
        self._level = level
        if self._runtime is not None and level != before:
            self._runtime.sound(level)
        for announcement in decision.announce:
            log.warning("%s: %s", announcement.urgency, announcement.text)
            if self._words:
                self._waiting[announcement.code] = announcement, decision
                self._wake.set()

    async def run(self, runtime: Runtime) -> None:
        self._runtime = runtime
        runtime.sound(self._level)
        running = self._running
        try:
            while True:
                await self._wake.wait()
                self._wake.clear()
                # Alerts run side by side: a notice's command that hangs must not hold up a low.
                for code in [c for c in self._waiting if c not in running or running[c].done()]:
                    running[code] = asyncio.create_task(self._tell(*self._waiting.pop(code)))
                    running[code].add_done_callback(lambda _: self._wake.set())
        finally:
            for task in running.values():
                task.cancel()

    async def finish(self) -> None:
        while self._waiting or not all(task.done() for task in self._running.values()):
            await asyncio.sleep(0.01)

    async def _tell(self, announcement: Announcement, decision: Decision) -> None:
        # The text travels in the environment and through no shell, so it stays text.
        environment = os.environ | {
            "DOSEGUARD_ALERT": announcement.code,
            "DOSEGUARD_URGENCY": announcement.urgency,
            "DOSEGUARD_TEXT": announcement.text,
            "DOSEGUARD_GLUCOSE_MGDL": f"{decision.glucose_mgdl:.0f}"
            if decision.glucose_mgdl
            else "",
        }
        try:
            status = await _run(self._words or [], environment)
        except TimeoutError:
            log.error("the alert command took over %g s, and was ended", COMMAND_S)
        except (OSError, ValueError) as error:
            log.error("the alert command did not start: %s", error)
        else:
            if status:
                log.error("the alert command failed with status %d", status)


async def _run(words: list[str], environment: dict[str, str]) -> int:
    process = await asyncio.create_subprocess_exec(
        *words,
        env=environment,
        stdin=asyncio.subprocess.DEVNULL,
        stdout=asyncio.subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        return await asyncio.wait_for(process.wait(), COMMAND_S)
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
