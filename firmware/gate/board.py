"""All that the gate needs from its hardware. A new board is one subclass."""


class Board:
    def elapsed_ms(self) -> int:
        """Milliseconds since the last call."""
        raise NotImplementedError

    def receive(self) -> bytes:
        """What has arrived from the guard, without waiting."""
        raise NotImplementedError

    def send(self, data: bytes) -> None:
        raise NotImplementedError

    def step_motor(self, steps: int) -> None:
        """Push the plunger forwards, and return when it has moved."""
        raise NotImplementedError

    def set_buzzer(self, on: bool) -> None:
        raise NotImplementedError

    def stopped_by_wearer(self) -> bool:
        raise NotImplementedError

    def plunger_blocked(self) -> bool:
        """The end-of-travel or pressure switch has tripped."""
        raise NotImplementedError

    def snooze_pressed(self) -> bool:
        """The snooze button is down. A board need not have one."""
        return False

    def feed_watchdog(self) -> None:
        raise NotImplementedError
