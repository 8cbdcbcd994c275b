"""How often a link may try to connect. A storm of attempts can flatten a pump's battery."""

from collections.abc import Callable
from time import monotonic

from doseguard.links.memory import Memory

BURST = 8  # attempts that may follow each other closely
FIRST_WAIT_S = 0.25


class ConnectBudget:
    """A token bucket that is saved before each attempt, so that a crash loop cannot refill it.

    It runs on the monotonic clock, which all processes of one boot share. After a reboot that
    clock starts again, and the time between counts as none.
    """

    def __init__(
        self, memory: Memory, refill_s: float, clock_s: Callable[[], float] = monotonic
    ) -> None:
        self._refill_s = refill_s
        self._memory = memory
        self._clock_s = clock_s
        self._failures = 0
        saved = memory.get("budget")
        if not (isinstance(saved, list) and [type(part) for part in saved] == [float, float]):
            saved = [float(BURST), clock_s()]
        self._tokens: float = saved[0]
        self._counted_s: float = min(saved[1], clock_s())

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

    def _available(self) -> float:
        return min(
            float(BURST), self._tokens + (self._clock_s() - self._counted_s) / self._refill_s
        )

    def _keep(self, tokens: float) -> None:
        self._tokens, self._counted_s = tokens, float(self._clock_s())
        self._memory.set("budget", [self._tokens, self._counted_s])
