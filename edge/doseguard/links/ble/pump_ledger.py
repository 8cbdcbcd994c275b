"""Reads a pump's history against the boluses that the guard sent.

Set Bolus carries no command id, and the pump forgets its counters on reconnecting. So each
attempt is written down before it is sent, with the place in the history where it would appear.
"""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from datetime import datetime, timedelta
from itertools import zip_longest
from typing import Any, Self

from doseguard.events import Delivered, Fault
from doseguard.links.ble.codecs import pump_history as history
from doseguard.links.ble.codecs.pump_doses import Activation, Context, RateType
from doseguard.links.ble.codecs.pump_history import EventType, HistoryRecord

ATTEMPTS_KEPT = 32
INSULIN_LASTS_S = 12 * 3600.0
CLOCK_ERROR_ALLOWED_S = 120.0
_RATES = (EventType.RATE_STARTED, EventType.RATE_CHANGED, EventType.RATE_ENDED)
_DOSES = (*_RATES[:2], EventType.BOLUS_PROGRAMMED, EventType.BOLUS_DELIVERED)
_HAS_SEQUEL = (EventType.BOLUS_PROGRAMMED, EventType.RATE_STARTED, EventType.RATE_CHANGED)


@dataclass
class Attempt:
    bolus_u: float
    #: The pump's number for it, from its reply or its history.
    bolus_id: int | None = None
    #: What went in, once that is known.
    delivered_u: float | None = None
    #: The history has had a hole since, so that finding nothing in it proves nothing.
    unprovable: bool = False


