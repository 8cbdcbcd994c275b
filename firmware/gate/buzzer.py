"""How loud the buzzer is, and its snooze button.

A press quiets what is sounding, and nothing else. The guard is told, and takes it from there.
"""

SNOOZE_MS = 600_000


class Buzzer:
    def __init__(self) -> None:
        self._asked = 0
        # The guard's alarm is quiet, and the gate's own up to this level.
        self._asked_is_quiet = False
        self._own_quiet = 0
        self._quiet_until_ms = 0
        self._untold = False
        self._was_down = True  # so that a button that is stuck at boot counts for nothing

    def level(self, own: int) -> int:
        return max(0 if self._asked_is_quiet else self._asked, own if own > self._own_quiet else 0)

    def ask(self, level: int) -> None:
        """The guard's word is about another alarm than any earlier press was."""
        self._asked = level
        self._asked_is_quiet = self._untold = False

    def watch(self, down: bool, own: int, clock_ms: int) -> None:
        if clock_ms >= self._quiet_until_ms:
            self._asked_is_quiet = self._untold = False
            self._own_quiet = 0
        self._own_quiet = min(self._own_quiet, own)
        if down and not self._was_down and self.level(own):
            self._asked_is_quiet = self._untold = self._asked > 0
            self._own_quiet = own
            self._quiet_until_ms = clock_ms + SNOOZE_MS
        self._was_down = down

    def take_press(self) -> bool:
        untold, self._untold = self._untold, False
        return untold
