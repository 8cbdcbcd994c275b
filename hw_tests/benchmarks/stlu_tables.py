"""Trains the shipped LSTM of each cohort, as the STL-U paper does (Dong et al., AAAI 2025).

    python -m hw_tests.benchmarks.stlu_tables --out DIR

The paper's tables themselves are in `doseguard reproduce --paper stlu`.
"""

import argparse
from pathlib import Path

from doseguard_host.reproduce.stlu_forecasts import simulated, trained_lstm
from doseguard_models.evaluation.sweep import accurate, best, sweep
from doseguard_models.networks import network_of
from doseguard_models.samples import Moments
from doseguard_models.training.packing import pack
from doseguard_models.training.retune import with_masking
from doseguard_models.training.train import roster

CREDIT = "UVA/Padova model, with the 30 virtual people that simglucose (MIT licence) publishes"
CALIBRATION_DAYS, EVERYDAY_DAYS = 5, 8


def bundle_for(cohort, days, seed):
    # A shipped bundle also meets closed loops and miscounted meals.
    people = simulated(cohort, days, seed)
    people += simulated(cohort, EVERYDAY_DAYS, seed + 1, "everyday", "pid")
    moments = Moments.join([person.moments for person in people])
    record = {
        "people": roster(people),
        "split": "calibrated on other simulated days of the same people",
        "credits": [CREDIT],
    }
    trained = pack(trained_lstm(moments, seed), moments, cohort, record)
    others = simulated(cohort, CALIBRATION_DAYS, seed + 2, "everyday", "pid")
    points = sweep(network_of(trained), Moments.join([person.moments for person in others]))
    return with_masking(trained, best(accurate(points), "qt"), others)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=70, help="of training, as in the paper")
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="gets COHORT.bundle")
    args = parser.parse_args()
    for cohort in ("adults", "adolescents", "children"):
        (args.out / f"{cohort}.bundle").write_bytes(bundle_for(cohort, args.days, args.seed).data)


if __name__ == "__main__":
    main()
