"""Watch the guard stop a faulty controller from driving a simulated person low.

One day is played twice: straight to the pump, then through `doseguard run`, serial ports and the
pump gate's firmware. It needs no set-up, and writes one offline HTML report.
"""

import argparse
import json
from pathlib import Path

from doseguard.errors import InputError
from doseguard.textfile import write_atomic
from doseguard_host.report import Timeline
from doseguard_host.rig.demo import Demo, run_demo
from doseguard_host.rig.demo_page import FAULT, ROWS, demo_page
from doseguard_host.sim.options import MAX_SEED, whole_number

EXAMPLE = "doseguard demo --report demo.html"
SHOWN_EPISODES = 4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--report", type=Path, default=Path("demo.html"), metavar="FILE", help="(%(default)s)"
    )
    parser.add_argument("--person", default="adult-01", help="who is simulated (%(default)s)")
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
    longest = sorted(episodes, key=lambda episode: -len(episode.changes))[:SHOWN_EPISODES]
    for change in sorted((episode.changes[0] for episode in longest), key=lambda c: c.time_s):
        hour, minute = divmod(int(change.time_s // 60) % 1440, 60)
        reason = change.verdict.reasons[0].text if change.verdict.reasons else ""
        print(f"  {hour:02}:{minute:02}  {change.verdict.action:8} {reason}")
    without, guarded = demo.unguarded.figures(), demo.guarded.figures()
    print(f"\n  {'':24} {'without':>8} {'with':>8} the guard")
    for key, label in ROWS.items():
        print(f"  {label:24} {without[key]:8.0f} {guarded[key]:8.0f}")
