"""Run the same simulated people, meals and sensor noise under several arms, and compare them."""

import argparse
import json
from pathlib import Path

from doseguard.textfile import write_atomic
from doseguard_host.importers.telling import check_output
from doseguard_host.sim import options
from doseguard_host.sim.people import select_people
from doseguard_host.sim.profiles import parse_override
from doseguard_host.sim.scenarios import SCENARIOS
from doseguard_host.sim.trace import Trace
from doseguard_host.trials.arms import ARMS
from doseguard_host.trials.options import add_run_arguments
from doseguard_host.trials.outcomes import outcome_of, summarise
from doseguard_host.trials.report import trial_report
from doseguard_host.trials.tables import trial_table
from doseguard_host.trials.trial import Case, Trial
from doseguard_host.trials.workers import Workers

EXAMPLE = "doseguard trial --cohort children --days 3 --scenario overstated --report trial.html"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_loop_arguments(parser, cohort="all")
    options.add_days_argument(parser, days=7)
    parser.add_argument(
        "--seeds",
        type=options.whole_number(1, 1000),
        default=1,
        metavar="N",
        help="how many seeds, counting up from --seed (default: 1)",
    )
    parser.add_argument(
        "--scenario",
        type=options.names,
        default="published",
        metavar="LIST",
        help=f"any of {', '.join(SCENARIOS)} (default: %(default)s)",
    )
    parser.add_argument(
        "--arms",
        type=options.names,
        default="unguarded,plain-rule,protect,adaptive",
        metavar="LIST",
        help=f"any of {', '.join(ARMS)}, or one such as protect-without-rules+flowpipe; "
        "the rest are compared with the first (default: %(default)s)",
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="keep each run as a tidy CSV")
    add_run_arguments(parser)


def run(args: argparse.Namespace) -> int:
    trial = Trial(
        people=select_people(args.cohort),
        scenarios=args.scenario,
        seeds=tuple(range(args.seed, args.seed + args.seeds)),
        arms=args.arms,
        days=args.days,
        controller=args.controller,
        sensor=args.sensor,
        overrides=tuple(map(parse_override, args.set)),
    )
    if args.report:
        check_output(args.report, [])
    outcomes = {}
    worst: dict[str, tuple[float, Case, dict[str, Trace]]] = {}
    for case, traces in trial.run(Workers(args.jobs, args.cluster)):
        outcomes[case] = {arm: outcome_of(trace) for arm, trace in traces.items()}
        this = outcomes[case][trial.arms[0]]["below_70_percent"], case, traces
        worst[case.scenario] = max(worst.get(case.scenario, this), this, key=lambda run: run[:2])
        if args.out:
            _keep(args.out, case, traces)
    results = summarise(trial, outcomes)
    if args.report:
        shown = {scenario: (case.person, traces) for scenario, (_, case, traces) in worst.items()}
        write_atomic(args.report, trial_report(results, shown).encode())
    if args.json:
        print(json.dumps(results))
    else:
        print("\n\n".join(trial_table(group).text() for group in results["groups"]))
    return 0


def _keep(folder: Path, case: Case, traces: dict[str, Trace]) -> None:
    options.make_folder(folder)
    for arm, trace in traces.items():
        name = f"{case.scenario}_{case.person}_{case.seed}_{arm}.csv"
        write_atomic(folder / name, trace.tidy_csv().encode())
