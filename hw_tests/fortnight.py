"""Two weeks in the field, in virtual time, from the gate's motor to the host's record.

A simulated person wears a live guard on the gate's firmware, and boluses for each meal by the
calculator. People change things by the commands that they would use, and only a stick joins the
device to its host.

A device has `run(rig)`, which guards until it is cancelled; `type(words)`, which gives a command's
exit status and output; `copy_in(path)`; `visit()`, which syncs by stick; and `journal()`.
"""

import asyncio
import json
import math
from collections import Counter
from datetime import UTC, datetime, timedelta

import numpy as np

from doseguard.basics.progress import progress
from doseguard.events import Glucose
from doseguard.journal import JournalReader
from doseguard.profile import load_profile
from doseguard.session.rederive import rederive
from doseguard_host.rig.assembly import open_rig
from doseguard_host.rig.equipment import Equipment
from doseguard_host.server.store import people
from doseguard_host.server.store.database import opened
from doseguard_host.server.store.history import History
from doseguard_host.sim.people import make_person
from doseguard_host.sim.scenarios import make_course
from doseguard_host.sim.sensors import make_sensor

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
    (2, 10, "settings apply {new} --why review"),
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
SICK_SENSITIVITY = 0.75


class Fortnight:
    def __init__(self, device, folder, days):
        self.device, self.folder, self.days = device, folder, days
        self.course = make_course(PERSON, days, SEED)
        self.motor_u = [0.0]
        therapy = self.course.therapy
        basal = {"night": 0.9 * therapy.basal_u_per_h, "day": 1.05 * therapy.basal_u_per_h}
        for name, most_u, weaker in (("first", 20, 1.0), ("new", 15, 1.1)):
            ratios = {"isf": therapy.isf_mgdl_per_u, "ratio": weaker * therapy.carb_ratio_g_per_u}
            text = PROFILE.format(**basal, **ratios, max_bolus_u=most_u)
            (folder / f"{name}.toml").write_text(text)

    async def type(self, line, allowed=(0,)):
        if "{new}" in line:
            line = line.format(new=self.device.copy_in(self.folder / "new.toml"))
        status, printed = await asyncio.to_thread(self.device.type, [*line.split(), "--json"])
        assert status in allowed, f"{line}: {printed}"
        await self.rig.tell([])
        return json.loads(printed)

    async def start_guard(self):
        self.guard = asyncio.create_task(self.device.run(self.rig))
        attached = asyncio.create_task(self.rig.port.attached())
        done, _ = await asyncio.wait([self.guard, attached], return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
        async with asyncio.timeout(120):  # its sockets open once it has recalled the last day
            while (await asyncio.to_thread(self.device.type, ["status"]))[0] == 2:
                await asyncio.sleep(0.1)

    async def kill_guard(self):
        self.guard.cancel()
        await asyncio.wait([self.guard])
        self.rig.port.detach()

    async def act(self, line):
        if line == "restart":
            await self.kill_guard()
            await self.start_guard()
        elif line == "visit":
            await asyncio.to_thread(self.device.visit)
        else:
            await self.type(line)

    async def live(self):
        rig, person, sensor = self.rig, make_person(PERSON), make_sensor("noisy", PERSON, SEED)
        meals = {meal.step: meal.eaten_g for meal in self.course.meals}
        story = {}
        for day, hour, line in STORY:  # a shorter run has all of it, closer together
            story.setdefault((day * 24 + hour) * 12 * self.days // 14, []).append(line)
        sick_from = min(step for step, lines in story.items() if "illness" in str(lines))
        for step in progress(range(self.days * STEPS_A_DAY), "steps"):
            await rig.tell([Glucose(rig.now, round(sensor.read(person)))])
            if grams := meals.get(step):
                await self.type(f"enter bolus --carbs {grams:.0f} --yes", allowed=(0, 1))
            for line in story.get(step, ()):
                await self.act(line)
            await rig.advance(STEP.total_seconds())
            self.motor_u.append((await rig.pump.given()).total_u)
            person.sensitivity = SICK_SENSITIVITY if 0 <= step - sick_from < STEPS_A_DAY else 1.0
            person.step(self.motor_u[-1] - self.motor_u[-2], grams or 0.0)
        await rig.tell([Glucose(rig.now, round(sensor.read(person)))])
        await self.act("visit")
        return (await self.type(f"status --since {self.days}d"))["since"]

    async def run(self):
        profile, equipment = load_profile(self.folder / "first.toml"), Equipment(speed=math.inf)
        async with open_rig(self.folder, START, profile, equipment) as self.rig:
            await self.start_guard()
            try:
                return await self.live()
            finally:
                await self.kill_guard()


def hosts_account(database, from_s, to_s):
    with opened(str(database)) as engine, engine.connect() as db:
        return History(db, people.find(db, "Sam"), from_s, to_s).account()


def live_through(device, folder, database, days):
    """Checks that the host agrees with the motor, and returns what was found."""
    since = asyncio.run((run := Fortnight(device, folder, days)).run())
    edges_s = [START.timestamp() + 86_400 * day for day in range(days + 1)]
    account = hosts_account(database, edges_s[0], edges_s[-1])
    totals = [account.between(*edges_s[day : day + 2]).totals() for day in range(days)]
    host_u = [each.basal_u + each.bolus_u for each in totals]
    worst_day_u = float(np.abs(np.diff(run.motor_u[::STEPS_A_DAY]) - host_u).max())
    with JournalReader(device.journal()) as journal:
        same = Counter(step.same for step in rederive(journal))
    found = {"motor_u": run.motor_u[-1], "host_u": sum(host_u), "worst_day_u": worst_day_u}
    assert worst_day_u < 0.02, found
    assert len(account.readings) == days * STEPS_A_DAY
    assert [len(since[key]) for key in ("changes", "overrides", "restarts")] == [3, 2, 2], since
    return found | {"same": same[True], "steps": same.total(), "since": since}
