"""How soon the loop watch finds each fault, and how often it speaks when there is none.

    python -m hw_tests.benchmarks.loop_faults occlusion|faults|testbed|cost [--seed N]
    python -m hw_tests.benchmarks.loop_faults recordings FILE...

The watch only observes here. Each fault is forked from a healthy run at a random step.
"""

import argparse
import copy
import json
import time
from collections import Counter
from dataclasses import replace
from math import exp, sqrt
from types import SimpleNamespace

import numpy as np
from scipy.linalg import toeplitz
from scipy.stats import norm

from doseguard.basics.progress import progress
from doseguard.basics.units import MGDL_PER_MMOL
from doseguard.events import Carbs, Delivered, Glucose
from doseguard.guard.history import History
from doseguard.recording import estimate_profile, load_recording
from doseguard_host.errorgrid.bench import Bench
from doseguard_host.errorgrid.watching import alerts, findings, new_watch
from doseguard_host.sim.control import Verdict, time_at
from doseguard_host.sim.people import make_person, select_people
from doseguard_host.sim.profiles import make_profile
from doseguard_host.sim.scenarios import make_course
from doseguard_host.sim.seeds import stream
from doseguard_host.sim.sensors import make_sensor
from doseguard_host.sim.testbed import mdp
from doseguard_host.sim.testbed.scenarios import BLOCKED_SHARE, COARSE_SD
from hw_tests.benchmarks import evidence

HOUR, DAY = 12, 288
TUNED_ON = select_people("all")[::2]


class Watcher:
    """A safeguard that passes everything, and notes each step's reading and finding."""

    def __init__(self, profile):
        self.history, self.watch = History(profile), new_watch(profile)
        self.readings, self.findings, self.cpu_s = [], [], []

    def plan(self, step, meal_step, carbs_g):
        pass

    def review(self, seen, proposal):
        now, observe = time_at(seen.step), self.history.observe
        observe(Glucose(now, seen.glucose_mgdl))
        view = self.history.view()
        started = time.process_time()
        self.findings.append(view and self.watch.observe(view))
        self.cpu_s.append(time.process_time() - started)
        self.readings.append(seen.glucose_mgdl)
        if seen.carbs_g:
            observe(Carbs(now, seen.carbs_g))
        if proposal and proposal.basal_u_per_h is not None:
            rate = {"basal_u_per_h": proposal.basal_u_per_h, "minutes": proposal.minutes}
            observe(Delivered(now, pump_id=f"r{seen.step}", **rate))
        if proposal and proposal.bolus_u:
            observe(Delivered(now, pump_id=f"b{seen.step}", bolus_u=proposal.bolus_u))
        return Verdict(proposal)

    def alerts(self):
        return alerts(enumerate(self.findings))


class Run(Bench):
    def __init__(self, person, days, seed, scenario, controller, sensor):
        self.course = make_course(person, days, seed, scenario)
        super().__init__(self.course, controller, sensor=sensor)
        # Test doses give the paper's person no usable carb ratio, and its controllers need none.
        settings = [("therapy.carb_ratio_g_per_u", 12)] if person == "lehmann" else []
        self.safeguard = Watcher(make_profile(self.course.prescription, "shadow", settings))
        self.now = 0

    def until(self, end):
        for step in range(self.now, end):
            self._step(step)
        self.now = end
        return self

    def fork(self):
        curve, watcher = self.safeguard.history.ledger.insulin.curve, self.safeguard
        logs = (self._rows, watcher.readings, watcher.findings, watcher.cpu_s)
        return copy.deepcopy(self, {id(curve): curve} | {id(log): [] for log in logs})

    def infuse(self, share):
        self._course = replace(self._course, infused_share=share * np.ones(self.course.steps))

    def distort(self, random, **errors):
        self._sensor = Distorted(self._sensor, random, **errors)

    def scale_feedback(self, factor):
        propose, basal = self.controller.propose, self.course.therapy.basal_u_per_h

        def scaled(seen):
            dose = propose(seen)
            return dose._replace(basal_u_per_h=max(basal + factor * (dose[0] - basal), 0))

        self.controller.propose = scaled


class Distorted:
    """The paper's sensor faults on top of any sensor. `walk` stands in for its σ."""

    def __init__(self, sensor, random, gain=0.0, lag_min=0.0, walk=0.0):
        self.sensor, self.random, self.sizes = sensor, random, (gain, lag_min, walk)
        self.drift = self.offset = 0.0
        self.lagged = None

    def read(self, person):
        (gain, lag_min, walk), kept = self.sizes, exp(-5 / 180)
        self.drift = kept * self.drift + gain * sqrt(1 - kept**2) * self.random.normal()
        self.offset = kept * self.offset + walk * MGDL_PER_MMOL * self.random.normal() / sqrt(HOUR)
        level, behind = person.interstitial_mgdl, exp(-5 / lag_min) if lag_min else 0
        self.lagged = level + behind * ((self.lagged or level) - level)
        seen = self.lagged * (1 + self.drift) + self.offset
        return self.sensor.read(SimpleNamespace(interstitial_mgdl=seen))


