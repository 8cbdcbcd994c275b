"""The STL-U paper's Tables 1 and 2: an LSTM for each cohort, calibrated under each loss."""

import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from doseguard.basics.units import HIGH_MGDL, LOW_MGDL, MINUTE_S
from doseguard.forecast.forecaster import Z_95
from doseguard_host.metrics import Flags, Floats
from doseguard_host.sim.loop import simulate
from doseguard_host.sim.people import select_people
from doseguard_host.sim.person import STEPS_PER_DAY
from doseguard_host.trials.workers import Workers
from doseguard_models.document import Number, Table
from doseguard_models.evaluation.alarms import at_readings
from doseguard_models.evaluation.rollout import Rollout, roll_out
from doseguard_models.evaluation.sweep import LOSSES, STEPS, best, sampled, sweep
from doseguard_models.masks import Masking
from doseguard_models.networks import make_network
from doseguard_models.samples import Moments, Person, load_people, moments_of
from doseguard_models.scoring import counted_alerts, episodes
from doseguard_models.training.fit import SCHEDULES, fit
from doseguard_models.training.packing import pack

_PRE_ALERT_S = 30 * MINUTE_S
_HAZARDS = ("hypo", "hyper", "overall")
_TABLE_1 = {
    "adults": {"acc": 0.66, "sat": 0.88, "qt": 0.93},
    "adolescents": {"acc": 0.38, "sat": 0.60, "qt": 0.71},
    "children": {"acc": 0.68, "sat": 0.81, "qt": 0.90},
}
# Minutes of warning and F1 for each hazard: of plain STL on the mean, and of STL-U.
_TABLE_2 = {
    ("adults", "mean"): ((0.6, 0.54), (1.9, 0.56), (1.2, 0.54)),
    ("adults", "qt"): ((23.9, 0.96), (22.2, 0.63), (23.0, 0.93)),
    ("adolescents", "mean"): ((4.2, 0.57), (10.6, 0.82), (9.2, 0.78)),
    ("adolescents", "qt"): ((24.9, 0.48), (22.6, 0.78), (23.1, 0.71)),
    ("children", "mean"): ((3.9, 0.89), (21.2, 0.71), (10.6, 0.88)),
    ("children", "qt"): ((13.1, 0.91), (27.7, 0.75), (18.7, 0.90)),
}


class Score(NamedTuple):
    pre_alert_min: float | None
    f1_satisfied: float
    f1_violated: float
    false_alerts_per_day: float

    def f1_cells(self) -> list[Number]:
        return [Number(self.f1_satisfied, 2), Number(self.f1_violated, 2)]


