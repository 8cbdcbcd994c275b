"""The live guard: between a sensor and a pump, or on a pipe for a controller in any language."""

import argparse
import sys
from pathlib import Path

from doseguard.errors import InputError
from doseguard.profile import load_profile
from doseguard.session import Session

EXAMPLE = """
doseguard run --profile me.toml --cgm serial:/dev/ttyUSB0 --pump serial:/dev/ttyACM0 \\
    --gate-key gate.key
doseguard run --profile me.toml --stdio --journal me.db < events.jsonl
"""
LIVE_FLAGS = ("cgm", "pump", "vitals", "gate_key", "bench", "socket", "alert_command")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--profile", type=Path, required=True, metavar="FILE")
    parser.add_argument(
        "--journal",
        type=Path,
        metavar="FILE",
        help="resumed if it exists (on live links: the profile's name with .db; else none)",
    )
    parser.add_argument(
        "--stdio", action="store_true", help="read events and write decisions as JSON lines"
    )
    live = parser.add_argument_group("live links")
    live.add_argument("--cgm", metavar="URL", help="serial:PORT, ble:ADDRESS or nightscout:URL")
    live.add_argument("--pump", metavar="URL", help="serial:PORT or ble:ADDRESS")
    live.add_argument("--vitals", metavar="URL", action="append", default=[], help="repeatable")
    live.add_argument("--gate-key", type=Path, metavar="FILE", help="for a serial pump")
    live.add_argument("--socket", type=Path, metavar="PATH", help="for controllers and `status`")
    live.add_argument("--alert-command", metavar="COMMAND", help="run for each alert")
    live.add_argument("--bench", type=Path, metavar="SOCKET", help="follow a `doseguard rig`")
    shown = live.add_mutually_exclusive_group()
    shown.add_argument("--json", action="store_true", help="print each decision as a JSON line")
    shown.add_argument("--quiet", action="store_true", help="print no decisions")


def run(args: argparse.Namespace) -> int:
    if not args.stdio:
        # Imported here, so that the pipe starts without asyncio and the drivers.
        from doseguard.runtime.launch import run_live

        return run_live(args)
    if flags := [name for name in LIVE_FLAGS if getattr(args, name)]:
        raise InputError(f"--stdio has no links, so it takes no --{flags[0].replace('_', '-')}")
    from doseguard.runtime.link_notes import drop_mark
    from doseguard.runtime.stdio import serve

    with Session.open(load_profile(args.profile), args.journal) as session:
        if args.journal:
            drop_mark(args.journal)
        serve(session, sys.stdin.buffer, sys.stdout)
    return 0
