"""Watch the guard stop a faulty controller from driving a simulated person low.

One day is played twice: straight to the pump, then through `doseguard run`, serial ports and the
pump gate's firmware. It needs no set-up, and writes one offline HTML report.
"""

import argparse
import json
from pathlib import Path
from textwrap import fill

from doseguard.errors import InputError
from doseguard.textfile import write_atomic
from doseguard_host.report import Timeline
from doseguard_host.rig.demo import PERSON, Demo, run_demo
from doseguard_host.rig.demo_page import FAULT, ROWS, demo_page
from doseguard_host.sim.options import MAX_SEED, whole_number

EXAMPLE = "doseguard demo --report demo.html"
INDENT = " " * 9


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--report", type=Path, default=Path("demo.html"), metavar="FILE", help="(%(default)s)"
    )
    parser.add_argument("--person", default=PERSON, help="who is simulated (%(default)s)")
    parser.add_argument(
        "--seed", type=whole_number(0, MAX_SEED), default=1, help="for meals and sensor noise"
    )
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")


def run(args: argparse.Namespace) -> int:
    if not args.report.parent.is_dir() or args.report.is_dir():
        raise InputError("the report must be a file in a folder that exists", args.report)
    if not args.json:
        print(f"{FAULT}\nPlaying the day without the guard, then with it…", flush=True)
    demo = run_demo(args.person, args.seed)
    write_atomic(args.report, demo_page(demo).encode())
    if args.json:
        print(json.dumps(demo.to_json() | {"report": str(args.report)}))
    else:
        _tell(demo)
        print(f"\nReport: {args.report.absolute().as_uri()}")
    return 0


def _tell(demo: Demo) -> None:
    print()
    episodes = Timeline(demo.profile, demo.steps).episodes
    changes = sorted((c for each in episodes for c in each.changes), key=lambda c: c.time_s)
    for change in changes:
        proposal, verdict = change.proposal, change.verdict
        if proposal and (proposal.bolus_u or 0) > verdict.bolus_u:
            print(f"  {proposal.t:%H:%M}  bolus {proposal.bolus_u:g} U → {verdict.bolus_u:g} U")
            print(
                fill(verdict.reasons[0].text, 96, initial_indent=INDENT, subsequent_indent=INDENT)
            )
    cuts = sum(change.verdict.basal_u_per_h is not None for change in changes)
    print(f"  It also lowered or suspended the basal rate {cuts} times.")
    without, guarded = demo.unguarded.figures(), demo.guarded.figures()
    print(f"\n  {'':24} {'without':>8} {'with':>8} the guard")
    for key, label in ROWS.items():
        print(f"  {label:24} {without[key]:8.0f} {guarded[key]:8.0f}")
