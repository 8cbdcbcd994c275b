"""A rig as the loop's safeguard and pump."""

import asyncio
import math
import resource
from collections.abc import Coroutine, Iterator, Sequence
from contextlib import AsyncExitStack, ExitStack, contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from doseguard.basics.units import STEP_S
from doseguard.decision import Decision
from doseguard.errors import InputError
from doseguard.events import Event
from doseguard.profile import Profile
from doseguard_host.rig.assembly import Rig, open_rig
from doseguard_host.rig.entries import Entries
from doseguard_host.rig.equipment import Equipment
from doseguard_host.rig.guarded import run_guard
from doseguard_host.rig.own_driver import first_status
from doseguard_host.rig.pumps import Given
from doseguard_host.rig.workshop import Wait, workshop
from doseguard_host.sim.control import Controller, Dose, Observation, Pump
from doseguard_host.sim.course import Course
from doseguard_host.sim.guarded import GuardAdapter
from doseguard_host.sim.loop import Loop
from doseguard_host.sim.person import STEPS_PER_HOUR
from doseguard_host.sim.profiles import write_profile

Result = TypeVar("Result")

#: Motors move in steps. Within this of what was ordered, a pump has given what was ordered.
RESOLUTION_U = 0.002
ENDING_S = 30.0


class Wired(GuardAdapter):
    """Use `wired`. The rig runs in a thread of its own, so its devices answer between steps."""

    def __init__(self, rig: Rig, profile: Profile, equipment: Equipment, wait: Wait) -> None:
        super().__init__(profile, rig.now)
        self.rig, self._wait, self.has_failed = rig, wait, False
        own = equipment.guard
        self._run_guard = own if callable(own) else partial(run_guard, url=own)
        self._guard: asyncio.Task[None] | None = None
        self._faults: dict[str, float] = {}

    def loop(self, course: Course, controller: Controller | str, sensor: str = "noisy") -> Loop:
        course = replace(course, start=self.start)
        pump = WiredPump(course.scheduled_u_per_h(0), self)
        loop = Loop(course, controller, self, sensor, pump=pump)
        self.rig.port.on_entry = Entries(loop).take
        return loop

    def decide(self, seen: Observation, told: Sequence[Event]) -> list[Decision]:
        return self.wait(self._decide(seen, told))

    async def _decide(self, seen: Observation, told: Sequence[Event]) -> list[Decision]:
        await self._play_faults({each.kind: each.amount for each in seen.troubles})
        return await self.rig.tell(told, handed=self.scripted) if told else []

    def wait(self, work: Coroutine[Any, Any, Result]) -> Result:
        """Do something on the rig. A guard that ends meanwhile is an InputError."""
        self.has_failed, had_failed = True, self.has_failed
        result: Result = self._wait(self._watching(work))
        self.has_failed = had_failed
        return result

    async def _watching(self, work: Coroutine[Any, Any, Result]) -> Result:
        working = asyncio.create_task(work)
        try:
            while not working.done():
                guard = self._guard
                waits: list[asyncio.Task[Any]] = [working, guard] if guard else [working]
                await asyncio.wait(waits, timeout=0.5, return_when=asyncio.FIRST_COMPLETED)
                if guard and guard is self._guard and guard.done():
                    raise guard.exception() or InputError("the guard ended before the run did")
                self.rig.pump.check()
            return working.result()
        finally:
            working.cancel()

    async def start_guard(self) -> None:
        self._guard = asyncio.create_task(self._run_guard(self.rig))

    async def end_guard(self, *, kindly: bool = False) -> None:
        guard, self._guard = self._guard, None
        if guard and kindly and not guard.done():
            ending = asyncio.create_task(self.rig.port.finish())
            await asyncio.wait([ending], timeout=ENDING_S)
            ending.cancel()
            if self.rig.guard_pid:
                await asyncio.wait([guard], timeout=ENDING_S)
        if guard:
            guard.cancel()
            await asyncio.gather(guard, return_exceptions=True)
        self.rig.port.detach()

    async def _play_faults(self, acting: dict[str, float]) -> None:
        before, self._faults, rig = self._faults, acting, self.rig
        changed = (before.items() ^ acting.items()) | ({("pump_reset", 0.0)} & acting.items())
        kinds = sorted({kind for kind, _ in changed})
        rig.port.is_pump_cut = "link_cut" in acting
        for kind in (each for each in kinds if not each.startswith("guard_")):
            await rig.pump.play_fault(kind, acting.get(kind))
        if "guard_killed" in acting:
            if "guard_killed" in kinds:
                await rig.port.attached()
                await self.end_guard()
                await rig.pump.guard_died()
            return
        if "guard_killed" in kinds:
            await self.start_guard()
            await rig.port.attached()
        if "guard_disk_full" in (*kinds, *acting):
            await rig.port.attached()
            self._fill_disk("guard_disk_full" in acting)

    def _fill_disk(self, is_full: bool) -> None:
        """No file of the guard's process takes another byte."""
        if not (self.rig.guard_pid and hasattr(resource, "prlimit")):
            raise InputError(
                "guard_disk_full needs Linux, and a guard that the bench starts itself"
            )
        usual, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.prlimit(self.rig.guard_pid, resource.RLIMIT_FSIZE, (0 if is_full else usual, hard))


