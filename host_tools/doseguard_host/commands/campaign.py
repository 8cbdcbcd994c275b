"""Inject faults into a controller, and score how each monitor detects and stops the hazards."""

import argparse
import json
import sys
import textwrap
from importlib.util import find_spec
from pathlib import Path

from doseguard.errors import InputError
from doseguard.textfile import write_atomic
from doseguard_host.campaigns import tables
from doseguard_host.campaigns.baselines import BASELINES, NEEDING_TORCH
from doseguard_host.campaigns.campaign import GUARDS, MONITORS, Campaign
from doseguard_host.campaigns.plan import FAULT_SETS, FOLDS, Plan
from doseguard_host.campaigns.report import campaign_report
from doseguard_host.campaigns.results import summarise
from doseguard_host.campaigns.store import open_store
from doseguard_host.importers.telling import check_output
from doseguard_host.sim import options
from doseguard_host.sim.people import select_people
from doseguard_host.sim.profiles import parse_override
from doseguard_host.trials.options import add_run_arguments
from doseguard_host.trials.workers import Workers

EXAMPLE = """\
doseguard campaign --quick --report campaign.html
doseguard campaign --cohort bergman --controller oref0 --store openaps.db"""

QUICK_RUNS = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_loop_arguments(parser, cohort="adults")
    parser.add_argument(
        "--faults",
        default="paper",
        choices=FAULT_SETS,
        help="on rate and glucose while fasting, on the controller's state, or all kinds on days "
        "with meals (default: %(default)s)",
    )
    count = options.whole_number(FOLDS, 100_000)
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--runs", type=count, metavar="N", help="a random N of each person's runs")
    size.add_argument(
        "--quick", dest="runs", action="store_const", const=QUICK_RUNS, help=f"--runs {QUICK_RUNS}"
    )
    parser.add_argument(
        "--scored",
        type=count,
        metavar="N",
        help="score the monitors on only N runs a person; the baselines still learn from all",
    )
    parser.add_argument(
        "--monitors",
        type=options.names,
        metavar="LIST",
        help=f"any of {', '.join(MONITORS)}, or one such as protect-without-rules "
        "(default: up to adaptive)",
    )
    parser.add_argument(
        "--store", type=Path, metavar="FILE", help="keep finished runs here, and resume from it"
    )
    add_run_arguments(parser)


def run(args: argparse.Namespace) -> int:
    plan = Plan(args.controller, args.sensor, args.faults, args.seed)
    people = select_people(args.cohort)
    runs = len(plan.runs(people[0])[: args.runs])
    overrides = tuple(map(parse_override, args.set))
    scored = min(args.scored or runs, runs)
    campaign = Campaign(plan, people, runs, scored, _monitors(args.monitors), overrides)
    campaign.check()
    with open_store(args.store, plan) as store:
        if args.report:
            check_output(args.report, [args.store] if args.store else [])
        campaign.run(store, Workers(args.jobs, args.cluster))
        results = summarise(campaign, store)
        if args.report:
            write_atomic(args.report, campaign_report(campaign, store, results).encode())
    if args.json:
        print(json.dumps(results))
        return 0
    guards = [monitor for monitor in campaign.monitors if monitor in GUARDS]
    print(textwrap.fill(tables.headline(results), 100))
    for table in (
        tables.detection_table(results),
        tables.mitigation_table(results),
        tables.fault_table(results, guards),
    ):
        print(f"\n{table.text()}")
    return 0


def _monitors(chosen: tuple[str, ...] | None) -> tuple[str, ...]:
    monitors = chosen or (*BASELINES, *GUARDS)
    if find_spec("torch") or not set(monitors) & set(NEEDING_TORCH):
        return monitors
    advice = "mlp and lstm need PyTorch: pip install 'doseguard[train]'"
    if chosen:
        raise InputError(advice)
    print(f"doseguard: left out because {advice}", file=sys.stderr)
    return tuple(monitor for monitor in monitors if monitor not in NEEDING_TORCH)
