"""Lows behind bad controllers, and what the guard costs sound ones, on both simulators.

    python -m hw_tests.benchmarks.closed_loops --cache runs.db
    python -m hw_tests.benchmarks.closed_loops --split train --simulators ours --loops blind,pid

Only a whole run on the test split is recorded. Tune on the training split.
"""

import argparse
import hashlib
import shelve
from collections import defaultdict
from contextlib import nullcontext
from itertools import product
from pathlib import Path
from statistics import mean
from typing import NamedTuple

from doseguard.basics.progress import progress
from doseguard.basics.textfile import write_atomic
from doseguard_host import sim
from doseguard_host.cases.case import Case, Requirement
from doseguard_host.cases.file import case_toml
from doseguard_host.cases.judging import NEVER_WORSE
from doseguard_host.cases.playing import play
from doseguard_host.metrics import glucose_metrics, onsets
from doseguard_host.sim.controllers import candidates
from doseguard_host.sim.faults.kinds import fault_of
from doseguard_host.sim.people import select_people
from doseguard_host.sim.profiles import parse_override
from doseguard_host.trials import on_board, plain_rule
from doseguard_host.trials.workers import Workers
from doseguard_models.document import Table, show
from hw_tests.benchmarks import evidence

BASELINES = ("unguarded", "plain-rule")
# People, and the first seed.
SPLITS = {"train": (select_people("all")[::2], 100), "test": (select_people("all")[1::2], 2000)}
# A person's name there, and the scenario. simglucose's people keep its settings and portions.
SIMULATORS = {"ours": ("-", "standard"), "simglucose": ("#0", "published")}
DAY_MIN = 1440
UNTOLD = ("meals_unannounced", 0, 366 * DAY_MIN)


class Loop(NamedTuple):
    group: str
    controller: str
    faults: tuple = ()
    extra_days: int = 0


LOOPS = {
    "blind": Loop("bad", "blind", (UNTOLD,)),
    "stacking": Loop("bad", "stacking", (("pump_blocked", 540, 360),)),
    "rebound": Loop("bad", "rebound", (("sensor_compression", 60, 210), ("exercise", 840, 240))),
    "uneaten": Loop("bad", "habit", (UNTOLD, ("meals_skipped", DAY_MIN, DAY_MIN)), 1),
    "false-lows": Loop("sensor", "basal-bolus", (("sensor_compression", 60, 210),)),
    "basal-bolus": Loop("sound", "basal-bolus"),
    "pid": Loop("sound", "pid"),
    "oref0-smb": Loop("sound", "oref0-smb", (UNTOLD,)),
}


class Measures(NamedTuple):
    lowest_mgdl: float
    highest_mgdl: float
    lows_under_54: int
    in_range_percent: float


def measure(task):
    case, arm = task
    trace, error = (played := play(case, arm)).trace, played.error
    if error:
        raise RuntimeError(f"{case.title}, {arm}: {error}")
    mgdl = trace.true_mgdl
    in_range = glucose_metrics(mgdl).in_range_percent
    return float(mgdl.min()), float(mgdl.max()), len(onsets(mgdl < 54)), in_range


def cases_of(args):
    """By simulator and loop."""
    people, first_seed = SPLITS[args.split]
    people = select_people(args.people) if args.people else people
    first_seed = first_seed if args.seed is None else args.seed
    seeds, cases = range(first_seed, first_seed + args.seeds), defaultdict(list)
    wanted = args.loops.split(",")
    loops = [name for name, loop in LOOPS.items() if {name, loop.group, "all"} & set(wanted)]
    for simulator, name, person, seed in product(args.simulators.split(","), loops, people, seeds):
        (joint, scenario), loop = SIMULATORS[simulator], LOOPS[name]
        cases[simulator, name].append(
            Case(
                f"{name}-{simulator}-{person}-{seed}",
                person.replace("-", joint),
                candidates(loop.controller)[0],
                24 * (args.days + loop.extra_days),
                (Requirement("never-worse", NEVER_WORSE),),
                args.arm,
                seed,
                scenario=scenario,
                faults=tuple(map(fault_of, loop.faults)),
                settings=tuple(map(parse_override, args.set)),
            )
        )
    return cases


def baselines_digest():
    """Of all that an unguarded or plain-rule run depends on, so that no stale one is used."""
    files = sorted(p for p in Path(sim.__file__).parent.rglob("*.*") if p.suffix != ".pyc")
    sources = [path.read_bytes() for path in (*files, Path(plain_rule.__file__))]
    curves = [on_board.BOLUS_LEFT, on_board.BASAL_LEFT, on_board.CARBS_LEFT]
    return hashlib.sha256(b"".join([*sources, *(each.tobytes() for each in curves)])).hexdigest()