PUMP_FAULTS = {
    "none": lambda run, _: None,
    "full occlusion": lambda run, _: run.infuse(0),
    "20% blockage": lambda run, _: run.infuse(BLOCKED_SHARE),
    "coarse pump": lambda run, r: run.infuse(r.normal(1, COARSE_SD, run.course.steps).clip(0)),
}
PADOVA_FAULTS = PUMP_FAULTS | {
    "gain 20": lambda run, _: run.scale_feedback(20 / 12),
    "gain 5": lambda run, _: run.scale_feedback(5 / 12),
    "σ = 0.50": lambda run, random: run.distort(random, walk=0.5),
    "ξ = 10%": lambda run, random: run.distort(random, gain=0.1),
    "τ = 20 min": lambda run, random: run.distort(random, lag_min=15),
}
TEST_BED_FAULTS = PUMP_FAULTS | {
    "gain 20": lambda run, _: run.adjust(gain=20),
    "gain 5": lambda run, _: run.adjust(gain=5),
    "σ = 0.50": lambda run, _: run.adjust(variability=0.5),
    "ξ = 10%": lambda run, _: run.adjust(calibration_error=0.1),
    "τ = 20 min": lambda run, _: run.adjust(lag_min=20),
}


def first(flags):
    return next((step for step, flag in enumerate(flags) if flag), np.inf)


def percent(flags):
    return f"{100 * np.mean(flags):.0f}%" if len(flags) else "-"


def ideal_detection(rises, sensor):
    """A matched filter that is told the onset and the true glucose with and without the fault.

    Only the sensor's error stands in its way. It may err in one 3-hour window a week.
    """
    reader, still = make_sensor(sensor, "still", 0), make_person("adult-01")
    errors = np.array([reader.read(still) for _ in range(50_000)])
    errors -= errors.mean()
    lags = [errors[lag:] @ errors[: len(errors) - lag] / len(errors) for lag in range(6 * HOUR + 1)]
    padded = np.pad(rises, ((0, 0), (3 * HOUR, 0)))
    separation = np.sqrt((padded @ np.linalg.inv(toeplitz(lags)) * padded).sum(axis=1))
    return norm.cdf(separation - norm.isf(1 / 56)).mean()


