"""The summary of a cohort, in which each person counts once."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from doseguard_host.consensus import missed_goals
from doseguard_host.study.person import Row

#: The consensus also counts the people who meet the goals of these ranges.
GOALS = {
    "in_range_over_70": ["in_range"],
    "below_70_under_4": ["low"],
    "below_54_under_1": ["very_low"],
    "in_range_and_below_70": ["in_range", "low"],
}


def summary(rows: Sequence[Row], *, only_enough: bool = False) -> list[Row]:
    """For each period. People with no readings in it are counted, and are in no figure."""
    by_period: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        by_period[row["period"]].append(row)
    return [_of_period(name, group, only_enough) for name, group in by_period.items()]


def _of_period(name: str, everyone: Sequence[Row], only_enough: bool) -> Row:
    rows = [row for row in everyone if row["enough_data" if only_enough else "readings"]]
    missed = list(map(missed_goals, rows))
    values: dict[str, list[float]] = defaultdict(list)
    for row in rows:
        for key, value in row.items():
            if type(value) in (int, float):
                values[key].append(value)
    return {
        "period": name,
        "people": len(everyone),
        "with_enough_data": sum(row["enough_data"] for row in everyone),
        "summarised": len(rows),
        "meeting_goals": {
            goal: sum(not any(map(each.get, ranges)) for each in missed)
            for goal, ranges in GOALS.items()
        },
        "figures": {key: _spread(known) for key, known in values.items()},
    }


def _spread(values: Sequence[float]) -> Row:
    q1, median, q3 = np.percentile(values, [25, 50, 75]).tolist()
    return {
        "n": len(values),
        "mean": float(np.mean(values)),
        "sd": float(np.std(values, ddof=1)) if len(values) > 1 else None,
        "median": median,
        "q1": q1,
        "q3": q3,
    }
