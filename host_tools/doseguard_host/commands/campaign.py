"""Inject faults into a controller, and score how each monitor detects and stops the hazards."""

import argparse

from doseguard_host.campaigns.api import campaign
from doseguard_host.campaigns.campaign import MONITORS
from doseguard_host.sim import options
from doseguard_host.trials.options import add_keywords, add_run_arguments, run_study

EXAMPLE = """\
doseguard campaign --quick --report campaign.html
doseguard campaign --cohort bergman --controller oref0 --store openaps.db"""

QUICK_RUNS = 12
_FAULTS_HELP = (
    "paper: on rate and glucose while fasting; state: on the controller's state; "
    "meals: all kinds, on days with meals"
)
_MONITORS_HELP = (
    f"any of {', '.join(MONITORS)}, or one such as protect-without-rules (default: up to adaptive)"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_loop_arguments(parser, cohort="adults", several_controllers=True)
    add_keywords(
        parser,
        campaign,
        faults=("SET", _FAULTS_HELP),
        scored=("N", "score the monitors on only N runs a person; the baselines learn from all"),
        monitors=("LIST", _MONITORS_HELP),
        store=("FILE", "keep finished runs here, and resume from it"),
    )
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--runs", type=int, metavar="N", help="a random N of each person's runs")
    size.add_argument(
        "--quick", dest="runs", action="store_const", const=QUICK_RUNS, help=f"--runs {QUICK_RUNS}"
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
