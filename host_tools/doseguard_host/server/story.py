"""A person's days as a report plays them to a guard: each journal apart, and then the files."""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from doseguard.basics.units import HOUR_S
from doseguard.errors import InputError
from doseguard.events import Command, Delivered, Glucose, PenDose, Preview, Vital
from doseguard.journal import Record
from doseguard.profile import Profile, profile_from_dict
from doseguard.recording.clock import utc
from doseguard.session.rederive import Start, Step
from doseguard_host.account import Account
from doseguard_host.replay.gaps import with_ticks
from doseguard_host.server.store.digest import read_step
from doseguard_host.server.store.history import History

_COVERED_S = HOUR_S / 4


class Cue(NamedTuple):
    step: Step
    #: False for a step that only leads in, or that another run counts.
    counts: bool
    #: A bolus that nobody asked the guard for. Policies judge it, and the guard is left as it was.
    is_aside: bool = False


#: What one guard went through. It begins with a `Start`.
Run = list[Start | Cue]


def story(history: History, lead_in_s: float) -> list[Run]:
    whole = replace(history, start_s=history.start_s - lead_in_s)
    account = whole.account()
    profile = whole.profile(account)
    runs, covered, counted = [], set[float](), set[int]()
    for records in whole.journals():
        run = _of_journal(records, history, whole.start_s, counted)
        own = {cue.step.time_s // _COVERED_S for cue in run if isinstance(cue, Cue)}
        asides = _asides(account, profile, history, own - covered)
        covered |= own
        start = [] if run and isinstance(run[0], Start) else [Start(profile, {})]
        runs.append([*start, *_with_asides(run, deque(asides))])
    runs.append([Start(profile, {}), *_of_files(account, profile, history, lead_in_s, covered)])
    return [run for run in runs if any(isinstance(cue, Cue) and cue.counts for cue in run)]


def _of_journal(
    records: Iterable[Record], history: History, lead_in_start_s: float, counted: set[int]
) -> Run:
    """From the last setup before the lead-in, as only a setup holds the guard's state.

    A journal rebuilt after damage repeats records of the one before, and those count once.
    """
    run: Run = []
    own, has_begun, is_lost = set(), False, False
    for record in records:
        data = record.data
        if (step := read_step(data)) and not isinstance(step.event, Preview):
            own.add(key := hash(record.body))
            has_begun = has_begun or step.time_s >= lead_in_start_s
            del data["event"], data["decision"]  # the step has them, in far less memory
            step = step._replace(decision=replace(step.decision, forecast=None))  # never read
            run.append(Cue(step, history.holds(step.time_s) and key not in counted))
        elif data["kind"] == "setup" and isinstance(data.get("profile"), dict):
            with suppress(InputError):
                start = Start(profile_from_dict(data["profile"]), data, is_lost)
                run, is_lost = [*run, start] if has_begun else [start], False
        elif data.get("what") == "records_lost":
            is_lost = True
    counted |= own
    return run


def _asides(
    account: Account, profile: Profile, history: History, covered: set[float]
) -> Iterator[Cue]:
    """Boluses from the pump's own buttons, a pen or a file, while a guard was running."""
    for number, bolus in enumerate(account.boluses):
        if bolus.decided_s is None and bolus.time_s // _COVERED_S in covered:
            t = utc(bolus.time_s).astimezone(profile.timezone)
            step = Step.as_recorded(
                Command(t, f"recorded-{number}", bolus_u=bolus.units, manual=True)
            )
            yield Cue(step, history.holds(bolus.time_s), is_aside=True)


def _with_asides(run: Run, asides: deque[Cue]) -> Iterator[Start | Cue]:
    """Each comes before the guard is told of it, or it would be on board already."""
    for cue in run:
        while asides and isinstance(cue, Cue):
            ahead_s = cue.step.time_s - asides[0].step.time_s
            tells = isinstance(cue.step.event, PenDose | Delivered)
            if ahead_s < (0 if tells else 1):  # the account keeps whole seconds
                break
            yield asides.popleft()
        yield cue
    yield from asides


def _of_files(
    account: Account, profile: Profile, history: History, lead_in_s: float, covered: set[float]
) -> list[Cue]:
    """The account as one recording, where no journal has steps and for the lead-in to that."""
    cues, needed_from_s = [], float("inf")
    events = list(with_ticks(account.recording(history.person.timezone).events(profile)))
    for event in reversed(events):
        time_s = event.t.timestamp()
        counts = history.holds(time_s) and time_s // _COVERED_S not in covered
        if counts and isinstance(event, Glucose | Vital | Command):
            needed_from_s = time_s - lead_in_s
        if time_s >= needed_from_s:
            cues.append(Cue(Step.as_recorded(event), counts))
    return cues[::-1]
