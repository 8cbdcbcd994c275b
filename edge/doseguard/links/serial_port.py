"""A serial port that carries frames and never blocks the event loop."""

import asyncio
import errno
import os
import termios
from collections import deque
from collections.abc import Sequence
from contextlib import suppress

import serial

from doseguard.links.base import LinkError
from doseguard.links.frames import Decoder, encode

BAUD = 115_200
RECONNECT_S = 5.0  # opening a port costs the device nothing
MAX_WAITING_FRAMES = 64  # the sender repeats whatever a flood pushes out


class SerialPort:
    def __init__(self, path: str) -> None:
        # Exclusive, because a second reader would take bytes out of the frames.
        self._port = serial.Serial(None, BAUD, timeout=0, exclusive=True)
        self._port.port = path
        self._decoder = Decoder()
        self._frames: deque[list[str]] = deque(maxlen=MAX_WAITING_FRAMES)
        self._arrived = asyncio.Event()
        self._lost = False

    def open(self) -> None:
        try:
            self._port.open()
        except serial.SerialException as error:
            raise LinkError(f"cannot open {self._port.port}: {_cause(error)}") from None
        self._decoder, self._lost = Decoder(), False
        self._frames.clear()
        asyncio.get_running_loop().add_reader(self._port.fileno(), self._read)

    def send(self, fields: Sequence[str]) -> None:
        # Not pyserial's write, which tries again without end while the peer is not reading.
        frame = encode(fields)
        with suppress(OSError):
            if os.write(self._port.fileno(), frame) == len(frame):
                return
        raise LinkError(f"{self._port.port} takes no more bytes")

    async def receive(self) -> list[str]:
        while not self._frames:
            if self._lost:
                raise LinkError(f"{self._port.port} was unplugged")
            self._arrived.clear()
            await self._arrived.wait()
        return self._frames.popleft()

    def close(self) -> None:
        if not self._port.is_open:
            return
        asyncio.get_running_loop().remove_reader(self._port.fileno())
        # Unsent bytes could reach the device later, and closing would wait for them.
        with suppress(OSError, termios.error):
            self._port.reset_output_buffer()
        self._port.close()

    def _read(self) -> None:
        try:
            self._frames.extend(self._decoder.feed(self._port.read(4096)))
        except OSError:
            self._lost = True
            asyncio.get_running_loop().remove_reader(self._port.fileno())
        self._arrived.set()


def _cause(error: serial.SerialException) -> str:
    if error.errno == errno.EWOULDBLOCK:
        return "another program is using it"
    return os.strerror(error.errno) if error.errno else "it is not a serial port"
