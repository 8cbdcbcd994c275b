"""Driving the guard over a recording, and going through a journal."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from doseguard.decision import Decision, Verdict
from doseguard.errors import InputError
from doseguard.event_json import parse_event
from doseguard.events import Event, Glucose, Tick
from doseguard.forecast import Bundle, load_bundle
from doseguard.guard import Guard
from doseguard.journal import JournalReader
from doseguard.monitors import Pack, load_pack
from doseguard.profile import Profile, profile_from_dict
from doseguard.progress import progress
from doseguard.recording import Recording, estimate_profile
from doseguard.rederive import Rederived, rederive
from doseguard_host.importers.journal import EventLog
from doseguard_host.metrics import glucose_metrics
from doseguard_host.replay.comparison import Comparison
from doseguard_host.replay.tally import Tally

_TICK = timedelta(minutes=20)
_MAX_TICKS = 500  # about a week
OnStep = Callable[[Event, Decision], None]


@dataclass(frozen=True)
class Replay:
    recording: Recording
    profile: Profile
    #: "given", "estimated" or "journal".
    profile_source: str
    tally: Tally
    comparison: Comparison | None = None

    def to_json(self) -> dict[str, Any]:
        readings = self.recording.readings
        glucose = glucose_metrics(readings.values, readings.time_s).to_json() if readings else None
        document = self.recording.summary() | self.tally.to_json()
        document |= {
            "glucose": glucose,
            "profile_source": self.profile_source,
            "profile": self.profile.to_dict() | {"mode": self.profile.mode},
        }
        return document | ({"comparison": self.comparison.to_json()} if self.comparison else {})


def replay_recording(
    recording: Recording,
    profile: Profile | None = None,
    bundle: Bundle | None = None,
    pack: Pack | None = None,
    on_step: OnStep | None = None,
) -> Replay:
    """Run the guard in shadow, whatever the profile's mode, as nothing recorded can be changed."""
    used = replace(profile or estimate_profile(recording), mode="shadow")
    guard = Guard(
        used, bundle or load_bundle(used.model.bundle), pack or load_pack(used.policy.pack)
    )
    tally = Tally()
    readings = progress(range(len(recording.readings)), "replaying readings")
    for event in _with_ticks(recording.events(used)):
        decision = guard.step(event)
        tally.add(event, decision)
        if on_step:
            on_step(event, decision)
        if isinstance(event, Glucose):
            next(readings)
    next(readings, None)  # clears the progress line
    return Replay(recording, used, "given" if profile else "estimated", tally)


def replay_journal(
    path: Path,
    profile: Profile | None = None,
    bundle: Bundle | None = None,
    pack: Pack | None = None,
    on_step: OnStep | None = None,
    *,
    verify: bool = False,
) -> Replay:
    """Score a journal's decisions as recorded or, with other settings, as they would have been."""
    what_if = any(setting is not None for setting in (profile, bundle, pack))
    comparison = Comparison(exact=not what_if) if what_if or verify else None
    tally, log = Tally(), EventLog()
    with JournalReader(path) as journal:
        used = profile or journal_profile(journal)
        steps = rederive(journal, profile, bundle, pack) if comparison else _as_recorded(journal)
        for step in progress(steps, "replaying records", journal.last_seq - journal.pruned_seq):
            shown = judged = Decision.from_json(step.recorded)
            log.add(step.seq, step.event, shown)
            if comparison:
                comparison.add(step, shown)
            if what_if and step.decision:
                judged, shown = step.decision, _beside_what_was_sent(step.decision, shown)
            tally.add(step.event, judged)
            if on_step:
                on_step(step.event, shown)
    recording = replace(
        log.recording(), name=path.stem, units=used.units, timezone=used.timezone.key
    )
    return Replay(recording, used, "given" if profile else "journal", tally, comparison)


def journal_profile(journal: JournalReader) -> Profile:
    """The profile that the journal begins with."""
    for record in journal.records(journal.pruned_seq):
        if (data := record.data)["kind"] == "setup":
            return profile_from_dict(data["profile"])
    raise InputError("the journal holds no profile: pass --profile", journal.path)


def _with_ticks(events: Iterable[Event]) -> Iterator[Event]:
    """A live guard keeps time through a gap, and so would not take it for a jump of the clock."""
    last: datetime | None = None
    for event in events:
        silence = event.t - (last or event.t)
        for step in range(1, min(-(-silence // _TICK), _MAX_TICKS)):
            yield Tick(event.t - silence + step * _TICK)
        last = event.t
        yield event


def _as_recorded(journal: JournalReader) -> Iterator[Rederived]:
    for record in journal.records(journal.pruned_seq):
        if (data := record.data)["kind"] == "step":
            yield Rederived(record.seq, parse_event(data["event"]), data["decision"], None, None)


def _beside_what_was_sent(new: Decision, recorded: Decision) -> Decision:
    """The recorded dose with the new forecast and alerts, and the new verdict as its `would`."""
    verdict = new.would or new
    would = Verdict(
        verdict.action, verdict.basal_u_per_h, verdict.minutes, verdict.bolus_u, verdict.reasons
    )
    return replace(recorded, alerts=new.alerts, forecast=new.forecast, would=would)
