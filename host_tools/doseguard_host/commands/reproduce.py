"""Redo the main results of the five papers behind doseguard, and set them beside the published.

The quick form is sized for ten minutes on two cores. The full form has the papers' own sizes, with
882 runs a person on each of two platforms, and takes hours. What needs PyTorch or oref0 is left
out, with a note, where those are missing.
"""

import argparse
import shlex
import sys
import tempfile
from functools import partial
from importlib import import_module
from pathlib import Path

from doseguard.basics.arguments import check_output, whole_number
from doseguard.basics.folders import make_folder
from doseguard.recording.loading import load_and_tell
from doseguard_host.reproduce.part import Part, Setup
from doseguard_host.reproduce.report import papers_report
from doseguard_host.sim.options import MAX_SEED
from doseguard_host.trials.workers import MAX_JOBS, Workers
from doseguard_models.document import save, show

EXAMPLE = """\
doseguard reproduce --report papers.html
doseguard reproduce --full --keep runs --recordings recordings/*.csv --report papers.html"""

PAPERS = ("context-monitor", "stlu", "conformance", "vsmon", "error-grid")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--full", action="store_true", help="at the papers' own sizes")
    form.add_argument("--quick", dest="full", action="store_false", help="on samples (the default)")
    add("--paper", action="append", choices=PAPERS, help="only this one; may be repeated")
    add("--seed", type=whole_number(0, MAX_SEED), default=0, help="default: %(default)s")
    add("--recordings", nargs="+", type=Path, metavar="FILE", help="real people, for conformance")
    add("--keep", type=Path, metavar="DIR", help="keep campaigns and networks here, and resume")
    add("--jobs", type=whole_number(1, MAX_JOBS), help="processes (default: one for each core)")
    add("--report", type=Path, metavar="FILE.html", help="write an offline report")
    add("--json", action="store_true", help="print the report as JSON")


def run(args: argparse.Namespace) -> int:
    recordings = args.recordings or []
    check_output(args.report, recordings)
    for path in recordings:  # a mistake shows before the work
        load_and_tell(path)
    names = list(dict.fromkeys(args.paper or PAPERS))
    with tempfile.TemporaryDirectory() as scratch:
        setup = Setup(args.full, args.seed, args.jobs, args.keep or Path(scratch), recordings)
        make_folder(setup.folder)
        # Side by side, because much of each paper's work can use only one core.
        workers = Workers.chosen(args.jobs, None, own_code=False)
        parts = dict(workers.run(partial(_reproduce, setup), names))
    found = papers_report(setup, _command(args), {name: parts[name] for name in names})
    if args.report:
        save(found, args.report)
    show(found, args.json)
    return 0


def _reproduce(setup: Setup, name: str) -> tuple[str, Part]:
    paper = import_module(f"doseguard_host.reproduce.{name.replace('-', '_')}")
    print(f"Reproducing: {paper.TITLE}", file=sys.stderr)
    return paper.TITLE, paper.reproduce(setup)


def _command(args: argparse.Namespace) -> str:
    """The flags that the figures depend on."""
    words = ["doseguard", "reproduce", "--full" if args.full else "--quick", "--seed", args.seed]
    words += [word for name in args.paper or () for word in ("--paper", name)]
    words += ["--recordings", *(path.name for path in args.recordings)] if args.recordings else []
    return shlex.join(map(str, words))
