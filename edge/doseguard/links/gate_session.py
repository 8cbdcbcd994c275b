"""The guard's side of an authenticated session with the pump gate. No I/O here."""

import hmac
import secrets
from collections.abc import Sequence
from hashlib import sha256

from doseguard.links.base import LinkError
from doseguard.links.frames import FrameError, whole_number


def wire_id(command_id: str) -> str:
    """Any command id, as the 16 characters that the gate stores."""
    return sha256(command_id.encode(errors="backslashreplace")).hexdigest()[:16]


class GateSession:
    def __init__(self, key: bytes) -> None:
        self._key = key
        self._nonce = secrets.token_hex(8)
        self._name = ""
        self._counter = 0
        #: The gate's clock in its latest reply. Orders quote it, so that they go stale.
        self.gate_clock_ms = 0

    def hello(self) -> list[str]:
        return ["H1", self._nonce]

    def read_welcome(self, frame: list[str]) -> list[str] | None:
        """The session's name if this frame answers our hello, else None."""
        if len(frame) != 3 or frame[0] != "W1" or not frame[1].endswith(self._nonce):
            return None
        if not self._is_signed(frame):
            raise LinkError("the gate holds a different key")
        self._name = frame[1]
        return [self._name]

    def request(self, *fields: str | int) -> list[str]:
        """The next request. Sending it again is safe: the gate repeats only its reply."""
        self._counter += 1
        frame = ["Q1", self._name, str(self._counter), *map(str, fields)]
        return [*frame, self._tag(frame)]

    def read_reply(self, frame: list[str]) -> list[str] | None:
        """The result if this frame answers the latest request, else None."""
        if len(frame) < 3 or frame[1] != self._name or not self._is_signed(frame):
            return None
        if frame[0] == "N1":
            raise LinkError("the gate has been reset")
        if frame[0] != "R1" or frame[2] != str(self._counter):
            return None
        if len(frame) < 6:
            raise FrameError("the gate's reply has no result")
        self.gate_clock_ms = whole_number(frame[3])
        return frame[4:-1]

    def _tag(self, fields: Sequence[str]) -> str:
        return hmac.digest(self._key, ",".join(fields).encode(), "sha256")[:16].hex()

    def _is_signed(self, frame: list[str]) -> bool:
        return hmac.compare_digest(frame[-1], self._tag(frame[:-1]))
