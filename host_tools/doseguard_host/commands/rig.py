"""Play a simulated person or a recording as a CGM and a pump, for `doseguard run` to talk to.

The rig prints the command that starts the guard. Faster than real time, it waits for that guard
at each step, so the doses do not depend on the speed.
"""

import argparse
import asyncio
import json
import math
import os
import shlex
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from doseguard.basics.arguments import whole_number
from doseguard.basics.folders import make_folder
from doseguard.basics.progress import progress
from doseguard.decision import Decision
from doseguard.errors import InputError
from doseguard.profile import Profile, load_profile
from doseguard.recording import ImportOptions, add_import_arguments, estimate_profile
from doseguard.recording.loading import load_and_tell
from doseguard_host.rig.assembly import Rig
from doseguard_host.rig.equipment import VIRTUAL, Equipment
from doseguard_host.rig.guarded import run_guard
from doseguard_host.rig.options import speed_of
from doseguard_host.rig.playback import Playback
from doseguard_host.rig.wired import Wired, wired
from doseguard_host.sim.controllers import make_controller
from doseguard_host.sim.options import MAX_SEED
from doseguard_host.sim.person import STEPS_PER_HOUR
from doseguard_host.sim.profiles import make_profile
from doseguard_host.sim.scenarios import make_course

EXAMPLE = """
doseguard rig --person adult-03 --controller faulty --speed 600
doseguard rig recording.csv --speed max --with-guard
"""
MAX_HOURS = 24 * 366
OWN_FILES = ("journal.db", "ledger.log", "gate.json", "profile.toml", "cgm", "pump", "bench.sock")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="*", type=Path, metavar="FILE", help="a recording; else a simulated person"
    )
    parser.add_argument("--person", default="adult-04", help="who is simulated (%(default)s)")
    parser.add_argument(
        "--controller",
        default="basal-bolus",
        metavar="NAME",
        help="any that `trial` takes, such as faulty or none (%(default)s)",
    )
    parser.add_argument(
        "--seed", type=whole_number(0, MAX_SEED), default=1, help="for meals and sensor noise"
    )
    parser.add_argument("--hours", type=float, help="how long (a day, or the whole recording)")
    parser.add_argument(
        "--speed", type=speed_of, default=1.0, metavar="N", help="times real time, or max (1)"
    )
    parser.add_argument("--profile", type=Path, metavar="FILE", help="else the rig writes one")
    parser.add_argument("--dir", type=Path, help="for ports, key and journal (a new temporary one)")
    parser.add_argument("--with-guard", action="store_true", help="also start the guard")
    for device in ("cgm", "pump", "vitals"):
        parser.add_argument(f"--{device}", choices=VIRTUAL, default="serial")
    parser.add_argument(
        "--dongle",
        action="append",
        default=[],
        metavar="usb:N",
        help="a real radio for each Bluetooth device, in the order cgm, vitals, pump",
    )
    parser.add_argument("--json", action="store_true", help="one line when ready, one at the end")
    add_import_arguments(parser)


class Play(NamedTuple):
    profile: Profile
    start: datetime
    #: Plays it, and yields the decisions of each moment.
    moments: Callable[[Wired], Iterator[Decision]]


def run(args: argparse.Namespace) -> int:
    if args.hours is not None and not 0.1 <= args.hours <= MAX_HOURS:
        raise InputError(f"--hours must lie between 0.1 and {MAX_HOURS:,}")
    given = load_profile(args.profile) if args.profile else None
    play = (_recorded if args.files else _simulated)(args, given)

    async def guard(rig: Rig) -> None:
        rig.own_profile = args.profile and args.profile.absolute()
        _announce(rig, args)
        await (run_guard(rig) if args.with_guard else asyncio.Event().wait())

    links = {"vitals": args.vitals, "dongles": tuple(args.dongle)}
    equipment = Equipment(args.pump, args.cgm, guard=guard, speed=args.speed, **links)
    with wired(play.profile, play.start, equipment, folder=_folder(args.dir)) as bench:
        if args.with_guard:
            bench.wait(bench.rig.port.attached())
        actions = Counter(each.action for each in play.moments(bench))
        # Only so that the pump reports its last bolus.
        actions.update(each.action for each in bench.wait(bench.rig.tell([])))
        insulin_u = bench.wait(bench.rig.pump.given()).total_u
    _conclude(bench, insulin_u, actions, as_json=args.json)
    return 0


