"""The test people through the whole guard, as `doseguard replay` runs them, pooled.

python -m hw_tests.benchmarks.forecast_replay RECORDINGS
"""

import argparse
import json
from pathlib import Path

import numpy as np

from doseguard.events import Glucose
from doseguard.recording import load_recording
from doseguard_host.replay import replay_recording
from doseguard_models import scoring

TEST_PEOPLE = (Path(__file__).parent / "test_people.txt").read_text().split()


def replay(path):
    readings, forecasts = [], []

    def keep(event, decision):
        if isinstance(event, Glucose):
            said, reading = decision.to_json(), (event.t.timestamp(), event.mgdl)
            readings.append((*reading, "hypo_predicted" in said["alerts"]))
            if pipe := said["forecast"]:
                forecasts.append((*reading, pipe["mean"], pipe["low"], pipe["high"]))

    replay_recording(load_recording(path), on_step=keep)
    times_s, glucose_mgdl, active = np.array(readings).T
    made_s, *columns = map(np.array, zip(*forecasts, strict=True))
    truth = scoring.readings_ahead(made_s, times_s, glucose_mgdl)
    return (truth, *columns), scoring.score_alerts(times_s, glucose_mgdl, active)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, help="the folder of tidy CSVs")
    folder = parser.parse_args().recordings
    people, alerts = zip(*(replay(folder / f"{name}.csv") for name in TEST_PEOPLE), strict=True)
    truth, now, mean, low, high = map(np.concatenate, zip(*people, strict=True))
    figures = scoring.score_forecasts(truth, now, mean, low, high)
    figures |= {
        f"below_persistence_{m}": 1 - figures[f"rmse_{m}"] / figures[f"persistence_rmse_{m}"]
        for m in (30, 60)
    }
    figures["least_coverage"] = min(scoring.score_forecasts(*p)["coverage_95"] for p in people)
    figures["coverage_below_100"] = ((low <= truth) & (truth <= high))[truth < 100].mean()
    print(json.dumps(figures | scoring.pool(alerts).to_json(), indent=1))


if __name__ == "__main__":
    main()
