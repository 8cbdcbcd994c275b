"""End-to-end protection: a CRC against corruption, and counters against loss and repeats.

Neither authenticates anything; that is the bond's job.
"""

from dataclasses import dataclass

from doseguard.links.ble.codecs.fields import GattDecodeError, u8, u16


def _table_entry(byte: int) -> int:
    for _ in range(8):
        byte = byte >> 1 ^ (0x8408 if byte & 1 else 0)
    return byte


_TABLE = [_table_entry(byte) for byte in range(256)]
CRC_UNSUPPORTED = b"\xff\xff"


def crc(data: bytes) -> int:
    """CRC-16/MCRF4XX. The specifications call it CCITT, but `binascii.crc_hqx` differs."""
    value = 0xFFFF
    for byte in data:
        value = value >> 8 ^ _TABLE[(value ^ byte) & 0xFF]
    return value


def add_crc(payload: bytes, e2e: bool) -> bytes:
    return payload + u16(crc(payload)) if e2e else payload


def strip_crc(data: bytes, e2e: bool) -> bytes:
    if not e2e:
        return data
    if len(data) < 2:
        raise GattDecodeError("length", "no room for the CRC")
    if crc(data):
        raise GattDecodeError("crc", "the CRC does not match the value")
    return data[:-2]


def seal(payload: bytes, counter: int | None) -> bytes:
    """Append the Insulin Delivery trailer; a counter of None means that the pump uses none."""
    return payload if counter is None else add_crc(payload + u8(counter), True)


def unseal(data: bytes, e2e: bool) -> tuple[bytes, int | None]:
    """Check the Insulin Delivery trailer's CRC, and split off its counter."""
    if not e2e:
        return data, None
    if len(data) < 3:
        raise GattDecodeError("length", "no room for the counter and CRC")
    body = strip_crc(data, True)
    return body[:-1], body[-1]


@dataclass
class Channel:
    """One characteristic's two counters, on one connection. They run from 1 to 255, then wrap."""

    e2e: bool
    _sent: int = 255
    _received: int = 255

    def next_counter(self) -> int | None:
        self._sent = self._sent % 255 + 1
        return self._sent if self.e2e else None

    def wrap(self, payload: bytes) -> bytes:
        return seal(payload, self.next_counter())

    def unwrap(self, data: bytes) -> bytes:
        payload, counter = unseal(data, self.e2e)
        if counter is not None:
            expected = self._received % 255 + 1
            if counter != expected:
                raise GattDecodeError("counter", f"{counter} came where {expected} was due")
            self._received = counter
        return payload
