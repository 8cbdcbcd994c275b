"""Times guard steps on the machine at hand."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from doseguard.basics.progress import progress
from doseguard.cli.checks.workload import busy_days
from doseguard.decision import Decision
from doseguard.errors import on_os_error
from doseguard.events import Command, Delivered, Event, Glucose
from doseguard.forecast import load_bundle
from doseguard.guard import Guard
from doseguard.monitors import load_pack
from doseguard.profile import Profile
from doseguard.session import Session

WARM_UP_DAYS = 0.25  # until the history is full, a step does less


@dataclass(frozen=True)
class Sample:
    kind: str
    cpu_s: float
    wall_s: float
    forecast: bool


def time_guard(profile: Profile, days: float, folder: Path) -> dict[str, Any]:
    guard = Guard(profile, load_bundle(profile.model.bundle), load_pack(profile.policy.pack))
    steps = _time_steps(guard.step, profile, days, "guard")
    with on_os_error("cannot be written", folder):
        scratch = TemporaryDirectory(prefix="doseguard-bench-", dir=folder)
    with scratch, Session.open(profile, Path(scratch.name, "journal.db")) as session:
        journalled = _time_steps(session.handle, profile, days, "with the journal")
    by_kind = defaultdict(list)
    for sample in steps:
        by_kind[sample.kind].append(sample)
    return {
        "step": _summary(steps),
        "by_kind": {kind: _summary(samples) for kind, samples in sorted(by_kind.items())},
        "with_journal": _summary(journalled),
        "disk_wait": _spread(max(0.0, each.wall_s - each.cpu_s) for each in journalled),
        "share_with_forecast": round(sum(each.forecast for each in steps) / len(steps), 3),
    }


def _time_steps(
    step: Callable[[Event], Decision], profile: Profile, days: float, label: str
) -> list[Sample]:
    events = list(busy_days(profile, WARM_UP_DAYS + days))
    warm_up = sum(1 for _ in busy_days(profile, WARM_UP_DAYS))
    samples = []
    for index, event in enumerate(progress(events, label, len(events))):
        wall_s, cpu_s = time.perf_counter(), time.thread_time()
        decision = step(event)
        cpu_s, wall_s = time.thread_time() - cpu_s, time.perf_counter() - wall_s
        if index >= warm_up and isinstance(event, Glucose | Command):
            kind = "reading" if isinstance(event, Glucose) else _kind_of_proposal(decision)
            samples.append(Sample(kind, cpu_s, wall_s, decision.forecast is not None))
        if decision.minutes is not None:  # the pump confirms each rate
            rate = decision.basal_u_per_h
            step(Delivered(event.t, decision.id, basal_u_per_h=rate, minutes=decision.minutes))
    return samples


def _kind_of_proposal(decision: Decision) -> str:
    return (
        "proposal_passed" if (decision.would or decision).action == "pass" else "proposal_changed"
    )


def _summary(samples: Sequence[Sample]) -> dict[str, Any]:
    return {
        "count": len(samples),
        "cpu": _spread(each.cpu_s for each in samples),
        "wall": _spread(each.wall_s for each in samples),
    }


def _spread(seconds: Iterable[float]) -> dict[str, float]:
    median_ms, p99_ms = np.percentile(np.fromiter(seconds, float) * 1000, [50, 99])
    return {"median_ms": round(float(median_ms), 3), "p99_ms": round(float(p99_ms), 3)}