def occlusions(seed, scenario, controller, sensor, onsets=8):
    rows, rises, false = [], [], Counter()
    for person in progress(select_people("all"), f"{scenario}, {controller}, {sensor}"):
        run, forks = Run(person, 7, seed, scenario, controller, sensor), []
        for onset in sorted(stream(seed, person, "onsets").integers(DAY // 2, 6.7 * DAY, onsets)):
            fork = run.until(int(onset)).fork()
            fork.infuse(0)
            forks.append((onset, fork.until(int(onset) + 6 * HOUR + 1)))
        run.until(7 * DAY)
        false.update(alert.finding.cause for alert in run.safeguard.alerts())
        for onset, fork in forks:
            # An alert that already stood is no detection: it has to come on after the onset.
            standing = enumerate([run.safeguard.findings[onset - 1], *fork.safeguard.findings], -1)
            starts = [
                a.start_s for a in alerts(standing) if a.finding.cause == "insulin_not_acting"
            ]
            flagged = min((start for start in starts if start >= 0), default=np.inf)
            plain = first(mgdl > 250 for mgdl in fork.safeguard.readings)
            meal = any(m.main and 0 <= m.announced_step - onset <= HOUR for m in run.course.meals)
            rows.append((flagged, plain, meal, person not in TUNED_ON))
            twins = zip(fork._rows[: 3 * HOUR + 1], run._rows[onset:], strict=False)
            rises.append([blocked[0] - healthy[0] for blocked, healthy in twins])
    flagged, plain, meal, unseen = np.array(rows).T
    timely, sooner = flagged <= 3 * HOUR, flagged < plain
    print(
        f"{scenario}, {controller}, {sensor}: {len(rows)} runs; within 3 h {percent(timely)}",
        f"(people not tuned on {percent(timely[unseen > 0])};",
        f"before a meal {percent(timely[meal > 0])}),",
        f"and before 250 {percent(timely & sooner)}; within 6 h {percent(flagged < np.inf)},",
        f"median {5 * np.median(flagged):.0f} min;",
        f"plain alarm within 3 h {percent(plain <= 3 * HOUR)},",
        f"6 h {percent(plain < np.inf)}; first when either fires",
        f"{percent(sooner[np.minimum(flagged, plain) < np.inf])};",
        f"false alerts a week {false.total() / 30:.2f} {dict(false)}",
    )
    found = [[percent(each <= 3 * HOUR), percent(each < np.inf)] for each in (flagged, plain)]
    # Basal-bolus does not answer the rise, so its twins differ by that alone.
    if (controller, sensor) == ("basal-bolus", "noisy"):
        rises = np.array(rises)
        print(
            f"  glucose has risen under 20 mg/dL after 3 h in {percent(rises[:, -1] < 20)};",
            f"an ideal detector finds {100 * ideal_detection(rises, sensor):.0f}%",
        )
        evidence.record(
            "trials",
            "A blocked catheter",
            "**Does the guard notice that insulin is no longer getting in?** Its [loop "
            "watch](error-grid.md) finds <0,1> of the blockages within three hours and <0,2> "
            "within six. A plain alarm for high glucose finds <1,1> and <1,2>.\n\n"
            f"{len(rows)} full blockages in 30 simulated people on basal-bolus. The loop watch "
            f"only observes, and gives {false.total() / 30:.1f} false alerts a week.",
            ["blockages found by", "within 3 hours", "within 6 hours"],
            [["loop watch", *found[0]], ["alarm at 250 mg/dL", *found[1]]],
        )


def faults(table, starts, onsets):
    found = {name: [] for name in table}
    for run in progress(starts, "faults"):
        random = stream(run.course.seed, run.course.person, "faults")
        for onset in sorted(random.integers(2 * DAY, 3 * DAY, onsets)):
            if run.until(int(onset)).safeguard.findings[-1]:
                continue
            for name, fault in table.items():
                fork = run.fork()
                fault(fork, random)
                found[name].append(fork.until(int(onset) + 12 * HOUR).safeguard.alerts()[:1])
    for name, runs in found.items():
        raised = [alert for alerts in runs for alert in alerts]
        delay = f"{5 * np.median([alert.start_s for alert in raised]):.0f}" if raised else "-"
        causes = dict(Counter(alert.finding.cause for alert in raised))
        share = percent([bool(alerts) for alerts in runs])
        print(f"{name:15} {share:>4} of {len(runs)} within 12 h, median {delay} min {causes}")


def recordings(paths):
    causes, rates, days = Counter(), [], 0.0
    for path in progress(paths, "recordings"):
        recording = load_recording(path)
        found = alerts(findings(recording, estimate_profile(recording)))
        covered = np.minimum(np.diff(recording.readings.time_s), 1800).sum() / 86400
        causes.update(alert.finding.cause for alert in found)
        rates.append(7 * len(found) / covered)
        days += covered
    weekly = {cause: round(float(7 * count / days), 2) for cause, count in causes.items()}
    print(f"{days:.0f} days: {7 * causes.total() / days:.2f} alerts a week {weekly};", end=" ")
    print(f"by person, median {np.median(rates):.2f} and at most {max(rates):.2f}")


def cost(seed):
    started = time.process_time()
    iterations = mdp.solve().iterations
    print(f"MDP: {time.process_time() - started:.2f} s, {iterations} iterations")
    run = Run("adult-02", 14, seed, "everyday", "pid", "noisy")
    sizes = [len(json.dumps(run.until(d * DAY).safeguard.watch.state())) for d in (1, 14)]
    spent_ms = 1000 * np.array(run.safeguard.cpu_s[1:])
    print(f"watch: mean {spent_ms.mean():.3f} ms, median {np.median(spent_ms):.3f},", end=" ")
    print(f"99th percentile {np.percentile(spent_ms, 99):.2f}; state after 1 and 14 days {sizes} B")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["occlusion", "faults", "testbed", "recordings", "cost"])
    parser.add_argument("files", nargs="*")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    if args.what == "occlusion":
        occlusions(args.seed, "standard", "basal-bolus", "noisy")
        occlusions(args.seed, "standard", "pid", "noisy")
        occlusions(args.seed, "everyday", "pid", "noisy")
        occlusions(args.seed, "standard", "basal-bolus", "ideal")
    elif args.what == "faults":
        people = select_people("all")
        faults(PADOVA_FAULTS, (Run(p, 4, args.seed, "standard", "pid", "noisy") for p in people), 2)
    elif args.what == "testbed":
        seeds = range(args.seed, args.seed + 10)
        runs = (Run("lehmann", 4, seed, "paper-meals", "paper-pid", "lagged") for seed in seeds)
        faults(TEST_BED_FAULTS, runs, 3)
    elif args.what == "recordings":
        recordings(args.files)
    else:
        cost(args.seed)


if __name__ == "__main__":
    main()
