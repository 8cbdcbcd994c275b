"""`doseguard_host.trial`."""

import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from doseguard.basics.folders import make_folder
from doseguard.errors import InputError
from doseguard.profile import load_profile
from doseguard.recording import ImportOptions
from doseguard_host.sim.controllers import candidates
from doseguard_host.sim.options import MAX_DAYS, MAX_SEED
from doseguard_host.sim.own_scenario import Scenario
from doseguard_host.sim.people import select_people
from doseguard_host.sim.person import STEPS_PER_DAY, STEPS_PER_HOUR
from doseguard_host.sim.profiles import overrides_of
from doseguard_host.sim.registry import listed, whole_in
from doseguard_host.sim.scenarios import scenarios_of
from doseguard_host.trials.outcomes import run_row
from doseguard_host.trials.realdays import trial as realdays
from doseguard_host.trials.realdays.result import RecordedResult
from doseguard_host.trials.result import TrialResult, write_run
from doseguard_host.trials.trial import Trial
from doseguard_host.trials.workers import Workers
from doseguard_models.document import Location

DEFAULT_ARMS = "unguarded,plain-rule,protect,adaptive"
MAX_SEEDS = 1000


class FailedRuns(UserWarning):
    """Some runs failed. The others are in the result."""


def trial(
    controllers: Any = "basal-bolus",
    *,
    arms: str | Iterable[str] | None = None,
    cohort: str | Iterable[str] = "all",
    days: int = 7,
    seed: int = 0,
    seeds: int = 1,
    scenario: Any = "published",
    meals: Any = None,
    sensor: str = "noisy",
    settings: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    timeout_s: float | None = None,
    out: Location | None = None,
    keep_steps: bool = True,
    recordings: Any = None,
    profile: Location | None = None,
    import_options: ImportOptions | None = None,
) -> TrialResult | RecordedResult:
    """Run the same simulated people, meals and sensor noise under each controller and arm.

    controllers: one, a list, or a dict by name. Each is a built-in's name, "exec:COMMAND", a class
        with `step(seen)` or simglucose's `policy`, a function that makes one, an instance, or a
        plain function of `seen`.
    arms: what stands between controller and pump. The others are compared with the first.
    cohort: cohorts or people, such as "adults" or ["adult-01", "child-03"].
    seed, seeds: the first seed, and how many.
    scenario: built-in names, a `Scenario`, or a dict of either by name.
    meals: in place of random ones, as in [("07:30", 45), ("19:00", 70)]; see `Scenario`.
    settings: changes to the guard's profile, as in {"limits.max_iob_u": 6}.
    jobs: processes, by default one for each core. With 1, everything runs in this one.
    cluster: the address of a Dask scheduler to use instead. Its workers need the same files, and
        cannot interrupt an object that hangs.
    timeout_s: how long a controller may take for a step: 10 for an object, 60 for a program.
    out: a folder that gets each run's steps as a CSV. A failed run's end where it failed.
    keep_steps: False saves memory; steps are then simulated again when they are needed.
    recordings: real people's files, in place of simulated people. Each person is a path or a list
        of paths. Their recorded doses are the proposals, so there is no controller.
    profile, import_options: for recordings. With no profile, the settings are estimated.
    """
    days = whole_in(days, 1, MAX_DAYS, "days")
    if recordings is not None:
        given = controllers, cohort, seed, seeds, scenario, meals, sensor
        if given != ("basal-bolus", "all", 0, 1, "published", None, "noisy"):
            raise InputError(
                "recordings bring their own people, meals and doses: "
                "give no controller, cohort, seed, scenario, meal or sensor"
            )
        recorded = realdays.run_real_days(
            recordings,
            realdays.DEFAULT_ARMS if arms is None else listed(arms, "arms"),
            days,
            overrides_of(settings),
            None if profile is None else load_profile(Path(profile)),
            import_options,
            Workers.chosen(jobs, cluster, own_code=False),
        )
        if out is not None:
            recorded.save_steps(out)
        return recorded
    if profile is not None:
        raise InputError("a profile is for recordings; for simulated people, change settings")
    first_seed = whole_in(seed, 0, MAX_SEED, "seed")
    design = Trial(
        {each.name: each for each in candidates(controllers, timeout_s)},
        scenarios_of(scenario, meals),
        select_people(cohort),
        tuple(range(first_seed, first_seed + whole_in(seeds, 1, MAX_SEEDS, "seeds"))),
        listed(DEFAULT_ARMS if arms is None else arms, "arms"),
        days,
        sensor,
        overrides_of(settings),
    )
    design.check()
    workers = Workers.chosen(jobs, cluster, any(c.is_own for c in design.controllers.values()))
    for each in design.scenarios.values():
        warn_of_late_meals(each, days * STEPS_PER_DAY)
    if out is not None:
        make_folder(Path(out))
    rows, kept = {}, {}
    for run, finished in design.run(workers):
        rows[run] = run_row(run, finished)
        if keep_steps or finished.error:
            kept[run] = finished
        if out is not None:
            write_run(Path(out), design, run, finished)
    result = TrialResult(design, [rows[run] for run in design.runs()], kept)
    if result.failures:
        warnings.warn(result.failures, FailedRuns, stacklevel=2)
    return result


def warn_of_late_meals(scenario: Scenario, steps: int) -> None:
    if late := [meal.step for meal in scenario.own_meals(1) or () if meal.step >= steps]:
        warnings.warn(
            f"the meal at hour {min(late) / STEPS_PER_HOUR:g} is never eaten, "
            f"as a run lasts {steps / STEPS_PER_HOUR:g} hours",
            stacklevel=3,
        )
