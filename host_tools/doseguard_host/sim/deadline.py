"""A time limit on a call into somebody else's code."""

import faulthandler
import signal
import threading
from collections.abc import Callable
from time import monotonic
from typing import Any, TypeVar

Result = TypeVar("Result")

_GRACE_S = 5.0


class Overdue(BaseException):
    """Not an `Exception`, so that `except Exception` in the slow code does not swallow it."""


class _Watchdog:
    """Ends a process whose code ignores the interruption, as a loop inside a C library does."""

    enabled = False
    """Only in a worker process, which can be replaced."""
    _due_s = 0.0

    def wind(self, limit_s: float) -> None:
        # Winding starts a thread, which costs as much as several steps.
        if self.enabled and monotonic() >= self._due_s:
            self._due_s = monotonic() + 1
            faulthandler.dump_traceback_later(2 * limit_s + _GRACE_S, exit=True)

    def stop(self) -> None:
        self._due_s = 0.0
        faulthandler.cancel_dump_traceback_later()


watchdog = _Watchdog()


def can_interrupt() -> bool:
    return threading.current_thread() is threading.main_thread()


def within(limit_s: float, function: Callable[[], Result]) -> Result:
    """The function's result, or `Overdue`. Any other alarm of this process waits meanwhile."""
    if limit_s == float("inf") or not can_interrupt():
        return function()
    watchdog.wind(limit_s)
    handler = signal.signal(signal.SIGALRM, _interrupt)
    timer = signal.setitimer(signal.ITIMER_REAL, limit_s, limit_s)
    try:
        return function()
    finally:
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, handler)


def _interrupt(*_: Any) -> None:
    raise Overdue
