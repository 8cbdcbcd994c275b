"""Which doses may go in, and the motor that gives them.

Extra insulin is a bolus or a rate above the schedule, and must pass every check. A rate at or
below the schedule is always obeyed. Each order returns "ok" or the cause of its refusal.
"""

from gate.board import Board
from gate.doses import Dose
from gate.ledger import DAY_MS, HOUR_MS, Ledger
from gate.settings import MINUTE_MS, Settings

MAX_RAISED_MINUTES = 30
MAX_LOW_MINUTES = 120
FRESH_MS = 30_000  # an order held up for longer is no longer what the guard wants
STROKE_MS = 2000
CHECKPOINT_MS = 60_000


class Raised:
    """A running rate above the schedule. Its whole excess is charged when it starts."""

    def __init__(self, mu_per_h: int, excess_mu_per_h: int, dose: Dose) -> None:
        self.mu_per_h = mu_per_h
        self.excess_mu_per_h = excess_mu_per_h
        self.dose = dose


class Pump:
    def __init__(self, settings: Settings, ledger: Ledger, board: Board) -> None:
        self.settings = settings
        self.ledger = ledger
        self._board = board
        self.ms_of_day: int | None = None
        self.bolus: Dose | None = None
        self._bolus_left_mu = 0
        self._raised: Raised | None = None
        self._shared = 0, 0  # the newest record of a raised rate, and until when it takes more
        self._heard_ms = ledger.clock_ms
        self._checkpoint_ms = ledger.clock_ms
        self._basal_owed = 0  # mu times milliseconds per hour
        self._steps_owed = 0  # thousandths of a step
        # The time since the last checkpoint is lost. Resets must not stretch a suspension.
        if ledger.low_until_ms > ledger.clock_ms:
            ledger.low_until_ms = max(ledger.clock_ms, ledger.low_until_ms - CHECKPOINT_MS)
            ledger.save()

    def heard_guard(self) -> None:
        self._heard_ms = self.ledger.clock_ms

    def guard_is_silent(self) -> bool:
        return self.ledger.clock_ms - self._heard_ms >= self.settings.heartbeat_ms

    def scheduled_mu_per_h(self, ahead_ms: int = 0) -> int:
        ms_of_day = None if self.ms_of_day is None else self.ms_of_day + ahead_ms
        return self.settings.scheduled_mu_per_h(ms_of_day)

    def temporary(self) -> tuple[int, int] | None:
        """The temporary rate and when it ends."""
        if self._raised:
            return self._raised.mu_per_h, self._raised.dose.end_ms
        if self.ledger.low_until_ms > self.ledger.clock_ms:
            return self.ledger.low_mu_per_h, self.ledger.low_until_ms
        return None

    def fault(self) -> str:
        if self._board.plunger_blocked():
            return "blocked"
        if not self.ledger.writable:
            return "storage"
        return "ledger_damaged" if self.ledger.locked_until_ms > self.ledger.clock_ms else ""

    def give_bolus(self, key: str, seen_ms: int, mu: int) -> str:
        if self.ledger.doses.find(key):
            return "repeated"
        if not 0 < mu <= self.settings.max_bolus_mu:
            return "bolus_limit"
        refusal = "busy" if self.bolus else self._refuse_extra(seen_ms, mu)
        if refusal:
            return refusal
        self.bolus = self.ledger.add(key, self.ledger.clock_ms, 0)
        if not self.bolus:
            return "storage"
        self._bolus_left_mu = mu
        return "ok"

    def set_rate(self, key: str, seen_ms: int, mu_per_h: int, minutes: int) -> str:
        """Zero minutes go back to the schedule."""
        raised = self._raised
        if raised and minutes and (raised.dose.key, raised.mu_per_h) == (key, mu_per_h):
            return "ok"
        # Whatever the answer, the guard no longer wants the raised rate that is running.
        self._end_raised()
        if minutes and mu_per_h > self.scheduled_mu_per_h():
            return self._raise_rate(key, seen_ms, mu_per_h, minutes)
        self.ledger.low_mu_per_h = mu_per_h
        self.ledger.low_until_ms = self.ledger.clock_ms + min(minutes, MAX_LOW_MINUTES) * MINUTE_MS
        self.ledger.save()
        return "ok"

    def run(self, elapsed_ms: int) -> None:
        """Let time pass: end what must end, and move the motor."""
        self._end_what_must_end()
        while elapsed_ms > 0:
            slice_ms = min(elapsed_ms, self._steady_ms())
            self._run_basal(slice_ms)
            self.ledger.clock_ms += slice_ms
            if self.ms_of_day is not None:
                self.ms_of_day += slice_ms
            elapsed_ms -= slice_ms
            self._run_bolus()
            self._end_what_must_end()
        if self.ledger.clock_ms - self._checkpoint_ms >= CHECKPOINT_MS:
            self._checkpoint_ms = self.ledger.clock_ms
            self.ledger.save()

    def _raise_rate(self, key: str, seen_ms: int, mu_per_h: int, minutes: int) -> str:
        if self.ledger.doses.find(key):
            return "repeated"
        if mu_per_h > self.settings.max_rate_mu_per_h:
            return "rate_limit"
        minutes = min(minutes, MAX_RAISED_MINUTES)
        lowest = min(self.scheduled_mu_per_h(ahead * MINUTE_MS) for ahead in range(minutes + 1))
        excess_mu = -((lowest - mu_per_h) * minutes // 60)  # rounded up
        refusal = self._refuse_extra(seen_ms, excess_mu)
        if refusal:
            return refusal
        dose = self._charge(key, self.ledger.clock_ms + minutes * MINUTE_MS, excess_mu)
        if not dose:
            return "storage"
        self._raised = Raised(mu_per_h, mu_per_h - lowest, dose)
        self._end_low()
        return "ok"

    def _charge(self, key: str, end_ms: int, mu: int) -> Dose | None:
        """In a crowded ledger, half an hour's raised rates share a record, to spare room."""
        serial, until_ms = self._shared
        earlier = self.ledger.doses.get(serial)
        if earlier and self.ledger.clock_ms < until_ms and self.ledger.is_crowded():
            merged = Dose(serial, key, end_ms, earlier.mu + mu)
            return merged if self.ledger.save(merged) else None
        dose = self.ledger.add(key, end_ms, mu)
        if dose:
            self._shared = dose.serial, self.ledger.clock_ms + MAX_RAISED_MINUTES * MINUTE_MS
        return dose

    def _refuse_extra(self, seen_ms: int, mu: int) -> str:
        if self._board.stopped_by_wearer():
            return "stopped"
        if self.fault():
            return self.fault()
        if not 0 <= self.ledger.clock_ms - seen_ms <= FRESH_MS:
            return "stale"
        mu += self._bolus_left_mu
        if self.ledger.total_mu(HOUR_MS) + mu > self.settings.max_hour_mu:
            return "hour_limit"
        if self.ledger.total_mu(DAY_MS) + mu > self.settings.max_day_mu:
            return "day_limit"
        return "ledger_full" if self.ledger.is_full() else ""

    def _halted(self) -> bool:
        return self._board.stopped_by_wearer() or self._board.plunger_blocked()

    def _end_what_must_end(self) -> None:
        if self._halted():
            self._end_bolus()
            self._end_raised()
        temporary = self.temporary()
        if not temporary:
            return
        above_schedule = temporary[0] > self.scheduled_mu_per_h()
        if not self._raised:
            if above_schedule:  # the schedule has dropped below what was a low rate
                self._end_low()
        elif temporary[1] <= self.ledger.clock_ms or (above_schedule and self.guard_is_silent()):
            self._end_raised()

    def _steady_ms(self) -> int:
        """How long the rate is sure to stay as it is. The schedule changes on whole minutes."""
        ends_ms = [self._heard_ms + self.settings.heartbeat_ms]
        temporary = self.temporary()
        if temporary:
            ends_ms.append(temporary[1])
        now_ms = self.ledger.clock_ms
        ends_ms.append(now_ms + MINUTE_MS - (self.ms_of_day or 0) % MINUTE_MS)
        return min(end_ms - now_ms for end_ms in ends_ms if end_ms > now_ms)

    def _run_basal(self, slice_ms: int) -> None:
        if self._halted():
            return
        temporary = self.temporary()
        mu_per_h = temporary[0] if temporary else self.scheduled_mu_per_h()
        mu, self._basal_owed = divmod(self._basal_owed + mu_per_h * slice_ms, HOUR_MS)
        self._push(mu)

    def _run_bolus(self) -> None:
        if not self.bolus:
            return
        strokes = (self.ledger.clock_ms - self.bolus.end_ms) // STROKE_MS
        mu = min(strokes * self.settings.stroke_mu, self._bolus_left_mu)
        if not mu:
            return
        self.bolus.mu += mu
        self.bolus.end_ms = self.ledger.clock_ms
        self._bolus_left_mu -= mu
        recorded = self.ledger.save(self.bolus)
        if recorded:
            self._push(mu)
        if not (recorded and self._bolus_left_mu):
            self._end_bolus()

    def _push(self, mu: int) -> None:
        steps, self._steps_owed = divmod(self._steps_owed + mu * self.settings.steps_per_u, 1000)
        if steps:
            self._board.step_motor(steps)

    def _end_bolus(self) -> None:
        self.bolus = None
        self._bolus_left_mu = 0

    def _end_raised(self) -> None:
        """End the raised rate, and take back the charge for the time that it did not run."""
        if not self._raised:
            return
        dose = self._raised.dose
        dose.mu -= self._raised.excess_mu_per_h * (dose.end_ms - self.ledger.clock_ms) // HOUR_MS
        dose.end_ms = self.ledger.clock_ms
        self._raised = None
        self.ledger.save(dose)

    def _end_low(self) -> None:
        if self.ledger.low_until_ms > self.ledger.clock_ms:
            self.ledger.low_until_ms = self.ledger.clock_ms
            self.ledger.save()
