"""A whole rig: the devices on their links, and the time that they and the guard share.

The rig waits for the guard after each part of a step. So a run gives the same doses however fast
it goes and however busy the machine is.
"""

import asyncio
import math
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, closing
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from random import Random
from time import monotonic

from doseguard.decision import Decision
from doseguard.errors import InputError
from doseguard.events import Event, Glucose, Tick, Vital
from doseguard.links.gate_key import ensure_key
from doseguard.profile import Profile
from doseguard_host.rig import relay
from doseguard_host.rig.bench import BenchPort
from doseguard_host.rig.cable import Cable
from doseguard_host.rig.equipment import Equipment
from doseguard_host.rig.gate import GateDevice
from doseguard_host.rig.meters import open_meter
from doseguard_host.rig.own_pump import OwnPump
from doseguard_host.rig.own_sensor import OwnSensor
from doseguard_host.rig.pump import MeteredPump
from doseguard_host.rig.pumps import BenchPump, SerialPump
from doseguard_host.rig.sensor import SerialSensor
from doseguard_host.rig.terminal import Terminal
from doseguard_host.sim.profiles import write_profile

#: Sends a reading or a vital sign from its device, and says how many events the guard will get.
Publish = Callable[[Event], Awaitable[int]]


@dataclass
class Rig:
    folder: Path
    now: datetime
    is_real_time: bool = False
    speed: float = math.inf
    pump: BenchPump = field(init=False)
    port: BenchPort = field(init=False)
    gate: GateDevice | None = None
    urls: dict[str, str] = field(default_factory=dict)
    environment: dict[str, str] = field(default_factory=dict)
    pair_commands: Sequence[Sequence[str]] = ()
    #: The user's file, for the guard to read in place of the rig's copy.
    own_profile: Path | None = None
    #: If the guard is a process of the rig's own.
    guard_pid: int | None = None
    #: If set, the guard's clock moves by this much between readings too.
    stride_s: float | None = None
    senders: dict[type, Publish] = field(default_factory=dict)
    own_sensor: OwnSensor | None = None
    _decisions: list[Decision] = field(default_factory=list)
    _due_s: float = field(default_factory=monotonic)

    @property
    def journal(self) -> Path:
        return self.folder / "journal.db"

    def clock(self) -> datetime:
        return datetime.now(UTC) if self.is_real_time else self.now

    def run_arguments(self) -> list[str]:
        """The arguments of the `doseguard` command that joins this rig."""
        profile = self.own_profile or self.folder / "profile.toml"
        flags: dict[str, object] = {"profile": profile, **self.urls}
        if self.gate:
            flags["gate-key"] = self.folder / "gate.key"
        flags |= {"bench": self.port.path, "journal": self.journal}
        flags["socket"] = self.folder / "control.sock"
        return ["run", *(word for name, v in flags.items() for word in (f"--{name}", str(v)))]

    async def tell(self, events: Sequence[Event], handed: Sequence[Event] = ()) -> list[Decision]:
        """Each goes by its device, unless it is among `handed`. Returns all the new decisions."""
        waiting: list[Event] = []
        for event in events:
            if any(event is each for each in handed):
                waiting.append(event)
            elif self.own_sensor and isinstance(event, Glucose):
                waiting += await self.own_sensor.measure(event) or [Tick(self.now)]
            elif type(event) in self.senders:
                await self._step(0, waiting)  # the guard's clock must be here before the sample
                # A guard on virtual time has no timer to notice that its sensor is silent.
                is_silent = not await self._publish(event) and isinstance(event, Glucose)
                waiting = [Tick(self.now)] if is_silent else []
            else:
                waiting.append(event)
        if waiting or not events:
            await self._step(0, waiting)
        decisions, self._decisions = self._decisions, []
        return decisions

    async def advance(self, seconds: float) -> None:
        """In real time the pump runs second by second."""
        while seconds > 0:
            stride_s = min(seconds, self.stride_s or (1.0 if self.is_real_time else seconds))
            self._due_s += stride_s / self.speed
            if not self.is_real_time:  # time lost in waiting for the guard is not made up
                self._due_s = max(self._due_s, monotonic())
            await asyncio.sleep(self._due_s - monotonic())
            self.now += timedelta(seconds=stride_s)
            await self.pump.run(stride_s)
            if (seconds := seconds - stride_s) and self.stride_s:
                await self._step()

    async def _publish(self, sample: Event) -> int:
        if isinstance(sample, Glucose) and sample.at and sample.at > sample.t:
            raise InputError("a sensor on this link tells ages, so its clock cannot be ahead")
        expected = await self.senders[type(sample)](sample)
        await self._step(expected)
        return expected

    async def _step(self, expected: int = 0, entries: Sequence[Event] = ()) -> None:
        answers = await self.port.step(self.now, expected, entries)
        self._decisions += map(Decision.from_json, answers)


