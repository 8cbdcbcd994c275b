"""A plain pump in memory. Like the gate it meters whole thousandths of a unit."""

import math
from datetime import datetime, timedelta

from doseguard.links.base import Rate
from doseguard.profile import Profile

HOUR_MS = 3_600_000
MINUTE_MS = 60_000


class MeteredPump:
    """It checks nothing, and gives a bolus at once. It counts volume, in units of U100."""

    def __init__(self, profile: Profile, start: datetime) -> None:
        self.now = start
        self.stopped_by_wearer = False
        self._profile = profile
        self._strength = profile.pump.insulin_u_per_ml / 100
        self._temporary_mu_per_h = self._left_ms = self._bolus_mu = self._owed = 0

    @property
    def scheduled_u_per_h(self) -> float:
        local = self.now.astimezone(self._profile.timezone)
        rate = self._profile.therapy.basal_u_per_h.at(local.hour * 60 + local.minute)
        return _mu(rate / self._strength) / 1000

    @property
    def temporary(self) -> Rate | None:
        if not self._left_ms:
            return None
        return Rate(self._temporary_mu_per_h / 1000, math.ceil(self._left_ms / MINUTE_MS))

    def set_rate(self, u_per_h: float, minutes: float) -> None:
        self._temporary_mu_per_h, self._left_ms = _mu(u_per_h), int(minutes) * MINUTE_MS

    def cancel_rate(self) -> None:
        self._left_ms = 0

    def give_bolus(self, bolus_u: float) -> None:
        self._bolus_mu += _mu(bolus_u)

    async def run(self, seconds: float) -> float:
        """Let time pass, and return the real units that went in."""
        remaining_ms = round(seconds * 1000)
        while remaining_ms:
            to_minute_ms = MINUTE_MS - self.now.second * 1000 - self.now.microsecond // 1000
            slice_ms = min(remaining_ms, to_minute_ms, self._left_ms or MINUTE_MS)
            rate = self._temporary_mu_per_h if self._left_ms else _mu(self.scheduled_u_per_h)
            self._owed += 0 if self.stopped_by_wearer else rate * slice_ms
            self._left_ms = max(0, self._left_ms - slice_ms)
            self.now += timedelta(milliseconds=slice_ms)
            remaining_ms -= slice_ms
        basal_mu, self._owed = divmod(self._owed, HOUR_MS)
        bolus_mu, self._bolus_mu = self._bolus_mu, 0
        return (basal_mu + bolus_mu) * (self._strength / 1000)


def _mu(units: float) -> int:
    return math.floor(units * 1000 + 1e-6)
