"""Tables 1 and 2 of Dong et al. (AAAI 2025) on the simulator, ours beside theirs.

    python -m hw_tests.benchmarks.stlu_tables [--out DIR]

One LSTM is trained for each cohort. --out keeps them, which is how the shipped ones are made.
"""

import argparse
import contextlib
import io
import json
import tempfile
from pathlib import Path

import numpy as np

from doseguard.cli.main import main as doseguard
from doseguard.forecast.forecaster import Z_95
from doseguard.units import HIGH_MGDL, LOW_MGDL
from doseguard_models.evaluation.alarms import at_readings
from doseguard_models.evaluation.markdown import number, table
from doseguard_models.evaluation.rollout import roll_out
from doseguard_models.evaluation.sweep import LOSSES, STEPS, accurate, best, sampled, sweep
from doseguard_models.masks import Masking
from doseguard_models.networks import make_network, network_of
from doseguard_models.samples import Moments, load_people
from doseguard_models.scoring import counted_alerts, episodes
from doseguard_models.training.fit import SCHEDULES, fit
from doseguard_models.training.packing import pack
from doseguard_models.training.retune import with_masking
from doseguard_models.training.train import roster

CREDIT = "UVA/Padova model, with the 30 virtual people that simglucose (MIT licence) publishes"
VALIDATION_DAYS, TEST_DAYS, EVERYDAY_DAYS = 5, 10, 8
PRE_ALERT_S = 1800
HAZARDS = ("hypo", "hyper", "overall")
# F1 under each loss; then pre-alert minutes and F1 by hazard, of the baseline and of STL-U.
THEIRS = {
    "adults": {
        "f1": {"acc": 0.66, "sat": 0.88, "qt": 0.93},
        "mean": {"hypo": (0.6, 0.54), "hyper": (1.9, 0.56), "overall": (1.2, 0.54)},
        "qt": {"hypo": (23.9, 0.96), "hyper": (22.2, 0.63), "overall": (23.0, 0.93)},
    },
    "adolescents": {
        "f1": {"acc": 0.38, "sat": 0.60, "qt": 0.71},
        "mean": {"hypo": (4.2, 0.57), "hyper": (10.6, 0.82), "overall": (9.2, 0.78)},
        "qt": {"hypo": (24.9, 0.48), "hyper": (22.6, 0.78), "overall": (23.1, 0.71)},
    },
    "children": {
        "f1": {"acc": 0.68, "sat": 0.81, "qt": 0.90},
        "mean": {"hypo": (3.9, 0.89), "hyper": (21.2, 0.71), "overall": (10.6, 0.88)},
        "qt": {"hypo": (13.1, 0.91), "hyper": (27.7, 0.75), "overall": (18.7, 0.90)},
    },
}


def simulate(cohort, days, seed, scenario, controller):
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        words = f"--cohort {cohort} --days {days} --seed {seed} --scenario {scenario}".split()
        assert doseguard(["simulate", *words, "--controller", controller, "--out", folder]) == 0
        return load_people(sorted(Path(folder).glob("*.csv")))


def f1(predicted, actual):
    return 2 * float(np.sum(predicted & actual)) / max(int(predicted.sum() + actual.sum()), 1)


def violates(low, high):
    """By hazard, whether the lower robustness bound of its requirement is not above zero."""
    hypo, hyper = low[:, :STEPS].min(1) <= LOW_MGDL, high[:, :STEPS].max(1) >= HIGH_MGDL
    return {"hypo": hypo, "hyper": hyper, "overall": hypo | hyper}


def timeliness(rollout, alerts, happens, hazard):
    """Minutes of warning for each hazard, with a miss as 0, and the count of false alerts."""
    person, made_s = rollout.person, rollout.moments.time_s
    readings = person.glucose_mgdl
    beyond = readings <= LOW_MGDL if hazard == "hypo" else readings >= HIGH_MGDL
    onsets_s = np.array([start for start, _ in episodes(person.times_s, beyond, shortest_s=0)])
    onsets_s = onsets_s[(onsets_s >= made_s[0] + PRE_ALERT_S) & (onsets_s <= made_s[-1])]
    alerted_s = np.append(made_s[alerts], np.inf)
    warned_s = onsets_s - alerted_s[np.searchsorted(alerted_s, onsets_s - PRE_ALERT_S)]
    counted = np.isin(made_s, counted_alerts(person.times_s, at_readings(rollout, alerts) > 0))
    return np.maximum(warned_s, 0) / 60, int(np.sum(counted & ~happens))


