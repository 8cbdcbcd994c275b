"""Two weeks in the field, in virtual time, from the gate's motor to the host's record.

    python -m hw_tests.benchmarks.fortnight

A simulated person wears a live guard on the gate's firmware, and boluses for each meal by the
calculator. People change things by the commands that they would use, and only a stick joins the
device to its host.
"""

import argparse
import asyncio
import io
import json
import os
import tempfile
from collections import Counter
from contextlib import AsyncExitStack, redirect_stdout
from datetime import UTC, datetime, timedelta
from pathlib import Path
from unittest.mock import patch

import numpy as np

from doseguard.basics.progress import progress
from doseguard.cli.main import main as doseguard
from doseguard.events import Glucose
from doseguard.journal import JournalReader
from doseguard.links.gate_key import ensure_key
from doseguard.profile import load_profile
from doseguard.runtime.clock import BenchClock
from doseguard.runtime.live import LiveGuard, Wiring
from doseguard.session import Session
from doseguard.session.rederive import rederive
from doseguard.sync.background import BackgroundSync
from doseguard.wearer.sockets import ControlSocket
from doseguard_host.rig.gate import GateDevice
from doseguard_host.rig.terminal import Terminal
from doseguard_host.server.store import people
from doseguard_host.server.store.database import open_database
from doseguard_host.server.store.history import History
from doseguard_host.sim.people import make_person
from doseguard_host.sim.scenarios import make_course
from doseguard_host.sim.sensors import make_sensor
from edge.tests.runtime.live_support import Sensor, eventually
from hw_tests.benchmarks import evidence

PERSON, SEED, STEPS_A_DAY = "adult-04", 2000, 288
START, STEP = datetime(2026, 3, 1, 23, tzinfo=UTC), timedelta(minutes=5)
PROFILE = """timezone = "Europe/Berlin"
[therapy]
basal_u_per_h = {{ "00:00" = {night:.2f}, "06:00" = {day:.2f} }}
isf_mgdl_per_u = {isf:.0f}
carb_ratio_g_per_u = {ratio:.1f}
[limits]
max_basal_u_per_h = 4
max_bolus_u = {max_bolus_u}
max_iob_u = 20
"""
#: From which day of fourteen, and at which hour at home, each command is typed.
STORY = [
    (2, 10, "settings apply {folder}/new.toml --why review"),
    (4, 8, "enter override 1440 --percent 130 --for illness"),
    (4, 12, "enter ketones 0.8"),
    (4, 15, "enter note Vomited --adverse"),
    (6, 12, "visit"),
    (6, 13, "restart"),
    (7, 16, "enter override 120 --percent 50 --target-mgdl 150 --for exercise"),
    (9, 14, "enter zone Asia/Tokyo"),
    (10, 3, "restart"),
    (12, 20, "enter zone home"),
]
SICK_DAY, SICK_SENSITIVITY = 4, 0.75