@asynccontextmanager
async def open_rig(
    folder: Path, start: datetime, profile: Profile, equipment: Equipment, seed: int = 0
) -> AsyncIterator[Rig]:
    rig = Rig(folder, start, equipment.speed == 1, equipment.speed or math.inf)
    write_profile(profile, folder / "profile.toml")
    async with AsyncExitStack() as stack:
        if equipment.cgm == "serial":
            terminal = stack.enter_context(closing(Terminal(folder / "cgm")))
            sensor = stack.enter_context(closing(SerialSensor(terminal.fd, lambda: rig.now)))
            rig.urls["cgm"] = terminal.url
            rig.senders = dict.fromkeys((Glucose, Vital), sensor.publish)
        elif equipment.cgm != "ble":
            rig.urls["cgm"] = f"python:{relay.__name__}:{relay.HandedReadings.__name__}"
            if equipment.cgm:
                own = OwnSensor(equipment.cgm, profile, rig.clock)
                rig.own_sensor = await stack.enter_async_context(own)
        if "ble" in (equipment.cgm, equipment.pump, equipment.vitals):
            await _add_radios(rig, profile, equipment, stack, Random(seed))
        if equipment.pump != "ble":
            add = _add_own_pump if equipment.has_own_pump else _add_gate
            rig.pump = await add(rig, profile, equipment, stack, Random(seed))
        rig.urls["pump"] = rig.pump.url
        path, is_virtual = folder / "bench.sock", not rig.is_real_time
        port = BenchPort(path, lambda: rig.now, rig.pump.url, virtual=is_virtual, seed=seed)
        rig.port = await stack.enter_async_context(port)
        yield rig


async def _add_gate(
    rig: Rig, profile: Profile, _: Equipment, stack: AsyncExitStack, random: Random
) -> BenchPump:
    cable = stack.enter_context(closing(Cable(rig.folder / "pump", random)))
    key = ensure_key(rig.folder / "gate.key")
    rig.gate = GateDevice(rig.folder, profile, key, cable.device_end.fileno())
    await rig.gate.start()
    stack.push_async_callback(rig.gate.cut_power)
    return SerialPump(rig.gate, cable)


async def _add_own_pump(
    rig: Rig, profile: Profile, equipment: Equipment, stack: AsyncExitStack, random: Random
) -> BenchPump:
    pump = OwnPump(rig.folder / "pump.sock", equipment, profile, rig.clock, random)
    await stack.enter_async_context(pump)
    if equipment.meter:
        pump.meter = await stack.enter_async_context(open_meter(equipment.meter, profile, rig.now))
    return pump


async def _add_radios(
    rig: Rig, profile: Profile, equipment: Equipment, stack: AsyncExitStack, random: Random
) -> None:
    from doseguard_host.rig.ble import bluetooth_rig  # needs the host extra
    from doseguard_host.rig.ble.bench_pump import RadioPump

    opening = bluetooth_rig(
        lambda: rig.now,
        cgm=equipment.cgm == "ble",
        vitals=equipment.vitals == "ble",
        pump=MeteredPump(profile, rig.now) if equipment.pump == "ble" else None,
        dongles=equipment.dongles,
    )
    radio = await stack.enter_async_context(opening)
    for kind, device in ((Glucose, radio.sensor), (Vital, radio.wearable)):
        rig.senders |= {kind: radio.publish} if device else {}
    if radio.pump:
        rig.pump = RadioPump(radio.pump, random)
    rig.urls |= radio.urls
    rig.environment, rig.pair_commands = radio.environment, radio.pair_commands
