"""The newest doses, in flat arrays that are made once. Objects would fill a small board's heap."""

from array import array

CAPACITY = 720  # a day of boluses and raised rates, each every five minutes, with room to spare
KEY_CHARS = 17


class Dose:
    """A bolus, or the part of a raised rate that lies above the schedule."""

    def __init__(self, serial: int, key: str, end_ms: int, mu: int) -> None:
        self.serial = serial
        self.key = key
        self.end_ms = end_ms
        self.mu = mu


class Doses:
    """Serial numbers count from 1, and each dose takes the place of the one CAPACITY before it."""

    def __init__(self) -> None:
        self.newest = 0
        self._serials = array("q", bytes(8 * CAPACITY))
        self._ends_ms = array("q", bytes(8 * CAPACITY))
        self._mu = array("q", bytes(8 * CAPACITY))
        # A comma before each key, since no key holds one: a search then finds only whole keys.
        self._keys = bytearray(b"," * (KEY_CHARS + 1) * CAPACITY)

    def serials(self) -> range:
        return range(max(1, self.newest - CAPACITY + 1), self.newest + 1)

    def get(self, serial: int) -> Dose | None:
        slot = serial % CAPACITY
        if serial < 1 or self._serials[slot] != serial:
            return None
        start = slot * (KEY_CHARS + 1) + 1
        key = self._keys[start : start + KEY_CHARS].decode()
        return Dose(serial, key, self._ends_ms[slot], self._mu[slot])

    def put(self, dose: Dose) -> None:
        slot = dose.serial % CAPACITY
        start = slot * (KEY_CHARS + 1) + 1
        self._keys[start : start + KEY_CHARS] = dose.key.encode()
        self._serials[slot], self._ends_ms[slot], self._mu[slot] = dose.serial, dose.end_ms, dose.mu
        self.newest = max(self.newest, dose.serial)

    def find(self, key: str) -> Dose | None:
        place = self._keys.find(b"," + key.encode())
        return None if place < 0 else self.get(self._serials[place // (KEY_CHARS + 1)])

    def total_mu(self, after_ms: int) -> int:
        return sum(self._mu[slot] for slot in range(CAPACITY) if self._ends_ms[slot] > after_ms)
