"""Watch the guard stop a faulty controller from driving a simulated person low.

One day is played twice: straight to the pump, then through `doseguard run`, serial ports and the
pump gate's firmware. It needs no set-up, and writes one offline HTML report.

With --live, you are the wearer instead: it starts the rig, a guard and the wearer's page.
"""

import argparse
import json
import signal
import tempfile
from contextlib import suppress
from pathlib import Path

from doseguard.basics.arguments import check_output, whole_number
from doseguard.cli.page import invitation, invitation_text
from doseguard_host.rig.demo import PERSON, run_demo
from doseguard_host.rig.demo_page import demo_report
from doseguard_host.rig.live_demo import LiveDemo
from doseguard_host.sim.options import MAX_SEED
from doseguard_models.document import save, show

EXAMPLE = """
doseguard demo --report demo.html
doseguard demo --live
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--report", type=Path, default=Path("demo.html"), metavar="FILE", help="(%(default)s)"
    )
    parser.add_argument("--person", default=PERSON, help="who is simulated (%(default)s)")
    parser.add_argument(
        "--seed", type=whole_number(0, MAX_SEED), default=1, help="for meals and sensor noise"
    )
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    live = parser.add_argument_group("the wearer's page")
    live.add_argument("--live", action="store_true", help="serve it until Ctrl-C")
    live.add_argument(
        "--speed", type=whole_number(1, 600), default=10, metavar="N", help="times real time (10)"
    )
    live.add_argument("--units", choices=("mg/dL", "mmol/L"), default="mg/dL")
    live.add_argument(
        "--listen", default="127.0.0.1", metavar="ADDRESS", help="0.0.0.0 lets a phone in"
    )
    live.add_argument("--port", default="8443", help="for HTTPS (%(default)s)")
    live.add_argument("--http-port", metavar="PORT", help="also serve plain HTTP, with no dosing")


def run(args: argparse.Namespace) -> int:
    if args.live:
        with tempfile.TemporaryDirectory(prefix="doseguard-") as folder:
            _serve(args, Path(folder))
        return 0
    check_output(args.report, ())
    if not args.json:
        print(
            "Playing a day with a faulty controller without the guard, then with it…\n", flush=True
        )
    demo = run_demo(args.person, args.seed)
    report = demo_report(demo)
    save(report, args.report)
    if args.json:
        print(json.dumps(demo.to_json() | {"report": str(args.report)}))
    else:
        show(report)
        print(f"\nReport: {args.report.absolute().as_uri()}")
    return 0


def _serve(args: argparse.Namespace, folder: Path) -> None:
    flags = ["--listen", args.listen, "--port", args.port]
    flags += ["--http-port", args.http_port] if args.http_port else []
    demo = LiveDemo(args.person, args.seed, args.speed, args.units, folder, flags)

    def ready() -> None:
        invited = invitation(demo.page_folder, "wearer")
        if args.json:
            print(json.dumps({"type": "ready", **invited, "dir": str(folder)}), flush=True)
            return
        print(
            f"{invitation_text(invited)}\n\n"
            f"You are {args.person}, at {args.speed} times real time, and eat what you enter."
            " Ctrl-C ends it.\n"
            f"  Another phone:  doseguard page pair follower --dir {demo.page_folder}\n"
            f"  A terminal:     doseguard status --socket {folder / 'control.sock'}\n"
            f"  Snooze button:  touch {folder / 'snooze'}",
            flush=True,
        )

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        demo.play(ready)
