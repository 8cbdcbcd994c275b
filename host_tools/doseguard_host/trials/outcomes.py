"""From traces to a trial's results: means by scenario and cohort, and paired differences."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from doseguard_host.metrics import Floats, glucose_metrics, hazards, onsets
from doseguard_host.sim.people import cohort_of
from doseguard_host.sim.person import STEPS_PER_DAY, STEPS_PER_HOUR
from doseguard_host.sim.trace import Trace
from doseguard_host.trials.intervals import mean_interval, removed_percent
from doseguard_host.trials.trial import Case, Trial

VERSION = 1
POOLED = "pooled"

Outcome = dict[str, float]
Outcomes = Mapping[Case, Mapping[str, Outcome]]


def outcome_of(trace: Trace) -> Outcome:
    """Scored on true glucose, over the whole run."""
    days = len(trace.true_mgdl) / STEPS_PER_DAY
    outcome = asdict(glucose_metrics(trace.true_mgdl))
    del outcome["covered_percent"]
    low, high = hazards(trace.true_mgdl)
    return outcome | {
        "low_hazards_per_day": len(onsets(low)) / days,
        "high_hazards_per_day": len(onsets(high)) / days,
        "lowest_mgdl": float(trace.true_mgdl.min()),
        "insulin_u_per_day": float(
            (trace.basal_u_per_h / STEPS_PER_HOUR + trace.bolus_u).sum() / days
        ),
        "fearing_low_percent": float(100 * (trace.fears_low > 0).mean()),
    }


def summarise(trial: Trial, outcomes: Outcomes) -> dict[str, Any]:
    """The results as JSON. They do not depend on the order in which runs finished."""
    cases = trial.cases()
    groups = [
        {"scenario": scenario, "cohort": cohort, **_compare(trial, group, outcomes)}
        for scenario, in_scenario in _split(cases, lambda case: case.scenario).items()
        for cohort, group in _split(in_scenario, lambda case: cohort_of(case.person)).items()
    ]
    runs = [
        {**case._asdict(), "arm": arm, **{name: round(x, 3) for name, x in outcome.items()}}
        for case in cases
        for arm, outcome in outcomes[case].items()
    ]
    return {"version": VERSION, "trial": asdict(trial), "groups": groups, "runs": runs}


def _split(cases: list[Case], label_of: Callable[[Case], str]) -> dict[str, list[Case]]:
    groups = defaultdict(list)
    for case in cases:
        groups[label_of(case)].append(case)
    return dict(groups) if len(groups) == 1 else {**groups, POOLED: cases}


def _compare(trial: Trial, cases: list[Case], outcomes: Outcomes) -> dict[str, Any]:
    # One person's runs are not independent of each other, so each person counts once.
    people = {case.person for case in cases}
    units = defaultdict(list)
    for case in cases:
        units[case.person if len(people) > 1 else case.seed].append(outcomes[case])

    def values(arm: str, name: str) -> Floats:
        return np.array([np.mean([each[arm][name] for each in unit]) for unit in units.values()])

    reference, names = trial.arms[0], list(outcomes[cases[0]][trial.arms[0]])
    arms: dict[str, dict[str, Any]] = {}
    for arm in trial.arms:
        arms[arm] = {"mean": {name: mean_interval(values(arm, name)).to_json() for name in names}}
        if arm != reference:
            arms[arm]["change"] = {
                name: mean_interval(values(arm, name) - values(reference, name)).to_json()
                for name in names
            }
            removed = removed_percent(*(values(a, "below_70_percent") for a in (reference, arm)))
            arms[arm]["below_70_removed_percent"] = removed and removed.to_json()
    return {"people": len(people), "runs": len(cases), "arms": arms}
