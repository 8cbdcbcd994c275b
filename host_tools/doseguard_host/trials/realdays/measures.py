"""A run's measures, and their means over people."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from doseguard.basics.units import HIGH_MGDL, LOW_MGDL, URGENT_LOW_MGDL
from doseguard_host.sim.person import STEP_MIN, STEPS_PER_DAY, STEPS_PER_HOUR
from doseguard_host.trials.realdays.arms import PLAIN_SUSPEND, RECORDED
from doseguard_host.trials.realdays.loop import Run

CUT_BELOW = 0.95
LOW_FOLLOWS_STEPS = 36
SAME_WARNING_STEPS = 2 * STEPS_PER_HOUR
#: Any CGM app sounds these, so they are not the guard's cost.
COMMON_ALERTS = frozenset({"hypo", "hyper", "glucose_stale"})

_COUNTS = ("boluses", "cut", "cut_then_low", "uncut_then_low")


def measure(run: Run, recorded: Run) -> dict[str, Any]:
    """Only manual boluses count. Whether a low followed one is read from `recorded`."""
    trace = run.trace
    days, readings_mgdl = len(trace) / STEPS_PER_DAY, trace.readings_mgdl()
    read = ~np.isnan(readings_mgdl)
    mgdl = readings_mgdl[read]
    newest_mgdl = mgdl[np.cumsum(read) - 1]
    suspended = (trace.basal_u_per_h == 0) & (trace.proposed_u_per_h > 0)
    suspended_high = suspended & (newest_mgdl > HIGH_MGDL)
    # The recording's own pause in the middle of a suspension does not start another.
    asked = suspended[trace.proposed_u_per_h > 0]
    at = np.flatnonzero(trace.proposed_bolus_u > run.automatic_u)
    cut = trace.bolus_u[at] < CUT_BELOW * trace.proposed_bolus_u[at]
    low = recorded.trace.readings_mgdl() < LOW_MGDL
    follows = np.array([low[step + 1 : step + 1 + LOW_FOLLOWS_STEPS].any() for step in at], bool)
    warnings = _warnings(run)
    return {
        "below_70_percent": 100 * float(np.mean(mgdl < LOW_MGDL)),
        "below_54_percent": 100 * float(np.mean(mgdl < URGENT_LOW_MGDL)),
        "above_180_percent": 100 * float(np.mean(mgdl > HIGH_MGDL)),
        "mean_mgdl": float(mgdl.mean()),
        "suspensions_per_day": int(np.sum(np.diff(asked.astype(int), prepend=0) == 1)) / days,
        "suspended_min_per_day": STEP_MIN * int(suspended.sum()) / days,
        "suspended_high_min_per_day": STEP_MIN * int(suspended_high.sum()) / days,
        "cut_percent": 100 * float(cut.mean()) if len(at) else 0.0,
        "warnings_per_day": warnings.total() / days,
        "boluses": len(at),
        "cut": int(cut.sum()),
        "cut_then_low": int(np.sum(cut & follows)),
        "uncut_then_low": int(np.sum(~cut & follows)),
        "warnings": dict(warnings.most_common()),
    }


def _warnings(run: Run) -> Counter[str]:
    counts: Counter[str] = Counter()
    last: dict[str, int] = {}
    for step, code, urgency in run.announced:
        if urgency != "notice" and code not in COMMON_ALERTS:
            counts[code] += step - last.get(code, -np.inf) >= SAME_WARNING_STEPS
            last[code] = step
    return counts


def compare(runs: Mapping[tuple[str, str], Run]) -> dict[str, Any]:
    """Of runs by person and arm: each arm's means as `arms`, and each run's measures as `runs`."""
    by_arm = defaultdict(list)
    for (person, arm), run in runs.items():
        by_arm[arm].append({"person": person, "arm": arm, **measure(run, runs[person, RECORDED])})
    baselines = by_arm[RECORDED], by_arm[PLAIN_SUSPEND]
    return {
        "arms": {arm: _over_people(each, *baselines) for arm, each in by_arm.items()},
        "runs": [run for each in by_arm.values() for run in each],
    }


def _over_people(
    runs: Sequence[Mapping[str, Any]],
    recorded: Sequence[Mapping[str, Any]],
    plain: Sequence[Mapping[str, Any]],
) -> dict[str, Any]:
    """Each person counts once. Boluses are pooled for the lows that follow, as few are cut."""

    def mean(group: Sequence[Mapping[str, Any]], name: str) -> float:
        return float(np.mean([run[name] for run in group]))

    def added(group: Sequence[Mapping[str, Any]], name: str) -> float:
        return mean(group, name) - mean(recorded, name)

    def percent(part: float, whole: float) -> float | None:
        return 100 * part / whole if whole else None

    names = [k for k, value in runs[0].items() if isinstance(value, float)]
    boluses, cut, cut_low, uncut_low = (sum(run[name] for run in runs) for name in _COUNTS)
    highs, plain_highs = (added(group, "above_180_percent") for group in (runs, plain))
    return {name: mean(runs, name) for name in names} | {
        "lows_removed_points": -added(runs, "below_70_percent") + 0.0,
        "highs_added_points": highs,
        "cost": highs / plain_highs if plain_highs else None,
        "low_after_cut_percent": percent(cut_low, cut),
        "low_after_uncut_percent": percent(uncut_low, boluses - cut),
        "warnings": dict(sum((Counter(run["warnings"]) for run in runs), Counter()).most_common()),
    }