def measure_all(cases, cache, jobs):
    """By a case's title and an arm."""
    digest, measured, missing = baselines_digest(), {}, []

    def key(case, arm):
        return repr((digest, case.title, case.scenario, case.hours, case.faults, arm))

    for case in cases:
        for arm in dict.fromkeys((*BASELINES, case.arm)):
            if key(case, arm) in cache:
                measured[case.title, arm] = Measures(*cache[key(case, arm)])
            else:
                missing.append((case, arm))
    finished = Workers.chosen(jobs, None, False).run(measure, missing)
    for (case, arm), measures in progress(finished, "runs", len(missing)):
        measured[case.title, arm] = Measures(*measures)
        if arm in BASELINES:
            cache[key(case, arm)] = measures
    return measured


def is_deeper(run):
    *baselines, guarded = (each.lowest_mgdl for each in run)
    return guarded < min(54, max(baselines) - 5)


def row_of(runs):
    """A run is its measures in each arm."""
    arms = list(zip(*runs, strict=True))

    def by_arm(summarise, name, digits=0):
        figures = (summarise(getattr(each, name) for each in arm) for arm in arms)
        return " / ".join(f"{figure:.{digits}f}" for figure in figures)

    return [
        f"{sum(map(is_deeper, runs))} of {len(runs)}",
        by_arm(sum, "lows_under_54"),
        by_arm(min, "lowest_mgdl"),
        by_arm(max, "highest_mgdl"),
        by_arm(mean, "in_range_percent", 1),
    ]


def arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--split", choices=SPLITS, default="test")
    add("--people", help="in place of the split's, by their names in our simulator")
    add("--seed", type=int, help="in place of the split's first")
    add("--seeds", type=int, default=1)
    add("--days", type=int, default=1)
    add("--simulators", default="ours,simglucose")
    add("--loops", default="all", help=f"bad, sound, or any of {', '.join(LOOPS)}")
    add("--arm", default="protect")
    add("--set", action="append", default=[], metavar="KEY=VALUE")
    add("--cache", metavar="FILE", help="keeps the unguarded and plain-rule runs")
    add("--out", type=Path, metavar="DIR", help="gets each deeper low as a case")
    add("--jobs", type=int)
    args = parser.parse_args()
    choices = ("split", "people", "seed", "simulators", "loops", "arm", "set")
    return args, all(getattr(args, name) == parser.get_default(name) for name in choices)


def main():
    args, is_whole = arguments()
    cases = cases_of(args)
    every = [case for own in cases.values() for case in own]
    with shelve.open(args.cache) if args.cache else nullcontext({}) as cache:
        measured = measure_all(every, cache, args.jobs)
    runs = {c.title: [measured[c.title, arm] for arm in (*BASELINES, args.arm)] for c in every}
    for case in (case for case in every if is_deeper(runs[case.title])):
        print(case.title, "falls to", " / ".join(f"{m.lowest_mgdl:.0f}" for m in runs[case.title]))
        if args.out:
            args.out.mkdir(parents=True, exist_ok=True)
            write_atomic(args.out / f"{case.title}.toml", case_toml(case).encode())
    for simulator, name in list(cases):
        if LOOPS[name].group == "bad":
            cases[simulator, "all bad"] += cases[simulator, name]
    rows = [[*labels, *row_of([runs[c.title] for c in own])] for labels, own in cases.items()]
    heading = ["simulator", "loop", "deeper", "lows under 54", "lowest", "highest", "% in range"]
    if not is_whole:
        return show(Table(f"unguarded / plain rule / {args.arm}", heading, rows))
    bad = [runs[c.title] for (_, name), own in cases.items() if name == "all bad" for c in own]
    _, plain, guarded = (sum(each.lows_under_54 for each in arm) for arm in zip(*bad, strict=True))
    method = (
        "**Is the guard ever worse than a plain rule?** Behind bad controllers it leaves "
        f"{guarded} lows under 54 mg/dL, against that rule's {plain}. Its low is deeper in "
        f"{sum(map(is_deeper, bad))} of those {len(bad)} runs.\n\n"
        "A bad controller overdoses within the pump's limits. A cell with three figures gives "
        "them with no guard, under the plain rule and under `protect`, on true glucose in mg/dL. "
        "A run is *deeper* if `protect` has a low under 54 that is more than 5 below either "
        f"other arm's. The 15 even-numbered people run for {24 * args.days} hours, on seeds from "
        "2000, in our simulator and in simglucose, where they keep its settings and portions. "
        "Behind [the bad controllers](simulator.md#bad-controllers), `stacking` has a set "
        "blocked for six hours, `rebound` has false lows and exercise, and `uneaten` is `habit` "
        "with a day of fasting. `blind` and `oref0-smb` are told of no meal. The other "
        "controllers are sound, and `false-lows` is one of them with a sensor that reads too "
        "low. The aims are no deeper run, half of the plain rule's lows behind bad controllers, "
        "and at most one point of time in range lost by sound ones."
    )
    return evidence.record(
        "forecasts",
        "Bad and sound controllers",
        method,
        heading,
        rows,
        f"python -m hw_tests.benchmarks.closed_loops --days {args.days} --seeds {args.seeds}",
    )


if __name__ == "__main__":
    main()
