"""Which of the boluses that the test people really gave would the guard have reduced?

python -m hw_tests.benchmarks.real_boluses RECORDINGS [--strict]
"""

import argparse
import json
from pathlib import Path

import numpy as np

from doseguard.events import Command
from doseguard.forecast import load_bundle
from doseguard.guard import Guard
from doseguard.monitors import load_pack
from doseguard.profile import profile_from_dict
from doseguard.progress import progress
from doseguard.recording import estimate_profile, load_recording
from doseguard.units import HOUR_S, LOW_MGDL
from hw_tests.benchmarks.forecast_replay import TEST_PEOPLE

FOLLOWS_S = 3 * HOUR_S


def boluses(path, strict):
    """For each: whether it would be reduced, and whether a reading below 70 follows it."""
    recording = load_recording(path)
    tables = estimate_profile(recording).to_dict() | {"dosing": {"unlogged_meals": not strict}}
    profile = profile_from_dict(tables)
    guard = Guard(profile, load_bundle(None), load_pack(None))
    for event in recording.events(profile):
        decision = guard.step(event)
        if isinstance(event, Command):
            time_s = event.t.timestamp()
            after = recording.readings.between(time_s + 1, time_s + FOLLOWS_S + 1)
            yield decision.would.bolus_u < event.bolus_u, (after.values < LOW_MGDL).any()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, help="the folder of tidy CSVs")
    parser.add_argument("--strict", action="store_true", help="with unlogged_meals off")
    args = parser.parse_args()
    paths = [args.recordings / f"{name}.csv" for name in TEST_PEOPLE]
    people = [np.array([*boluses(path, args.strict)]) for path in progress(paths, "people")]
    reduced, low = np.concatenate(people).T
    figures = {
        "boluses": len(low),
        "reduced": reduced.mean(),
        "reduced_by_person": [round(person[:, 0].mean(), 3) for person in people],
        "low_after_reduced": low[reduced].mean(),
        "low_after_others": low[~reduced].mean(),
        "reduced_among_those_before_a_low": reduced[low].mean(),
    }
    print(json.dumps(figures, indent=1))


if __name__ == "__main__":
    main()
