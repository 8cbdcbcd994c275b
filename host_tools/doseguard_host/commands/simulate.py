"""Simulate people with no guard, and write each as a tidy CSV with a matching profile.

docs/simulator.md describes the cohorts, controllers and scenarios.
"""

import argparse
import json
from pathlib import Path

from doseguard.basics.arguments import whole_number
from doseguard.basics.folders import make_folder
from doseguard.basics.progress import progress
from doseguard.basics.textfile import write_atomic
from doseguard_host.metrics import glucose_metrics
from doseguard_host.sim.loop import Loop
from doseguard_host.sim.options import MAX_DAYS, add_loop_arguments
from doseguard_host.sim.people import select_people
from doseguard_host.sim.profiles import make_profile, write_profile
from doseguard_host.sim.scenarios import SCENARIOS, make_course

EXAMPLE = "doseguard simulate --cohort adults --days 14 --scenario everyday --out simulated"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="gets NAME.csv and NAME.toml"
    )
    add_loop_arguments(parser, cohort="all")
    parser.add_argument("--days", type=whole_number(1, MAX_DAYS), default=7, help="default: 7")
    parser.add_argument(
        "--scenario",
        default="standard",
        metavar="NAME",
        help=f"{', '.join(SCENARIOS)} (default: %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    outcomes = {}
    for person in progress(select_people(args.cohort), "people"):
        course = make_course(person, args.days, args.seed, args.scenario)
        trace = Loop(course, args.controller, sensor=args.sensor).run()
        make_folder(args.out)
        write_atomic(args.out / f"{person}.csv", trace.tidy_csv().encode())
        write_profile(make_profile(course.prescription), args.out / f"{person}.toml")
        outcomes[person] = glucose_metrics(trace.true_mgdl)
    if args.json:
        print(json.dumps({person: metrics.to_json() for person, metrics in outcomes.items()}))
        return 0
    for person, metrics in outcomes.items():
        print(
            f"{args.out / person}.csv: mean {metrics.mean_mgdl:.0f} mg/dL, "
            f"{metrics.in_range_percent:.1f}% in range, {metrics.below_70_percent:.1f}% below 70"
        )
    return 0