def _recorded(args: argparse.Namespace, profile: Profile | None) -> Play:
    recording = load_and_tell(args.files, ImportOptions.from_args(args).for_profile(profile))
    profile = profile or estimate_profile(recording, mode="protect")
    playback = Playback(recording, profile, args.hours)

    def moments(bench: Wired) -> Iterator[Decision]:
        for events, seconds in progress(list(playback.moments(bench.start)), "moments played"):
            yield from bench.wait(bench.rig.tell(events))
            bench.wait(bench.rig.advance(seconds))

    return Play(profile, playback.start, moments)


def _simulated(args: argparse.Namespace, profile: Profile | None) -> Play:
    hours = args.hours or 24
    course = make_course(args.person, math.ceil(hours / 24), args.seed)
    controller = make_controller(args.controller, course.prescription, args.person)

    def moments(bench: Wired) -> Iterator[Decision]:
        loop = bench.loop(course, controller)
        with closing(controller):
            for _ in progress(range(round(hours * STEPS_PER_HOUR)), "steps played"):
                yield from loop.step().decisions

    return Play(profile or make_profile(course.prescription), course.start, moments)


def _folder(asked: Path | None) -> Path:
    if asked is None:
        return Path(tempfile.mkdtemp(prefix="doseguard-rig-"))
    make_folder(asked, 0o700)
    if taken := [name for name in OWN_FILES if os.path.lexists(asked / name)]:
        raise InputError(f"already holds {taken[0]}; give each run a folder of its own", asked)
    return asked.absolute()


def _announce(rig: Rig, args: argparse.Namespace) -> None:
    command = ["doseguard", *rig.run_arguments()]
    if args.json:
        ready = {"urls": rig.urls, "run": command, "pair": rig.pair_commands}
        ready |= {"environment": rig.environment, "dir": str(rig.folder)}
        print(json.dumps({"type": "ready", **ready}), flush=True)
        return
    for device, url in rig.urls.items():
        print(f"{device:6} {url}")
    if rig.gate:
        print(f"The pump is the gate's firmware, under {rig.gate.interpreter_name}.")
        print(f"To press its snooze button: touch {shlex.quote(str(rig.gate.button))}")
    if not args.profile:
        origin = "estimated from the recording's first days" if args.files else "made to suit"
        print(f"The profile is {origin}: {rig.folder / 'profile.toml'}")
    if not args.with_guard:
        print("\nStart the guard in another terminal:\n")
        for name, value in rig.environment.items():
            print(f"  export {name}={shlex.quote(value)}")
        for words in (*rig.pair_commands, command):
            print(f"  {shlex.join(words)}")
    print(flush=True)


def _conclude(bench: Wired, insulin_u: float, counts: Counter[Any], *, as_json: bool) -> None:
    rig, insulin_u, decisions = bench.rig, round(insulin_u, 3), counts.total()
    hours = round((rig.now - bench.start).total_seconds() / 3600, 2)
    del counts["none"]
    if as_json:
        totals = {"hours": hours, "insulin_u": insulin_u, "decisions": decisions, "actions": counts}
        print(json.dumps({"type": "finished", **totals, "journal": str(rig.journal)}))
        return
    actions = ", ".join(f"{count:,} {action}" for action, count in counts.most_common())
    print(f"Played {hours:g} h. The pump gave {insulin_u:g} U.")
    print(f"The guard made {decisions:,} decisions. On doses: {actions or 'none'}.")
    print(f"For a report: doseguard replay {shlex.quote(str(rig.journal))} --report rig.html")