def simulated(
    cohort: str, days: int, seed: int, scenario: str = "published", controller: str = "basal-bolus"
) -> list[Person]:
    """Through files, so that the forecaster learns only what a recording would tell it."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{name}.csv") for name in select_people(cohort)]
        for path in paths:
            path.write_text(simulate(path.stem, days, seed, scenario, controller).tidy_csv())
        return load_people(paths)


def trained_lstm(moments: Moments, seed: int) -> Any:
    network = make_network("lstm", Masking("gaussian-dropconnect", 0.9), seed)
    fit(network, moments, SCHEDULES["lstm"])
    return network


def tables(split_days: tuple[int, int, int], seed: int, workers: Workers) -> list[Table]:
    """The days are for training, calibration and testing."""
    studies = workers.map(partial(_study, split_days, seed), list(_TABLE_1), "forecasters")
    first, second = [], []
    for cohort, (chosen, scores) in zip(_TABLE_1, studies, strict=True):
        for loss, theirs in _TABLE_1[cohort].items():
            masking = f"{chosen[loss].technique} {chosen[loss].keep}"
            ours = scores[loss]["overall"].f1_cells()
            first.append([cohort, f"L_{loss}", masking, *ours, Number(theirs, 2)])
        for index, hazard in enumerate(_HAZARDS):
            for arm, label in (("mean", "STL"), ("qt", "STL-U")):
                score, (minutes, f1) = scores[arm][hazard], _TABLE_2[cohort, arm][index]
                timing = [Number(score.pre_alert_min), Number(minutes)]
                f1s = [*score.f1_cells(), Number(f1, 2)]
                second.append([cohort, hazard, label, *timing, *f1s, Number(score[-1])])
    f1_heading = ["F1, satisfied", "F1, violated", "paper"]
    days = "{} days to train, {} to calibrate and {} to test".format(*split_days)
    heading = ["cohort", "hazard", "monitor", "pre-alert min", "paper", *f1_heading, "false/day"]
    return [
        Table(f"Table 1, calibration: {days}", ["cohort", "loss", "chosen", *f1_heading], first),
        Table("Table 2, monitoring", heading, second),
    ]


def _study(
    split_days: tuple[int, int, int], seed: int, cohort: str
) -> tuple[dict[str, Masking], dict[str, dict[str, Score]]]:
    days = sum(split_days)
    cuts = split_days[0] / days, sum(split_days[:2]) / days
    parts = (person.split(*cuts) for person in simulated(cohort, days, seed))
    learned, validation, tested = zip(*parts, strict=True)
    moments = moments_of(learned)
    network = trained_lstm(moments, seed)
    points = sweep(network, moments_of(validation))
    chosen = {loss: best(points, loss) for loss in LOSSES}
    bundle = pack(network, moments, cohort, {})
    rollouts = [roll_out(bundle, p.between(0, p.times_s[-1]), adapt=False) for p in tested]
    scores = {}
    for loss, masking in chosen.items():
        drawn = [sampled(network, masking, rollout.moments) for rollout in rollouts]
        scores[loss] = _score(
            rollouts, [(mean - Z_95 * sd, mean + Z_95 * sd) for mean, sd in drawn]
        )
        if loss == "qt":
            scores["mean"] = _score(rollouts, [(mean, mean) for mean, _ in drawn])
    return chosen, scores


def _violates(low: Floats, high: Floats) -> dict[str, Flags]:
    """By hazard, whether the lower robustness bound of its requirement is not above zero."""
    hypo, hyper = low[:, :STEPS].min(1) <= LOW_MGDL, high[:, :STEPS].max(1) >= HIGH_MGDL
    return {"hypo": hypo, "hyper": hyper, "overall": hypo | hyper}


def _f1(predicted: Flags, actual: Flags) -> float:
    return 2 * float(np.sum(predicted & actual)) / max(int(predicted.sum() + actual.sum()), 1)


def _timeliness(rollout: Rollout, alerts: Flags, happens: Flags, hazard: str) -> tuple[Floats, int]:
    """Minutes of warning for each hazard, with a miss as 0, and the count of false alerts."""
    person, made_s = rollout.person, rollout.moments.time_s
    readings = person.glucose_mgdl
    beyond = readings <= LOW_MGDL if hazard == "hypo" else readings >= HIGH_MGDL
    onsets_s = np.array([start for start, _ in episodes(person.times_s, beyond, shortest_s=0)])
    onsets_s = onsets_s[(onsets_s >= made_s[0] + _PRE_ALERT_S) & (onsets_s <= made_s[-1])]
    alerted_s = np.append(made_s[alerts], np.inf)
    warned_s = onsets_s - alerted_s[np.searchsorted(alerted_s, onsets_s - _PRE_ALERT_S)]
    raised = at_readings(rollout, alerts.astype(np.float64)) > 0
    counted = np.isin(made_s, counted_alerts(person.times_s, raised))
    return np.maximum(warned_s, 0) / MINUTE_S, int(np.sum(counted & ~happens))


def _score(rollouts: Sequence[Rollout], pipes: list[tuple[Floats, Floats]]) -> dict[str, Score]:
    alerts = [_violates(*pipe) for pipe in pipes]
    happens = [_violates(r.moments.truth_mgdl, r.moments.truth_mgdl) for r in rollouts]
    days = sum(len(rollout.moments) for rollout in rollouts) / STEPS_PER_DAY
    timed = {
        hazard: [
            _timeliness(rollout, said[hazard], was[hazard], hazard)
            for rollout, said, was in zip(rollouts, alerts, happens, strict=True)
        ]
        for hazard in ("hypo", "hyper")
    }
    timed["overall"] = timed["hypo"] + timed["hyper"]
    scores = {}
    for hazard, timings in timed.items():
        said, was = (np.concatenate([each[hazard] for each in side]) for side in (alerts, happens))
        warned_min = np.concatenate([minutes for minutes, _ in timings])
        scores[hazard] = Score(
            float(warned_min.mean()) if len(warned_min) else None,
            _f1(~said, ~was),
            _f1(said, was),
            sum(false for _, false in timings) / days,
        )
    return scores