def score(rollouts, pipes):
    alerts = [violates(*pipe) for pipe in pipes]
    happens = [violates(r.moments.truth_mgdl, r.moments.truth_mgdl) for r in rollouts]
    days = sum(len(rollout.moments) for rollout in rollouts) / 288
    figures, timed = {}, {}
    for hazard in HAZARDS:
        if hazard == "overall":
            timed[hazard] = timed["hypo"] + timed["hyper"]
        else:
            timed[hazard] = [
                timeliness(rollout, said[hazard], was[hazard], hazard)
                for rollout, said, was in zip(rollouts, alerts, happens, strict=True)
            ]
        said, was = (np.concatenate([each[hazard] for each in side]) for side in (alerts, happens))
        warned_min = np.concatenate([minutes for minutes, _ in timed[hazard]])
        figures[hazard] = {
            "hazards": len(warned_min),
            "pre_alert_min": float(warned_min.mean()) if len(warned_min) else None,
            "f1_satisfied": f1(~said, ~was),
            "f1_violated": f1(said, was),
            "false_alerts_per_day": sum(false for _, false in timed[hazard]) / days,
        }
    return figures


def scorable(person):
    return person.between(0, person.times_s[-1])


def ship(trained, seed):
    """As `model calibrate` would, on days with more lows; scored on further days, quantized."""
    people = simulate(trained.name, VALIDATION_DAYS, seed + 2, "everyday", "pid")
    points = sweep(network_of(trained), Moments.join([person.moments for person in people]))
    bundle = with_masking(trained, best(accurate(points), "qt"), people)
    people = simulate(trained.name, VALIDATION_DAYS, seed + 3, "published", "basal-bolus")
    rollouts = [roll_out(bundle, scorable(person)) for person in people]
    return bundle, score(rollouts, [(each.low, each.high) for each in rollouts])


def study(cohort, days, seed):
    total = days + VALIDATION_DAYS + TEST_DAYS
    people = simulate(cohort, total, seed, "published", "basal-bolus")
    parts = (person.split(days / total, (days + VALIDATION_DAYS) / total) for person in people)
    learned, validation, tested = zip(*parts, strict=True)
    # A shipped bundle also meets closed loops and miscounted meals.
    everyday = simulate(cohort, EVERYDAY_DAYS, seed + 1, "everyday", "pid")
    moments = Moments.join([person.moments for person in (*learned, *everyday)])
    network = make_network("lstm", Masking("gaussian-dropconnect", 0.9), seed)
    fit(network, moments, SCHEDULES["lstm"])
    points = sweep(network, Moments.join([person.moments for person in validation]))
    chosen = {loss: best(points, loss) for loss in LOSSES}
    record = {
        "people": roster([*learned, *everyday]),
        "split": "calibrated on other simulated days of the same people",
        "credits": [CREDIT],
    }
    trained = pack(network, moments, cohort, record)
    bundle, shipped = ship(trained, seed)

    rollouts = [roll_out(trained, scorable(person), adapt=False) for person in tested]
    arms = {"shipped": shipped}
    for loss, masking in chosen.items():
        drawn = [sampled(network, masking, rollout.moments) for rollout in rollouts]
        arms[loss] = score(rollouts, [(mean - Z_95 * sd, mean + Z_95 * sd) for mean, sd in drawn])
        if loss == "qt":
            arms["mean"] = score(rollouts, [(mean, mean) for mean, _ in drawn])
    named = {loss: f"{masking.technique} {masking.keep}" for loss, masking in chosen.items()}
    return bundle, {"chosen": named, "arms": arms}


def both_f1(figures):
    return f"{figures['f1_satisfied']:.3f} / {figures['f1_violated']:.3f}"


def print_tables(results):
    first, second = [], []
    for cohort, result in results.items():
        arms, theirs = result["arms"], THEIRS[cohort]
        for loss in ("acc", "sat", "qt"):
            ours = both_f1(arms[loss]["overall"])
            first.append([cohort, f"L_{loss}", result["chosen"][loss], ours, theirs["f1"][loss]])
        for hazard in HAZARDS:
            for arm, label in {"mean": "mean only", "qt": "STL-U", "shipped": "shipped"}.items():
                ours = arms[arm][hazard]
                minutes, their_f1 = theirs.get(arm, {}).get(hazard, ("", ""))
                row = [cohort, f"{hazard} ({ours['hazards']})", label]
                row += [number(ours["pre_alert_min"]), minutes, both_f1(ours), their_f1]
                second.append([*row, number(ours["false_alerts_per_day"])])
    print('F1 is given with "satisfied" / with "violated" as the positive class.\n\nTable 1\n')
    print(table(["cohort", "loss", "chosen, keeping", "F1", "theirs"], first), "\n\nTable 2\n")
    header = ["cohort", "hazard", "monitor", "pre-alert, min", "theirs", "F1", "theirs"]
    print(table([*header, "false alerts a day"], second))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=70, help="of training, as in the paper")
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--out", type=Path, metavar="DIR", help="keep COHORT.bundle here")
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    results = {}
    for cohort in THEIRS:
        bundle, results[cohort] = study(cohort, args.days, args.seed)
        if args.out:
            (args.out / f"{cohort}.bundle").write_bytes(bundle.data)
    if args.json:
        print(json.dumps(results))
    else:
        print_tables(results)


if __name__ == "__main__":
    main()
