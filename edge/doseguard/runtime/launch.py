"""From the flags of `doseguard run` to a live guard."""

import argparse
import asyncio
import logging
import signal
import sys
from contextlib import ExitStack

from doseguard.errors import InputError
from doseguard.profile import Profile, load_profile
from doseguard.runtime.alarm import Alarm
from doseguard.runtime.bench import BenchFollower
from doseguard.runtime.control import ControlSocket
from doseguard.runtime.live import LiveGuard, Wiring
from doseguard.runtime.printer import Printer, write_if_read
from doseguard.runtime.services import Service
from doseguard.runtime.watchdog import Watchdog
from doseguard.session import Session


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        write_if_read(sys.stderr.fileno(), self.format(record))


def run_live(args: argparse.Namespace) -> int:
    if not args.cgm:
        raise InputError("give --cgm URL and --pump URL, or --stdio; `doseguard rig` offers both")
    profile = load_profile(args.profile)
    if not args.pump and profile.mode != "shadow":
        raise InputError(f'mode "{profile.mode}" needs --pump URL; only "shadow" runs without one')
    logging.basicConfig(format="doseguard: %(message)s", handlers=[_Stderr()])
    logging.getLogger("doseguard").setLevel(logging.WARNING if args.quiet else logging.INFO)
    asyncio.run(_run(args, profile))
    return 0


async def _run(args: argparse.Namespace, profile: Profile) -> None:
    journal_path = args.journal or args.profile.with_suffix(".db")
    services = _services(args, profile)
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    with ExitStack() as stack:
        bench = BenchFollower(args.bench) if args.bench else None
        if bench:
            await bench.attach()
            stack.callback(bench.close)
            services.append(bench)
        session = stack.enter_context(Session.open(profile, journal_path))
        wiring = Wiring(args.cgm, args.pump, args.vitals, args.gate_key)
        clock = bench.clock if bench else None
        guard = LiveGuard(profile, session, journal_path, wiring, services, clock)
        logging.getLogger(__name__).info("%s mode, journal %s", profile.mode, journal_path)
        await guard.run(stop.wait(), *([bench.follow(guard)] if bench else []))


def _services(args: argparse.Namespace, profile: Profile) -> list[Service]:
    services: list[Service] = [ControlSocket(args.socket), Alarm(args.alert_command), Watchdog()]
    if not args.quiet:
        services.append(Printer(profile, as_json=args.json))
    return services