class WiredPump(Pump):
    """It follows the orders as an ideal pump would, but gives what the rig's pump gave."""

    def __init__(self, scheduled_u_per_h: float, wired: Wired) -> None:
        super().__init__(scheduled_u_per_h)
        #: The rate and the bolus of the ideal pump's last step.
        self.sent = scheduled_u_per_h, 0.0
        self.reported_u: float | None = None
        self.buzzer_level = 0
        self._wired = wired
        self._total_u = self._bolus_u = 0.0

    def deliver(self, dose: Dose | None) -> float:
        before_u_per_h, units = self.last_basal_u_per_h, super().deliver(dose)
        self.sent = self.last_basal_u_per_h, self.last_bolus_u
        given = self._wired.wait(self._run())
        self.reported_u, due_u = given.reported_u, given.total_u - self._total_u
        if abs(due_u - units) > RESOLUTION_U:
            units = max(due_u, 0.0)
            if given.bolus_u is not None and given.total_u == given.reported_u:
                bolus_u = given.bolus_u - self._bolus_u
            else:
                bolus_u = self._bolus_among(units, before_u_per_h)
            self.last_bolus_u = min(max(bolus_u, 0.0), units)
            self.last_basal_u_per_h = (units - self.last_bolus_u) * STEPS_PER_HOUR
        self._total_u, self._bolus_u = self._total_u + units, given.bolus_u or 0.0
        return units

    def _bolus_among(self, units: float, before_u_per_h: float) -> float:
        """A meter gives only the sum. A bolus is blamed for it, unless a rate that did not change,
        or fell back to the schedule, explains it."""
        u_per_h, bolus_u = self.sent
        for rate in (before_u_per_h, self.scheduled_u_per_h):
            if not bolus_u or abs(units - bolus_u - rate / STEPS_PER_HOUR) <= RESOLUTION_U:
                return bolus_u
        return units - u_per_h / STEPS_PER_HOUR

    async def _run(self) -> Given:
        rig = self._wired.rig
        self.buzzer_level = await rig.pump.buzzer_level()
        await rig.advance(STEP_S)
        return await rig.pump.given()


@contextmanager
def wired(
    profile: Profile,
    start: datetime,
    equipment: Equipment,
    seed: int = 0,
    folder: Path | None = None,
) -> Iterator[Wired]:
    """A rig with its guard. In real time it starts now, and not at `start`."""
    equipment = timed(equipment, profile)
    if equipment.speed == 1:
        start = datetime.now(UTC).replace(microsecond=0)
    with workshop(folder, equipment) as (folder, wait), ExitStack() as stack:
        devices = AsyncExitStack()
        stack.callback(lambda: wait(devices.aclose()))
        rig = wait(devices.enter_async_context(open_rig(folder, start, profile, equipment, seed)))
        bench = Wired(rig, profile, equipment, wait)
        stack.callback(lambda: wait(bench.end_guard()))
        wait(bench.start_guard())
        yield bench
        wait(bench.end_guard(kindly=not bench.has_failed))


def timed(equipment: Equipment, profile: Profile) -> Equipment:
    """With its speed settled. A pump of the user's own that does not connect is an InputError."""
    if not equipment.has_own_pump:
        return replace(equipment, speed=equipment.speed or math.inf)
    if equipment.is_simulated is not None:
        return equipment
    with workshop(None, equipment) as (folder, wait):
        write_profile(profile, folder / "profile.toml")
        status = wait(first_status(equipment, profile))
    speed = equipment.speed or (math.inf if status.simulated else 1.0)
    return replace(equipment, speed=speed, is_simulated=status.simulated)
