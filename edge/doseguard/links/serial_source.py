"""A sensor on a serial port. It repeats each sample until the guard acknowledges it."""

import asyncio
import logging
import re
from collections import deque
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import cast, get_args

from doseguard.events import Glucose, GlucoseStatus, Vital
from doseguard.links.base import LinkContext, SourceLink
from doseguard.links.frames import FrameError, whole_number
from doseguard.links.serial_port import RECONNECT_S, SerialPort

log = logging.getLogger(__name__)
MAX_AGE_S = 7 * 86_400
_VALUE = re.compile(r"[0-9]{1,6}(\.[0-9]{1,6})?")
_SIGNAL = re.compile(r"[a-z][a-z0-9_]{0,31}")


@dataclass(frozen=True)
class Sample:
    number: int
    age_s: int
    signal: str
    value: float | None
    status: GlucoseStatus = "ok"

    @staticmethod
    def parse(frame: list[str]) -> "Sample":
        if len(frame) != 6 or frame[0] != "S1":
            raise FrameError("not a sample of version 1")
        number, age_s = whole_number(frame[1]), whole_number(frame[2])
        signal, value, status = frame[3:]
        if age_s > MAX_AGE_S or not _SIGNAL.fullmatch(signal):
            raise FrameError("the sample's age or signal is not allowed")
        if status not in (get_args(GlucoseStatus) if signal == "glucose" else ("ok",)):
            raise FrameError(f"unknown status {status!r}")
        if not (_VALUE.fullmatch(value) if value else status not in ("ok", "calibration")):
            raise FrameError(f"{value!r} is not a value")
        return Sample(
            number, age_s, signal, float(value) if value else None, cast(GlucoseStatus, status)
        )

    def to_frame(self) -> list[str]:
        value = "" if self.value is None else f"{self.value:.6f}".rstrip("0").rstrip(".")
        return ["S1", str(self.number), str(self.age_s), self.signal, value, self.status]

    def to_event(self, now: datetime) -> Glucose | Vital:
        at = now - timedelta(seconds=self.age_s) if self.age_s else None
        if self.signal == "glucose" or self.value is None:
            return Glucose(now, self.value, at, self.status)
        return Vital(now, self.signal, self.value, at)


class SerialSource(SourceLink):
    reconnect_s = RECONNECT_S

    def __init__(self, address: str, context: LinkContext) -> None:
        super().__init__(address, context)
        self._port = SerialPort(address)
        self._taken: deque[tuple[int, str, float | None]] = deque(maxlen=64)

    async def connect(self) -> None:
        self._port.open()

    async def close(self) -> None:
        self._port.close()

    async def listen(self) -> None:
        while True:
            frame = await self._port.receive()
            try:
                sample = Sample.parse(frame)
            except FrameError as error:
                log.warning("%s: skipped %s: %s", self.address, ",".join(frame), error)
                self._port.send(["E1", *frame[1:2]])  # or the sensor would repeat it for ever
                continue
            identity = sample.number, sample.signal, sample.value
            if identity not in self._taken:
                self.context.emit(sample.to_event(self.context.now()))
                self._taken.append(identity)
            self._port.send(["A1", str(sample.number)])  # only now: the sample is in the journal
            await asyncio.sleep(0)  # a long backfill must not hold up the pump
