"""Lows against highs as the dosing weights move, on the fit's fast copy of the guard.

python -m hw_tests.benchmarks.dosing_curve RECORDINGS
"""

import argparse
from pathlib import Path

import numpy as np

from doseguard.advice.weights import SHIPPED, Weights
from doseguard.profile import profile_from_dict
from doseguard.recording.loading import load_recording
from doseguard_host.fitting import arms, targets
from doseguard_host.fitting.faults import MIX, draw_run
from doseguard_host.fitting.lanes import close_loop
from doseguard_host.fitting.real import Recorded, Weeks, stretches
from doseguard_host.fitting.simulated import Courses
from doseguard_models.days import estimate_tables, on_grid
from hw_tests.benchmarks import evidence
from hw_tests.benchmarks.forecast_replay import TEST_PEOPLE

FADES_MIN = (120, 240, 480)
RUNS, SEED = 100 * len(MIX), 2000


def floors_moved(mgdl):
    return {name: getattr(SHIPPED, name) + mgdl for name in ("trend_floor", "sum_floor")}


UNCHECKED = {"person_floor": -1e4}
CHANGES = {
    "as shipped": {},
    "basal floors 12 higher": floors_moved(12),
    "basal floors 12 lower": floors_moved(-12),
    "no more room where insulin seems weak": {"weaker": 0},
    "no advice on manual boluses": UNCHECKED,
    "that, and floors 12 lower": UNCHECKED | floors_moved(-12),
}
CANDIDATES = np.array([SHIPPED._replace(**change) for change in CHANGES.values()])


def weeks_of(path):
    recording = load_recording(path)
    days = on_grid(recording)
    return list(stretches(days, profile_from_dict(estimate_tables(recording, days))))


def real_cells(people, defer):
    """For each candidate: its lows, its cost at each fade, and its boluses cut."""
    weeks = Weeks.of([week for own in people for week in own])
    shares = np.array([1 / len(own) / len(people) for own in people for _ in own])
    weights = Weights(*np.repeat(CANDIDATES.T[:, :, None], len(weeks), axis=2))
    found = []
    for fade_min in FADES_MIN:
        *base, guarded = (
            close_loop(weeks, Recorded(weeks, count, fade_min), arm, count)
            for arm, count in (
                (None, 1),
                (arms.PlainSuspend(weeks), 1),
                (arms.Guard(weeks, weights, defer), len(CANDIDATES)),
            )
        )
        found.append(targets.real_measures(guarded, np.arange(len(weeks)), shares, base, shares))
    usual = found[1]
    return [
        [
            f"{usual['lows'][row]:.2f}",
            " / ".join(f"{each['cost'][row]:.2f}" for each in found),
            f"{usual['cut'][row]:.1f}",
        ]
        for row in range(len(CANDIDATES))
    ]


def simulated_cells(courses, base, defer):
    found = targets.guarded(courses, CANDIDATES, defer)
    best = np.maximum(*(arm["lowest"] for arm in base))
    deeper = (found["lowest"] < np.minimum(54, best - 5)).sum(axis=1)
    highs = 100 * found["above_180"].mean(axis=1)
    return zip(deeper, found["severe_lows"].sum(axis=1), (f"{x:.1f}" for x in highs), strict=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, help="the folder of tidy CSVs")
    folder = parser.parse_args().recordings
    people = [weeks_of(folder / f"{name}.csv") for name in TEST_PEOPLE]
    courses = Courses.of([draw_run(number, SEED, held_out=True) for number in range(RUNS)])
    unguarded, plain = base = targets.simulated_baselines(courses)
    rows = [
        [label + ", `defer`" * defer, *real, *simulated]
        for defer in (False, True)
        for label, real, simulated in zip(
            CHANGES,
            real_cells(people, defer),
            simulated_cells(courses, base, defer),
            strict=True,
        )
    ]
    method = (
        "**Could other weights in the dosing rules give fewer highs?** Yes, but they give more "
        "lows. The shipped weights favour having few severe lows.\n\n"
        "This is [the fit's](training.md#the-dosing-weights) fast copy of the guard, which has "
        "no neural networks. Each row changes some weights. A *floor* is the level in mg/dL "
        "below which a rule withholds basal. The first three figures are from every week of the "
        f"{len(people)} test people. Lows and cost are relative to the plain suspend, and the "
        "cost is the time above 180 that is added. It is given three times, for a rise from "
        "withheld insulin that fades over 120, 240 or 480 minutes. The last three figures are "
        f"from {RUNS:,} simulated runs of the fit's kinds, on people and seeds that it never saw. "
        "A run is *deeper* if it has a low under 54 that is more than 5 below that of the plain "
        f"rule or of no guard. The runs have {unguarded['severe_lows'].sum():,} lows under 54 "
        f"unguarded, and {plain['severe_lows'].sum():,} under the plain rule."
    )
    header = ["weights", "lows", "cost", "% cut", "deeper runs", "lows under 54", "% above 180"]
    command = "python -m hw_tests.benchmarks.dosing_curve RECORDINGS"
    evidence.record("forecasts", "Lows against highs", method, header, rows, command)


if __name__ == "__main__":
    main()
