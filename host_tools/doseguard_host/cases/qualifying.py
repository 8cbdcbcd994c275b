"""Runs several cases, in this process or on equipment."""

import sys
from collections.abc import Sequence
from dataclasses import replace

from doseguard_host.cases.case import Case
from doseguard_host.cases.judging import Outcome, judge
from doseguard_host.cases.playing import Played, profile_of
from doseguard_host.cases.record import Entry
from doseguard_host.rig.equipment import Equipment
from doseguard_host.rig.wired import timed
from doseguard_host.trials.workers import Workers


def qualify(names: Sequence[str], cases: Sequence[Case], workers: Workers) -> list[Entry]:
    """In the order given. A pump that does not connect is an InputError, before any dose."""
    tried: dict[Equipment, Equipment] = {}
    for case in cases:
        if case.equipment and case.equipment not in tried:
            tried[case.equipment] = timed(case.equipment, profile_of(case, case.arm, case.course()))
    cases = [replace(case, equipment=tried.get(case.equipment, case.equipment)) for case in cases]
    if real_h := sum(case.hours for case in cases if case.equipment.speed == 1):
        print(f"The equipment runs in real time, so this takes {real_h:g} h.", file=sys.stderr)
    if any(each.is_one_of_a_kind for each in tried.values()):
        workers = replace(workers, jobs=1, cluster=None)
    results = workers.map(
        _qualified, cases, "cases", lambda case, cause: (Outcome.lost(case, cause), {})
    )
    return [
        Entry(name, case, *each) for name, case, each in zip(names, cases, results, strict=True)
    ]


def _qualified(case: Case) -> tuple[Outcome, dict[str, Played]]:
    runs: dict[str, Played] = {}
    return judge(case, runs), runs
