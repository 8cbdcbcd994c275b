"""From files to results."""

import operator
import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from doseguard.errors import InputError, shown
from doseguard.profile import Profile
from doseguard.recording import ImportOptions, load_recording
from doseguard_host.sim.profiles import Override
from doseguard_host.sim.recorded import RecordedCourse, days_of, recorded_course
from doseguard_host.trials.realdays.arms import PLAIN_SUSPEND, RECORDED, make_arm
from doseguard_host.trials.realdays.loop import run_days
from doseguard_host.trials.realdays.measures import compare
from doseguard_host.trials.realdays.result import RecordedResult
from doseguard_host.trials.workers import Workers
from doseguard_models.days import STEPS_PER_DAY

VERSION = 1
DEFAULT_ARMS = ("protect@0", "protect@0.25", "protect", "protect@0.75", "protect@1", "defer")


def run_real_days(
    recordings: Any,
    arms: Iterable[str] = DEFAULT_ARMS,
    days: int = 7,
    overrides: tuple[Override, ...] = (),
    profile: Profile | None = None,
    options: ImportOptions | None = None,
    workers: Workers | None = None,
) -> RecordedResult:
    """`recorded` and `plain-suspend` are always among the arms."""
    arms, files = list(dict.fromkeys([RECORDED, PLAIN_SUSPEND, *arms])), files_by_person(recordings)
    people: dict[str, RecordedCourse] = {}
    notes: list[str] = []
    for paths in files:
        name = str(paths[0]) if paths[0].stem in people else paths[0].stem
        recording = load_recording(paths, options)
        whole, tables = days_of(recording, paths[0], profile)
        people[name] = recorded_course(whole[: days * STEPS_PER_DAY], tables)
        notes += [*map(str, recording.skipped), *(f"{name}: {note}" for note in recording.notes)]
        if np.isnan(people[name].recorded.basal_u_per_h).all():
            notes.append(f"{name} has no basal rates, so the schedule is taken as what was given.")
    if not people:
        raise InputError("name at least one recording")
    keys = [(name, arm) for name in people for arm in arms]
    for name, arm in keys[: len(arms)]:  # a mistake shows before the work
        make_arm(arm, people[name], overrides)
    tasks = [partial(run_days, people[name], arm, overrides) for name, arm in keys]
    runs = dict(zip(keys, (workers or Workers()).map(operator.call, tasks, "trial"), strict=True))
    results = {
        "version": VERSION,
        "trial": {"people": list(people), "arms": arms, "days": days, "overrides": overrides},
        "settings": "estimated" if profile is None else "profile",
        "notes": notes,
        **compare(runs),
    }
    return RecordedResult(results, runs, [path for paths in files for path in paths])


def files_by_person(recordings: Any) -> list[list[Path]]:
    """Each person is a path or a list of paths. A+B is two files, unless one has that name."""

    def paths(person: Any) -> list[Path]:
        if isinstance(person, str | os.PathLike):
            whole = Path(person)
            return [whole] if whole.exists() else list(map(Path, str(person).split("+")))
        if isinstance(person, bytes) or not (isinstance(person, list | tuple) and person):
            raise InputError(f"a recording is a path or a list of paths, not {shown(person)}")
        return [path for each in person for path in paths(each)]

    # A dict or a DataFrame would yield its keys.
    is_one = isinstance(recordings, str) or hasattr(recordings, "keys")
    is_one |= not isinstance(recordings, Iterable)
    return list(map(paths, [recordings] if is_one else recordings))
