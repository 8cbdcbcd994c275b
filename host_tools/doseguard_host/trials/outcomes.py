"""From traces to a trial's results: means by scenario and cohort, and paired differences."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from doseguard_host.metrics import Floats, GlucoseMetrics, glucose_metrics, hazards, onsets
from doseguard_host.sim.people import cohort_of
from doseguard_host.sim.person import STEPS_PER_DAY
from doseguard_host.sim.trace import Trace
from doseguard_host.trials.intervals import mean_interval, removed_percent
from doseguard_host.trials.trial import Finished, Run, Trial

VERSION = 1
POOLED = "pooled"

MEASURES = (
    *(field.name for field in fields(GlucoseMetrics) if field.name != "covered_percent"),
    "low_hazards_per_day",
    "high_hazards_per_day",
    "lowest_mgdl",
    "insulin_u_per_day",
    "fearing_low_percent",
)

Row = dict[str, Any]
Case = dict[str, Row]
"""By arm, the runs that have a controller, scenario, person and seed in common."""


def outcome_of(trace: Trace) -> dict[str, float]:
    """Scored on true glucose, over the whole run."""
    days = len(trace.true_mgdl) / STEPS_PER_DAY
    outcome = asdict(glucose_metrics(trace.true_mgdl))
    low, high = hazards(trace.true_mgdl)
    return outcome | {
        "low_hazards_per_day": len(onsets(low)) / days,
        "high_hazards_per_day": len(onsets(high)) / days,
        "lowest_mgdl": float(trace.true_mgdl.min()),
        "insulin_u_per_day": float(trace.insulin_u().sum() / days),
        "fearing_low_percent": float(100 * (trace.fears_low > 0).mean()),
    }


def run_row(run: Run, finished: Finished) -> Row:
    outcome = {} if finished.error else outcome_of(finished.trace)
    return (
        run._asdict() | {name: outcome.get(name) for name in MEASURES} | {"error": finished.error}
    )


def whole_cases(rows: Sequence[Row]) -> list[Case]:
    """Arms are paired, so a failed run takes its whole case out."""
    cases: dict[tuple[Any, ...], Case] = defaultdict(dict)
    for row in rows:
        cases[row["controller"], row["scenario"], row["person"], row["seed"]][row["arm"]] = row
    return [case for case in cases.values() if not any(row["error"] for row in case.values())]


def summarise(trial: Trial, rows: Sequence[Row]) -> dict[str, Any]:
    """The results as JSON."""
    whole = whole_cases(rows)

    def split(group: list[Case], label_of: Callable[[Row], str]) -> dict[str, list[Case]]:
        parts = defaultdict(list)
        for case in group:
            parts[label_of(case[trial.arms[0]])].append(case)
        return {**parts, POOLED: group} if len(parts) > 1 else parts

    groups = [
        {"controller": name, "scenario": scenario, "cohort": cohort, **_compare(trial.arms, group)}
        for name in trial.controllers
        for own in [[case for case in whole if case[trial.arms[0]]["controller"] == name]]
        for scenario, in_scenario in split(own, lambda row: row["scenario"]).items()
        for cohort, group in split(in_scenario, lambda row: cohort_of(row["person"])).items()
    ]
    runs = [{k: round(x, 3) if isinstance(x, float) else x for k, x in r.items()} for r in rows]
    return {"version": VERSION, "trial": trial.to_json(), "groups": groups, "runs": runs}


def _compare(arm_names: Sequence[str], cases: list[Case]) -> dict[str, Any]:
    # One person's runs are not independent of each other, so each person counts once.
    reference = arm_names[0]
    people = {case[reference]["person"] for case in cases}
    units = defaultdict(list)
    for case in cases:
        units[case[reference]["person" if len(people) > 1 else "seed"]].append(case)

    def values(arm: str, name: str) -> Floats:
        return np.array([sum(c[arm][name] for c in unit) / len(unit) for unit in units.values()])

    arms: dict[str, dict[str, Any]] = {}
    for arm in arm_names:
        arms[arm] = {"mean": {n: mean_interval(values(arm, n)).to_json() for n in MEASURES}}
        if arm != reference:
            arms[arm]["change"] = {
                name: mean_interval(values(arm, name) - values(reference, name)).to_json()
                for name in MEASURES
            }
            removed = removed_percent(*(values(a, "below_70_percent") for a in (reference, arm)))
            arms[arm]["below_70_removed_percent"] = removed and removed.to_json()
    return {"people": len(people), "runs": len(cases), "arms": arms}
