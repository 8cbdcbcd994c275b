"""Playing what happened to a guard again, under the settings of the time or under others.

A journal, a file and the host's store are each told as a script of starts and steps, and a `Player`
decides every step on the insulin that really went in before it. So no difference feeds on another.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from platform import machine
from typing import Any, NamedTuple

from doseguard import __version__
from doseguard.decision import Decision, Verdict
from doseguard.event_json import parse_event
from doseguard.events import Command, Event
from doseguard.guard import Guard
from doseguard.journal import JournalReader
from doseguard.profile import Profile, profile_from_dict
from doseguard.session.records import Setup, follow_parsed

_ADDED_LATER = {"change_mgdl", "cob_g", "received"}  # earlier releases did not record them


class Start(NamedTuple):
    """The settings from here on. `record` is a journal's, with the guard's state and model."""

    profile: Profile
    record: dict[str, Any]
    #: The steps before this one are lost, so only the record knows the state.
    follows_loss: bool = False


class Step(NamedTuple):
    """An event, and what was sent in answer."""

    event: Event
    decision: Decision
    #: The journal's record and its number. A file has neither.
    record: dict[str, Any] | None = None
    seq: int = 0
    #: Records since the last start are lost, so that it cannot be decided again.
    follows_loss: bool = False

    @staticmethod
    def as_recorded(event: Event) -> "Step":
        """Every dose in a file was given."""
        if isinstance(event, Command):
            return Step(event, Decision("pass", bolus_u=event.bolus_u or 0, t=event.t, id=event.id))
        return Step(event, Decision(t=event.t))

    @property
    def time_s(self) -> float:
        return self.decision.time.timestamp()

    @property
    def verdict(self) -> Verdict:
        """What the guard did, or in shadow what it would have done."""
        return self.decision.would or self.decision


def script_of(journal: JournalReader, after_seq: int = 0) -> Iterator[Start | Step]:
    is_lost, records = False, journal.records(after_seq)
    # A run of records goes through each stage together, which is a fifth faster than one by one.
    while run := [(record.seq, record.data) for record in islice(records, 128)]:
        steps = {seq: data for seq, data in run if data["kind"] == "step"}
        events = {seq: parse_event(data["event"], wearer=True) for seq, data in steps.items()}
        decisions = {seq: Decision.from_json(data["decision"]) for seq, data in steps.items()}
        for seq, data in run:
            if seq in steps:
                yield Step(events[seq], decisions[seq], data, seq, is_lost)
            elif data["kind"] == "setup":
                yield Start(profile_from_dict(data["profile"]), data, is_lost)
                is_lost = False
            elif data.get("what") == "records_lost":
                is_lost = True


@dataclass(frozen=True, slots=True)
class Rederived:
    step: Step
    #: None where it cannot be made again.
    decision: Decision | None
    #: The version of doseguard that decided. Another may have decided otherwise, and rightly.
    release: str = __version__
    #: The kind of processor that decided, if it is not this one's. TFLite's kernels for Arm and for
    #: x86 round an int8 activation differently now and then.
    other_processor: str | None = None

    @property
    def recorded(self) -> dict[str, Any]:
        return self.step.record["decision"] if self.step.record else self.step.decision.to_json()

    @property
    def by_this_release(self) -> bool:
        return self.release == __version__

    @property
    def same(self) -> bool:
        """Wording may change between releases, so only codes and values are compared."""
        if self.decision is None:
            return False
        made = self.decision.to_json()
        for key in _ADDED_LATER - self.recorded.keys():
            made.pop(key, None)
        keys = ("text", "forecast", "values") if self.other_processor else ("text",)
        return made == self.recorded or bool(_without(keys, made) == _without(keys, self.recorded))


@dataclass
class Player:
    setup_of: Callable[[Start], Setup]
    #: What a guard has learned under other settings is worth more than the recorded state.
    keeps_state: bool = True
    guard: Guard | None = None
    release: str = __version__
    other_processor: str | None = None

    @staticmethod
    def of_journal(journal: JournalReader, keeps_state: bool = False, **others: Any) -> "Player":
        """`others` take the place of the journal's own `profile`, `bundle` or `pack`."""
        return Player(
            lambda start: replace(Setup.from_json(start.record, journal), **others), keeps_state
        )

    def start(self, start: Start) -> None:
        state = start.record.get("state")
        if self.guard and self.keeps_state and not start.follows_loss:
            state = self.guard.state()
        self.guard = self.setup_of(start).guard(state)
        self.release = start.record.get("software", __version__)
        processor = start.record.get("processor")
        self.other_processor = None if processor == machine() else processor

    def play(self, step: Step) -> Rederived:
        if self.guard is None or step.follows_loss:
            return Rederived(step, None, self.release)
        made = follow_parsed(self.guard, step.record or {}, step.event, step.decision)
        return Rederived(step, made, self.release, self.other_processor)


def rederive(journal: JournalReader) -> Iterator[Rederived]:
    """Each of a journal's decisions, made again as it stands."""
    player = Player.of_journal(journal)
    for cue in script_of(journal):
        if isinstance(cue, Start):
            player.start(cue)
        else:
            yield player.play(cue)


def _without(keys: tuple[str, ...], value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without(keys, each) for key, each in value.items() if key not in keys}
    return [_without(keys, each) for each in value] if isinstance(value, list) else value
