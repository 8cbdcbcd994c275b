"""A sensor on a serial port. What the guard misses is sent later, as backfill."""

import asyncio
import os
import secrets
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime

from doseguard.events import Event, Glucose, Vital
from doseguard.links.frames import Decoder, encode
from doseguard.links.serial_source import Sample

RESEND_S = 0.25
KEPT_SAMPLES = 576


class SerialSensor:
    def __init__(self, wire_fd: int, now: Callable[[], datetime]) -> None:
        self._fd = wire_fd
        self._now = now
        self._decoder = Decoder()
        self._number = secrets.randbelow(10**9)
        self._waiting: deque[tuple[int, Glucose | Vital]] = deque(maxlen=KEPT_SAMPLES)
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._loop.add_reader(wire_fd, self._read)

    async def publish(self, sample: Event) -> int:
        assert isinstance(sample, Glucose | Vital)
        self._number += 1
        self._waiting.append((self._number, sample))
        self._send()
        return 1

    def close(self) -> None:
        self._waiting.clear()
        self._loop.remove_reader(self._fd)

    def _send(self) -> None:
        if self._timer:
            self._timer.cancel()
        if not self._waiting:
            return
        number, event = self._waiting[0]
        age_s = max(0, int((self._now() - (event.at or event.t)).total_seconds()))
        if isinstance(event, Glucose):
            sample = Sample(number, age_s, "glucose", event.mgdl, event.status)
        else:
            sample = Sample(number, age_s, event.signal, event.value)
        with suppress(BlockingIOError):
            os.write(self._fd, encode(sample.to_frame()))
        self._timer = self._loop.call_later(RESEND_S, self._send)

    def _read(self) -> None:
        for frame in self._decoder.feed(os.read(self._fd, 4096)):
            if self._waiting and frame[1:] == [str(self._waiting[0][0])]:
                self._waiting.popleft()
                self._send()
