"""Who may speak: only a holder of the key, and each of its requests only once.

A session's name begins with a challenge that the gate draws and accepts once, and its requests are
numbered. So no recorded frame works again, even after a reset, and nothing needs to be stored.
"""

import os

from gate import frames

NONCE_CHARS = 16


class Session:
    def __init__(self, key: bytes) -> None:
        self._key = key
        self._challenge = _nonce()
        self._name = _nonce()  # never told to anyone, so no session is open
        self._counter = 0
        self._last_reply = b""

    def admit(self, fields: list[str]) -> tuple[list[str] | None, bytes]:
        """A new request to carry out, or else whatever should be sent back at once."""
        if fields[0] == "H1" and len(fields) == 2 and len(fields[1]) == NONCE_CHARS:
            return None, self._signed(["W1", self._challenge + fields[1]])
        if fields[0] != "Q1" or len(fields) < 5:
            return None, b""
        if not frames.same_tag(fields[-1], frames.tag(self._key, fields[:-1])):
            return None, b""
        name, counter = fields[1], frames.number(fields[2])
        if name.startswith(self._challenge):
            self._name, self._challenge = name, _nonce()
        elif name != self._name:
            return None, self._signed(["N1", name])
        elif counter <= self._counter:
            # A repeat means that the reply was lost. Anything older has been overtaken.
            return None, self._last_reply if counter == self._counter else b""
        self._counter = counter
        return fields[3:-1], b""

    def reply(self, fields: list[str]) -> bytes:
        self._last_reply = self._signed(["R1", self._name, str(self._counter)] + fields)
        return self._last_reply

    def _signed(self, fields: list[str]) -> bytes:
        return frames.encode(fields + [frames.tag(self._key, fields)])


def _nonce() -> str:
    return frames.hex_text(os.urandom(NONCE_CHARS // 2))
