"""The device's loop watch, run over data that already exists."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

from doseguard.advice.loopwatch import Finding, LoopWatch
from doseguard.events import Glucose
from doseguard.guard.history import History
from doseguard.profile import Profile
from doseguard.recording import Recording
from doseguard_host.errorgrid.grid import SHIPPED_SPECIFICATION


@dataclass(frozen=True)
class Alert:
    """A finding from the reading at which it came on, or changed its cause, to its last."""

    start_s: float
    end_s: float
    finding: Finding


def new_watch(profile: Profile) -> LoopWatch:
    return LoopWatch(json.loads(SHIPPED_SPECIFICATION.read_bytes()), profile)


def findings(recording: Recording, profile: Profile) -> Iterator[tuple[float, Finding | None]]:
    """What stands at each reading, by the time of its event."""
    history, watch = History(profile), new_watch(profile)
    for event in recording.events(profile):
        history.observe(event)
        if isinstance(event, Glucose) and (view := history.view()):
            yield event.t.timestamp(), watch.observe(view)


def alerts(standing: Iterator[tuple[float, Finding | None]]) -> list[Alert]:
    found: list[Alert] = []
    last = None
    for time_s, finding in standing:
        if finding and last and finding.cause == last.cause:
            found[-1] = Alert(found[-1].start_s, time_s, found[-1].finding)
        elif finding:
            found.append(Alert(time_s, time_s, finding))
        last = finding
    return found
