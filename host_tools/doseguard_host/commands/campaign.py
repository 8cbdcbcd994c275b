"""Inject faults into a controller, and score how each monitor detects and stops the hazards."""

import argparse
from pathlib import Path

from doseguard.basics.arguments import whole_number
from doseguard_host.campaigns.api import MAX_RUNS, campaign
from doseguard_host.campaigns.campaign import MONITORS
from doseguard_host.campaigns.plan import FAULT_SETS, FOLDS
from doseguard_host.sim import options
from doseguard_host.trials.options import add_run_arguments, run_study

EXAMPLE = """\
doseguard campaign --quick --report campaign.html
doseguard campaign --cohort bergman --controller oref0 --store openaps.db"""

QUICK_RUNS = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_loop_arguments(parser, cohort="adults", several_controllers=True)
    parser.add_argument(
        "--faults",
        default="paper",
        choices=FAULT_SETS,
        help="on rate and glucose while fasting, on the controller's state, or all kinds on days "
        "with meals (default: %(default)s)",
    )
    count = whole_number(FOLDS, MAX_RUNS)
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
        metavar="LIST",
        help=f"any of {', '.join(MONITORS)}, or one such as protect-without-rules "
        "(default: up to adaptive)",
    )
    parser.add_argument(
        "--store", type=Path, metavar="FILE", help="keep finished runs here, and resume from it"
    )
    parser.add_argument(
        "--shared-noise",
        action="store_true",
        help="give runs with one person, first glucose and fold the same noise, so that the guard "
        "goes only once through the hours that they have in common",
    )
    add_run_arguments(parser)


def run(args: argparse.Namespace) -> int:
    return run_study(campaign, args, [args.store] if args.store else [])
