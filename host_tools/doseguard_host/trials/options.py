"""What the commands `trial`, `campaign`, `search` and `qualify` have in common."""

import argparse
import json
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from inspect import signature
from pathlib import Path
from typing import Any

from doseguard.basics.arguments import check_output, whole_number
from doseguard_host.sim.profiles import parse_override
from doseguard_host.trials.api import FailedRuns
from doseguard_host.trials.files import FIGURE_SUFFIXES, TABLE_SUFFIXES
from doseguard_host.trials.workers import MAX_JOBS
from doseguard_models.document import save_figure

SOME_FAILED = 2
_TYPES = {"N": int, "X": float, "FILE": Path, "DIR": Path}


def _meal(text: str) -> tuple[str, float]:
    at, _, grams = text.partition("=")
    try:
        return at, float(grams)
    except ValueError:
        raise argparse.ArgumentTypeError("must be like 07:30=45") from None


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--meal",
        dest="meals",
        action="append",
        type=_meal,
        metavar="HH:MM=GRAMS",
        help="a daily meal, in place of random ones; may be repeated",
    )
    add("--report", type=Path, metavar="FILE.html", help="write an offline report")
    add("--figure", type=Path, metavar="FILE", help="write a figure: .pdf, .svg or .png")
    add("--table", type=Path, metavar="FILE", help="write the main table: .csv or .tex")
    add_worker_arguments(parser)


def add_worker_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change the guard's profile, as in limits.max_iob_u=6; may be repeated",
    )
    add(
        "--timeout-s",
        type=float,
        metavar="S",
        help="how long a controller may take for a step (default: 10 for a class, 60 for exec:)",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs", type=whole_number(1, MAX_JOBS), help="processes (default: one for each core)"
    )
    where.add_argument("--cluster", metavar="ADDRESS", help="run on this Dask scheduler instead")


def add_keywords(
    parser: argparse.ArgumentParser, function: Callable[..., Any], **flags: tuple[str, str]
) -> None:
    """Flags by metavar and help. The function has the default of each, and checks its range."""
    for name, (metavar, about) in flags.items():
        default = signature(function).parameters[name].default
        about += "" if default is None else " (default: %(default)s)"
        flag, kind = f"--{name.replace('_', '-')}", _TYPES.get(metavar, str)
        parser.add_argument(flag, type=kind, default=default, metavar=metavar, help=about)


def keywords_for(function: Callable[..., Any], args: argparse.Namespace) -> dict[str, Any]:
    """Each flag is the keyword of its name."""
    flags = vars(args) | {
        "controllers": args.controller or "basal-bolus",
        "settings": dict(map(parse_override, args.set)),
    }
    return {name: flags[name] for name in signature(function).parameters if name in flags}


def run_study(
    study: Callable[..., Any], args: argparse.Namespace, inputs: Sequence[Path] = (), **own: Any
) -> int:
    """Call `trial` or `campaign` with the flags and `own`, and write the results."""
    check_output(args.report, inputs)
    check_output(args.figure, inputs, *FIGURE_SUFFIXES)
    check_output(args.table, inputs, *TABLE_SUFFIXES)
    if args.figure:
        import matplotlib  # noqa: F401 - if it is missing, say so before the work
    # What a controller prints must not spoil --json.
    with warnings.catch_warnings(), redirect_stdout(sys.stderr):
        warnings.simplefilter("ignore", FailedRuns)
        result = study(**keywords_for(study, args) | own)
        if args.report:
            result.save_report(args.report)
        if args.table:
            result.save_table(args.table)
        if args.figure:
            save_figure(result.plot(), args.figure)
    print(json.dumps(result.to_json()) if args.json else result)
    if result.failures:
        print(f"doseguard: {result.failures}", file=sys.stderr)
    return SOME_FAILED if result.failures else 0