@dataclass
class Ledger:
    #: When this ledger began. It knows nothing of earlier attempts.
    since_s: float
    #: The newest record read, in hex. The next download must begin with it.
    newest: str | None = None
    #: The time from which offsets count, on the pump's clock.
    reference_s: float | None = None
    #: When the history was last read to its end. Whatever is new happened after that.
    read_s: float | None = None
    attempts: dict[str, Attempt] = field(default_factory=dict)
    #: Boluses that were programmed and have not ended: pump's number -> (record id, start).
    running: dict[str, tuple[str, float]] = field(default_factory=dict)

    @classmethod
    def resume(cls, saved: Any, now: datetime) -> Self:
        try:
            attempts = {key: Attempt(**fields) for key, fields in saved["attempts"].items()}
            return cls(**saved | {"attempts": attempts})
        except (TypeError, KeyError, AttributeError):
            return cls(now.timestamp())

    def saved(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def newest_record(self) -> HistoryRecord | None:
        if self.newest is None:
            return None
        return HistoryRecord.decode_leniently(bytes.fromhex(self.newest), False)

    @property
    def first_wanted(self) -> int:
        return self.newest_record.sequence if self.newest_record else 0

    def begin(self, order_id: str, bolus_u: float) -> Attempt:
        """Call with the history read to its end, so that only later records can match."""
        settled = [key for key, each in self.attempts.items() if each.delivered_u is not None]
        for key in settled[:-ATTEMPTS_KEPT]:
            del self.attempts[key]
        return self.attempts.setdefault(order_id, Attempt(bolus_u))

    def continues(self, records: Sequence[HistoryRecord]) -> bool:
        """Whether a whole download from `first_wanted` is of the history that was read before."""
        known = self.newest_record
        return known is None or (
            bool(records) and (records[0] == known or records[0].sequence > known.sequence)
        )

    def start_over(self) -> None:
        """The pump lost its history, and numbers its records afresh."""
        self.newest = self.reference_s = None
        self.running.clear()
        self._lose_proof()

    def read(self, records: Sequence[HistoryRecord], now: datetime) -> Iterator[Delivered | Fault]:
        """Take in a download, and yield what the guard did not order itself."""
        known = self.newest_record
        last = -1 if known is None else known.sequence
        fresh = [record for record in records if record.sequence > last]
        clock = _Clock(now, self.read_s, self._pump_times_s(fresh))
        own_rate = None
        for record, sequel in zip_longest(fresh, fresh[1:]):
            unread = isinstance(record.detail, history.Unreadable) and record.event in _DOSES
            unread |= record.event == EventType.DATA_CORRUPTION
            if unread or 0 <= last < record.sequence - 1:
                self._lose_proof()
            last, at = record.sequence, clock.time_of(record)
            undated = at is None and record.event in _DOSES
            hidden = (unread and not self._ends_known_bolus(record)) or _hides_rate(record, sequel)
            if (hidden or undated) and not clock.is_spent(record):
                text = f"Record {last} of the pump's history cannot be read, and may hold insulin."
                yield Fault(now, "iob_unknown", text=text)
            if isinstance(record.detail, history.BolusAmount):
                yield from self._bolus(record, record.detail, sequel, at, now)
            elif record.event in _RATES:
                yield from _finished_rate(own_rate, at, now)
                own_rate = _wearers_rate(record, sequel, at)
            self.newest = record.encode(False).hex()

    def _pump_times_s(self, records: Sequence[HistoryRecord]) -> dict[int, float]:
        times_s = {}
        for record in records:
            if isinstance(record.detail, history.ReferenceTime | history.BaseTime):
                moment = record.detail.moment()
                self.reference_s = moment.timestamp() if moment else None
                if self.reference_s is not None:
                    times_s[record.sequence] = self.reference_s
            elif record.event in (EventType.REFERENCE_TIME, EventType.REFERENCE_TIME_WITH_OFFSET):
                self.reference_s = None
            elif self.reference_s is not None:
                times_s[record.sequence] = self.reference_s + record.offset_s
        return times_s

    def _bolus(
        self,
        record: HistoryRecord,
        amount: history.BolusAmount,
        sequel: HistoryRecord | None,
        at: datetime | None,
        now: datetime,
    ) -> Iterator[Delivered]:
        final, key = record.event == EventType.BOLUS_DELIVERED, str(amount.bolus_id)
        pump_id = f"{amount.bolus_id}/{record.sequence}"
        if attempt := self._attempt_for(amount, None if final else sequel, final):
            attempt.bolus_id = amount.bolus_id
            attempt.delivered_u = amount.bolus.total_u if final else None
            return
        if final and key in self.running:
            pump_id, started_s = self.running.pop(key)
            # An extended bolus went in until now. Dating it by its end keeps it on board longer.
            if not amount.bolus.extended_u:
                at = datetime.fromtimestamp(started_s, now.tzinfo)
        if at is not None:
            if not final:
                self.running[key] = (pump_id, at.timestamp())
            yield Delivered(now, pump_id=pump_id, bolus_u=amount.bolus.total_u, at=at, final=final)

    def _attempt_for(
        self, amount: history.BolusAmount, sequel: HistoryRecord | None, final: bool
    ) -> Attempt | None:
        waiting = [each for each in self.attempts.values() if each.delivered_u is None]
        for attempt in waiting:
            if attempt.bolus_id == amount.bolus_id:
                return attempt
        origin = sequel.detail if sequel else None
        activation = origin.extras.activation if isinstance(origin, history.BolusOrigin) else None
        if final or activation not in (None, Activation.UNDETERMINED, Activation.COMMANDED):
            return None
        # If the wearer gave the same amount just then, the two swap names and the total holds.
        unnamed = (each for each in waiting if each.bolus_id is None)
        return next((each for each in unnamed if each.bolus_u == amount.bolus.total_u), None)

    def _ends_known_bolus(self, record: HistoryRecord) -> bool:
        """Such a bolus already counts for all that was programmed."""
        bolus_id = int.from_bytes(record.detail.pack()[:2], "little")
        ours = (each.bolus_id for each in self.attempts.values() if each.delivered_u is None)
        known = str(bolus_id) in self.running or bolus_id in ours
        return known and record.event == EventType.BOLUS_DELIVERED

    def _lose_proof(self) -> None:
        for attempt in self.attempts.values():
            attempt.unprovable |= attempt.delivered_u is None


def unbroken_start(records: Sequence[HistoryRecord], first: int | None) -> list[HistoryRecord]:
    """The part of an interrupted download that is safe to read: no gap, and no half event."""
    start: list[HistoryRecord] = []
    for record in records:
        expected = start[-1].sequence + 1 if start else first
        if expected not in (None, record.sequence):
            break
        start.append(record)
    return start[:-1] if start and start[-1].event in _HAS_SEQUEL else start


class _Clock:
    """Places the pump's times on the guard's clock. In doubt, insulin was given just now."""

    def __init__(self, now: datetime, read_s: float | None, times_s: dict[int, float]) -> None:
        self._now = now
        self._read_s = read_s
        self._times_s = times_s
        self._ahead_s = max(0.0, max(times_s.values(), default=0.0) - now.timestamp())
        spent_s = now.timestamp() + self._ahead_s - INSULIN_LASTS_S
        self._last_spent = max(
            (seq for seq, at_s in times_s.items() if at_s <= spent_s), default=-1
        )

    def is_spent(self, record: HistoryRecord) -> bool:
        """Whether, in the first download, it is no newer than a record too old to matter."""
        return self._read_s is None and record.sequence <= self._last_spent

    def time_of(self, record: HistoryRecord) -> datetime | None:
        """None for a record of the first download that is too old, or undated, to matter."""
        time_s = self._times_s.get(record.sequence, float("-inf")) - self._ahead_s
        age_s = self._now.timestamp() - time_s
        if self._read_s is None:
            return self._now - timedelta(seconds=age_s) if age_s < INSULIN_LASTS_S else None
        if time_s < self._read_s - CLOCK_ERROR_ALLOWED_S:
            return self._now
        return self._now - timedelta(seconds=age_s)


def _hides_rate(record: HistoryRecord, sequel: HistoryRecord | None) -> bool:
    """Whether a rate was raised by a factor, and the record that gives it in U/h is unreadable."""
    if not isinstance(record.detail, history.RateSet) or sequel is None:
        return False
    rate = record.detail.rate
    raised = rate.type is not RateType.ABSOLUTE and rate.value > 1
    return raised and isinstance(sequel.detail, history.Unreadable)


def _wearers_rate(
    record: HistoryRecord, sequel: HistoryRecord | None, at: datetime | None
) -> Delivered | None:
    change = sequel.detail if sequel else None
    if not isinstance(record.detail, history.RateSet) or at is None:
        return None
    rate = record.detail.rate
    if isinstance(change, history.BasalChange) and change.context not in (None, Context.CONTROLLER):
        u_per_h = rate.value if rate.type is RateType.ABSOLUTE else change.new_u_per_h
    elif isinstance(change, history.Unreadable) and rate.type is RateType.ABSOLUTE and rate.value:
        u_per_h = rate.value  # whoever set it, it ran
    else:
        return None
    return Delivered(at, pump_id=f"rate/{record.sequence}", basal_u_per_h=u_per_h, at=at)


def _finished_rate(
    started: Delivered | None, ended: datetime | None, now: datetime
) -> Iterator[Delivered]:
    """A rate of the wearer's that came and went between two looks at the pump's status."""
    if started and started.at and ended and ended > started.at:
        minutes = (ended - started.at).total_seconds() / 60
        yield Delivered(
            now, None, started.pump_id, None, started.basal_u_per_h, minutes, started.at
        )
