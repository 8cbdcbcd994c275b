"""Fit the weights that decide doses to real days and simulated faults together.

It starts from the weights of --pack, and writes that pack with the new ones. Its figures come from
a fast copy of the guard, on the runs that it was fitted to. Check the result on other people with
both kinds of `trial`, and with `search`, before using it.
"""

import argparse
from pathlib import Path

import numpy as np

from doseguard.advice.weights import weights_of
from doseguard.basics.arguments import check_output, whole_number
from doseguard.basics.progress import progress
from doseguard.errors import InputError
from doseguard.monitors import load_pack
from doseguard.profile import profile_from_dict
from doseguard.recording import ImportOptions, add_import_arguments
from doseguard.recording.loading import load_and_tell
from doseguard_host.fitting.real import stretches
from doseguard_host.fitting.targets import TARGETS, Target
from doseguard_host.importers.telling import write_output
from doseguard_host.sim.recorded import days_of
from doseguard_host.sim.registry import choose
from doseguard_models.document import Document, Table, show

EXAMPLE = """\
doseguard fit recordings/*.csv --out fitted.json
doseguard fit recordings/*.csv --worth deeper=0.05 --generations 50 --out fewer-highs.json"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="a recording for each person")
    add("--out", type=Path, required=True, metavar="PACK", help="the policy pack to write")
    add("--pack", type=Path, help="the pack to start from (default: the shipped one)")
    for flag, least, most, default, text in [
        ("--days", 1, 28, 7, "the length of each stretch of real days"),
        ("--runs", 1, 20_000, 5000, "simulated runs of two days"),
        ("--generations", 0, 10_000, 200, "0 only measures"),
        ("--seed", 0, 2**32 - 1, 0, "of the runs and the search"),
    ]:
        number = whole_number(least, most)
        add(flag, type=number, default=default, metavar="N", help=f"{text} (default: {default})")
    add(
        "--worth",
        action="append",
        default=[],
        metavar="NAME=COST",
        help=f"the most real-day cost to give up for a unit of one of {', '.join(TARGETS)}",
    )
    add("--json", action="store_true", help="print the weights and measures as JSON")
    add_import_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from doseguard_host.fitting.fit import Trials, fit  # its optimiser is slow to load

    aims, pack = TARGETS | dict(map(_aim, args.worth)), load_pack(args.pack)
    start, people = weights_of(pack.sections.get("dosing")), []
    check_output(args.out, args.files)
    for path in progress(args.files, "reading"):
        recording = load_and_tell(path, ImportOptions.from_args(args))
        days, tables = days_of(recording, path, None)
        people.append(list(stretches(days, profile_from_dict(tables), args.days)))
        if not people[-1]:
            raise InputError(f"has no {args.days} days with enough readings; see --days", path)
    trials = Trials(people, args.runs, args.seed)
    weights = fit(trials, start, aims, args.generations, args.seed)
    write_output(args.out, pack.with_sections({"dosing": weights._asdict()}).to_text(), args.files)
    both, measures = np.array([start, weights]), {}
    for arm, defer in (("", False), (" with defer", True)):
        found = trials.measure(both, defer)
        for place, when in enumerate(("before", "after")):
            measures[when + arm] = {name: round(float(found[name][place]), 3) for name in aims}
    rows = [
        [name, aim.text, *(f"{each[name]:.2f}" for each in measures.values())]
        for name, aim in aims.items()
    ]
    table = Table(f"Wrote {args.out}", ["measure", "meaning", *measures], rows)
    show(Document("", table, data={"weights": weights._asdict(), "measures": measures}), args.json)
    return 0


def _aim(text: str) -> tuple[str, Target]:
    name, _, worth = text.partition("=")
    target = choose(TARGETS, name, "measure")
    if not worth.replace(".", "", 1).isdecimal() or float(worth) > 1000:
        raise InputError(f"--worth needs a number from 0 to 1000, as in {name}=0.1")
    return name, target._replace(worth=float(worth))