class Fortnight:
    def __init__(self, folder, days):
        self.folder, self.days, self.clock = folder, days, BenchClock(START)
        self.course = make_course(PERSON, days, SEED)
        self.motor_u, self.true_mgdl, self.written = [], [], 0
        therapy = self.course.therapy
        basal = {"night": 0.9 * therapy.basal_u_per_h, "day": 1.05 * therapy.basal_u_per_h}
        for name, most_u, weaker in (("profile", 20, 1.0), ("new", 15, 1.1)):
            ratios = {"isf": therapy.isf_mgdl_per_u, "ratio": weaker * therapy.carb_ratio_g_per_u}
            text = PROFILE.format(**basal, **ratios, max_bolus_u=most_u)
            (folder / f"{name}.toml").write_text(text)

    async def type(self, line, allowed=(0,)):
        words = [*line.format(folder=self.folder).split(), "--json"]
        with redirect_stdout(io.StringIO()) as printed:
            status = await asyncio.to_thread(doseguard, words)
        assert status in allowed, f"{line}: {printed.getvalue()}"
        return json.loads(printed.getvalue())

    async def start_guard(self):
        folder, self.stack, self.sensor = self.folder, AsyncExitStack(), Sensor()
        profile, journal = load_profile(folder / "profile.toml"), folder / "journal.db"
        sync = BackgroundSync(folder / "host.json", profile, journal)
        session = self.stack.enter_context(Session.open(profile, journal))
        wiring = Wiring("test:sensor", self.terminal.url, gate_key=folder / "gate.key")
        with patch("doseguard.runtime.live.open_source", lambda *_: self.sensor):
            self.guard = LiveGuard(session, journal, wiring, [ControlSocket(), sync], self.clock)
        stop = asyncio.Event()
        self.stack.push_async_callback(
            asyncio.wait, [asyncio.create_task(self.guard.run(stop.wait()))]
        )
        self.stack.callback(stop.set)
        await self.guard.all_connected(60)
        await eventually((folder / "doseguard" / "control.sock.wearer").exists)

    async def act(self, line):
        if line == "restart":
            await self.stack.aclose()
            await self.start_guard()
        elif line == "visit":
            await self.type("stick prepare pi {folder}/stick")
            await self.type(
                "visit {folder}/stick --journal {folder}/journal.db --host {folder}/host.json"
            )
            await self.type("stick collect {folder}/stick")
        else:
            await self.type(line)
        await self.guard.settle(poll=True)

    async def live(self):
        person, sensor = make_person(PERSON), make_sensor("noisy", PERSON, SEED)
        meals = {meal.step: meal.eaten_g for meal in self.course.meals}
        story = {}
        for day, hour, line in STORY:  # a shorter run has all of it, closer together
            story.setdefault((day * 24 + hour) * 12 * self.days // 14, []).append(line)
        sick_from = min(step for step, lines in story.items() if "illness" in str(lines))
        for step in progress(range(self.days * STEPS_A_DAY), "steps"):
            before = written_bytes()
            await self.guard.settle(poll=True)
            self.guard.submit(Glucose(self.clock.time, round(sensor.read(person))))
            await self.guard.settle()
            if grams := meals.get(step):
                await self.type(f"enter bolus --carbs {grams:.0f} --yes", allowed=(0, 1))
                await self.guard.settle()
            self.written += written_bytes() - before
            for line in story.get(step, ()):
                await self.act(line)
            self.motor_u.append(await self.gate.run(STEP.total_seconds()))
            person.sensitivity = SICK_SENSITIVITY if 0 <= step - sick_from < STEPS_A_DAY else 1.0
            person.step(self.motor_u[-1], grams or 0.0)
            self.true_mgdl.append(person.glucose_mgdl)
            self.clock.time += STEP
        await self.guard.settle(poll=True)
        self.guard.submit(Glucose(self.clock.time, round(sensor.read(person))))
        await self.act("visit")
        return (await self.type(f"status --since {self.days}d"))["since"]

    async def run(self):
        folder = self.folder
        (folder / "stick").mkdir()
        await self.type("admin enrol pi --person Sam --out {folder}/host.json")
        self.terminal = Terminal(folder / "pump")
        profile, key = load_profile(folder / "profile.toml"), ensure_key(folder / "gate.key")
        self.gate = GateDevice(folder, profile, key, self.terminal.fd)
        await self.gate.start()
        await self.start_guard()
        try:
            return await self.live()
        finally:
            await self.stack.aclose()
            await self.gate.cut_power()
            self.terminal.close()


def written_bytes():
    return int(Path("/proc/self/io").read_text().split("write_bytes:")[1].split()[0])


def hosts_account(database, from_s, to_s):
    engine = open_database(str(database))
    with engine.connect() as db:
        account = History(db, people.find(db, "Sam"), from_s, to_s).account()
    engine.dispose()
    return account


def hosts_days_u(database, days):
    edges_s = [START.timestamp() + 86_400 * day for day in range(days + 1)]
    account = hosts_account(database, edges_s[0], edges_s[-1])
    totals = [account.between(*edges_s[day : day + 2]).totals() for day in range(days)]
    return [each.basal_u + each.bolus_u for each in totals], len(account.readings)


def measure(folder, days):
    database = str(folder / "host.db")
    places = {"XDG_STATE_HOME": str(folder), "DOSEGUARD_DATABASE": database}
    with patch.dict(os.environ, places), patch.object(BackgroundSync, "_work"):  # no network
        run = Fortnight(folder, days)
        since = asyncio.run(run.run())
    host_u, readings = hosts_days_u(database, days)
    motor_u = np.reshape(run.motor_u, (days, -1)).sum(axis=1)
    with JournalReader(folder / "journal.db") as journal:
        same = Counter(step.same for step in rederive(journal))
    return {
        "motor_u": float(motor_u.sum()),
        "host_u": sum(host_u),
        "worst_day_u": float(np.abs(motor_u - host_u).max()),
        "readings": readings,
        "replayed": same[True],
        "differently": same[False],
        "lowest_mgdl": min(run.true_mgdl),
        "written_mb_a_day": run.written / days / 1e6,
        "since": since,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=14)
    days = parser.parse_args().days
    with tempfile.TemporaryDirectory() as folder:
        found = measure(Path(folder), days)
    print(json.dumps(found, indent=1))
    alarms = ", ".join(f"{count} `{code}`" for code, count in found["since"]["alarms"].items())
    rows = [
        [
            "insulin by the motor, and by the host",
            "{motor_u:.2f} U, {host_u:.2f} U".format(**found),
        ],
        ["the day on which they differ most", f"{found['worst_day_u']:.3f} U"],
        ["readings on the host", f"{found['readings']:,} of {days * STEPS_A_DAY:,}"],
        ["decisions that replay otherwise", "{differently} of {replayed:,}".format(**found)],
        ["alarms", alarms or "none"],
        ["file pages written in a day", f"{found['written_mb_a_day']:.1f} MB"],
    ]
    method = f"""**Does the host's record agree with the pump after two weeks offline?** They differ
    by at most {found["worst_day_u"]:.3f} U on any day.

    One simulated adult wears a live guard in `protect` mode, on the gate's firmware and
    in virtual time, with no controller. The run has a changed profile, a sick day at 130%, sport at
    50%, a flight of eight time zones and back, and two restarts. Only a stick reaches the host."""
    if days == 14:
        evidence.record("device", "Two weeks in the field", method, ["what", "result"], rows)


if __name__ == "__main__":
    main()
