"""`doseguard_host.search`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from doseguard.basics.folders import make_folder
from doseguard.basics.progress import progress
from doseguard.errors import InputError, shown
from doseguard_host.cases.case import Case, Requirement
from doseguard_host.cases.judging import NEVER_WORSE, arms_read
from doseguard_host.cases.playing import check
from doseguard_host.searches.optimise import optimise
from doseguard_host.searches.result import SearchResult
from doseguard_host.searches.shrink import shrink
from doseguard_host.searches.space import Space
from doseguard_host.searches.tried import Tried
from doseguard_host.sim.controllers import candidates
from doseguard_host.sim.faults.kinds import select_kinds
from doseguard_host.sim.options import MAX_SEED
from doseguard_host.sim.people import select_people
from doseguard_host.sim.profiles import overrides_of
from doseguard_host.sim.registry import number_in, whole_in
from doseguard_host.trials.workers import Workers
from doseguard_models.document import Location

MAX_RUNS = 100_000
MAX_HOURS = 168
MAX_FAULTS = 10
MAX_FINDINGS = 100


def search(
    controllers: Any = "basal-bolus",
    require: str = NEVER_WORSE,
    *,
    arm: str = "protect",
    cohort: str | Iterable[str] = "all",
    runs: int = 200,
    hours: int = 16,
    faults: str | Iterable[str] = "sensor,pump,controller,person",
    max_faults: int = 2,
    settings_error: float = 1.3,
    scenario: str = "standard",
    findings: int = 3,
    seed: int = 0,
    sensor: str = "noisy",
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    timeout_s: float | None = None,
    out: Location | None = None,
) -> SearchResult:
    """Search people, meals, settings and timed faults for the run that breaks a requirement.

    require: a formula of the policy language, judged at the start of each run. By default, no low
        under 54 mg/dL may be more than 5 deeper than under the plain rule or with no guard.
    arm: what stands between controller and pump.
    runs, hours: how many cases to try, and how long each lasts.
    faults: the kinds or parts that may fail, such as "sensor,pump_blocked", or "all" or "none".
    max_faults: how many there may be in one run.
    settings_error: each therapy setting may ask for this many times too much or too little.
    scenario: what each case begins as. The search puts its own meals in place of the scenario's.
    findings: how many failures to shrink. Each has another person or controller.
    out: a folder that gets each finding as a case.

    The other arguments are those of `trial`.
    """
    if not isinstance(require, str):
        raise InputError(f"require must be a formula as text, not {shown(require)}")
    tested, people = tuple(candidates(controllers, timeout_s)), select_people(cohort)
    base = Case(
        title="",
        person=people[0],
        controller=tested[0],
        hours=whole_in(hours, 1, MAX_HOURS, "hours"),
        requirements=(Requirement("REQ-1", require),),
        arm=arm,
        sensor=sensor,
        scenario=scenario,
        settings=overrides_of(settings),
    )
    space = Space(
        base,
        tested,
        people,
        select_kinds(faults),
        whole_in(max_faults, 0, MAX_FAULTS, "max_faults"),
        number_in(settings_error, 1, 3, "settings_error"),
    )
    runs, seed = whole_in(runs, 1, MAX_RUNS, "runs"), whole_in(seed, 0, MAX_SEED, "seed")
    findings = whole_in(findings, 0, MAX_FINDINGS, "findings")
    for controller in tested:
        check(replace(base, controller=controller), *arms_read(base.requirements[0], base))
    if out is not None:
        make_folder(Path(out))
    with Workers.chosen(jobs, cluster, any(each.is_own for each in tested)).kept() as workers:
        tried = _in_order(progress(optimise(space, runs, seed, workers), "search", runs))
        worst = _worst_of_each(tried)[:findings]
        shrunk = _in_order(workers.map(shrink, worst, "shrinking", lambda found, _: found))
    result = SearchResult(tried, shrunk)
    if out is not None:
        result.save(out)
    return result


def _in_order(tried: Iterable[Tried]) -> list[Tried]:
    """The seed breaks ties, so that no race decides the order."""
    return sorted(tried, key=lambda each: (each.robustness, each.case.seed))


def _worst_of_each(tried: list[Tried]) -> list[Tried]:
    worst: dict[tuple[str, str], Tried] = {}
    for each in tried:
        if each.judged.verdict == "fail":
            worst.setdefault((each.case.person, each.case.controller.name), each)
    return list(worst.values())
