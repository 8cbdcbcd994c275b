"""Run the same simulated people, meals and sensor noise under several arms, and compare them."""

import argparse
from pathlib import Path

from doseguard.recording import ImportOptions, add_import_arguments
from doseguard_host.sim import options
from doseguard_host.sim.people import select_people
from doseguard_host.sim.scenarios import SCENARIOS
from doseguard_host.trials.api import DEFAULT_ARMS, trial
from doseguard_host.trials.arms import ARMS
from doseguard_host.trials.options import add_keywords, add_run_arguments, run_study
from doseguard_host.trials.realdays.trial import files_by_person

EXAMPLE = """\
doseguard trial --cohort children --days 3 --scenario overstated --report trial.html
doseguard trial --controller mine.py:Mine --controller pid --meal 07:30=45 --figure trial.pdf
doseguard trial --recordings export.csv --report days.html"""
_ARMS_HELP = (
    f"any of {', '.join(ARMS)}, or one such as protect-without-rules+flowpipe; "
    f"the rest are compared with the first (default: {DEFAULT_ARMS})"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_loop_arguments(parser, cohort="all", several_controllers=True)
    add_keywords(
        parser,
        trial,
        days=("N", "how long each run lasts"),
        seeds=("N", "how many seeds, counting up from --seed"),
        scenario=("LIST", f"any of {', '.join(SCENARIOS)}"),
        arms=("LIST", _ARMS_HELP),
        out=("DIR", "keep each run's steps as a CSV"),
    )
    add_run_arguments(parser)
    real = parser.add_argument_group("real days, in place of simulated people")
    real.add_argument(
        "--recordings",
        nargs="+",
        metavar="FILE",
        help="a file for each person, or A+B for one person's two. The arms are then protect, "
        "defer, unlogged and limits, each perhaps with -without-LAYERS or @CAUTION",
    )
    real.add_argument("--profile", type=Path, metavar="FILE", help="default: estimated settings")
    add_import_arguments(parser)


def run(args: argparse.Namespace) -> int:
    # A report draws one person's runs. With many people, running those again saves memory.
    are_few = len(select_people(args.cohort)) * args.seeds <= 4
    keep_steps = bool(args.figure or (args.report and are_few))
    own = {"keep_steps": keep_steps, "import_options": ImportOptions.from_args(args)}
    inputs = [path for paths in files_by_person(args.recordings or []) for path in paths]
    return run_study(trial, args, [*inputs, *filter(None, [args.profile])], **own)
