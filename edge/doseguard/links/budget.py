"""How often a link may try to connect. A storm of attempts can flatten a pump's battery."""

import asyncio
from collections.abc import Callable
from time import monotonic

from doseguard.links.memory import Memory

BURST = 8  # attempts that may follow each other closely
FIRST_WAIT_S = 0.25
SAVES_PER_REFILL = 4


class ConnectBudget:
    """A token bucket that is saved before each attempt, so that a crash loop cannot refill it.

    It runs on the monotonic clock, which all processes of one boot share. After a reboot that
    clock starts again, and only the time that it shows is known to have passed.
    """

    def __init__(
        self, memory: Memory, refill_s: float, boot: str, clock_s: Callable[[], float] = monotonic
    ) -> None:
        self._refill_s = refill_s
        self._memory = memory
        self._boot, self._clock_s = boot, clock_s
        self._failures = 0
        self._tokens, self._counted_s = float(BURST), clock_s()
        match memory.get("budget"):
            case [float(tokens), float(counted_s), saved_boot]:
                self._tokens = tokens
                self._counted_s = min(counted_s, clock_s()) if saved_boot == boot else 0.0

    def wait_s(self) -> float:
        """Seconds to wait before the next attempt."""
        backoff_s = FIRST_WAIT_S * 2.0 ** min(self._failures - 1, 8) if self._failures else 0.0
        return max(min(backoff_s, self._refill_s), (1.0 - self._available()) * self._refill_s)

    def spend(self) -> None:
        """Call just before an attempt."""
        self._failures += 1
        self._keep(self._available() - 1.0)

    def worked(self) -> None:
        """The link has proved itself, so the next loss is retried at once."""
        self._failures = 0

    async def save_refill(self) -> None:
        """Run this while the link is up, or a power cut would forget the weeks that it was."""
        while self._tokens < BURST:
            await asyncio.sleep(self._refill_s / SAVES_PER_REFILL)
            self._keep(self._available())

    def _available(self) -> float:
        return min(
            float(BURST), self._tokens + (self._clock_s() - self._counted_s) / self._refill_s
        )

    def _keep(self, tokens: float) -> None:
        self._tokens, self._counted_s = tokens, float(self._clock_s())
        self._memory.set("budget", [self._tokens, self._counted_s, self._boot])
