"""Meal boluses through the live runtime to a Bluetooth pump, with a fault at a random message."""

import asyncio
from collections import Counter
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from random import Random
from unittest.mock import patch

from doseguard.events import Carbs, Command
from doseguard.journal import JournalReader
from doseguard.links.base import Link
from doseguard.links.ble.codecs.pump_history import EventType
from doseguard.runtime.clock import BenchClock
from doseguard.runtime.live import LiveGuard, Wiring
from doseguard.session import Session
from hw_tests.ble.support import PATIENCE_S, corrupt, until

FAULTS = ("none", "lose", "corrupt", "truncate", "drop_link", "restart")


@asynccontextmanager
async def live_guard(bench, journal_path, on_own_time=False):
    clock = BenchClock(bench.now())
    clock.now = bench.now
    with (
        Session.open(bench.profile, journal_path) as session,
        patch.object(Link, "reconnect_s", 0.01),
    ):
        wiring = Wiring(bench.rig.urls["cgm"], bench.rig.urls["pump"])
        guard = LiveGuard(session, journal_path, wiring, (), None if on_own_time else clock)
        stop = asyncio.Event()
        running = asyncio.create_task(guard.run(stop.wait()))
        try:
            await guard.all_connected(PATIENCE_S)
            yield guard
        finally:
            stop.set()
            await running


@dataclass
class Tally:
    faults: Counter = field(default_factory=Counter)
    #: By command id. Each amount is different from its neighbours', so the pump's log can be read.
    decided_u: dict = field(default_factory=dict)
    journalled_u: dict = field(default_factory=dict)
    unhindered: list = field(default_factory=list)
    pump_boluses_u: list = field(default_factory=list)


class FaultRun:
    def __init__(self, bench, journal_path, seed):
        self.tally = Tally()
        self._bench, self._journal_path, self._random = bench, journal_path, Random(seed)
        self._restart = asyncio.Event()

    async def play(self, boluses):
        numbers = iter(range(boluses))
        while True:
            self._restart.clear()
            async with live_guard(self._bench, self._journal_path) as guard:
                await self._settle(guard)
                for number in numbers:
                    await self._one_bolus(guard, number)
                    if self._restart.is_set():
                        break
                else:
                    return self._audit()

    async def _one_bolus(self, guard, number):
        bench, name = self._bench, f"c{number}"
        await bench.measure(150 + number % 7)
        bolus_u = round(0.05 + 0.001 * (number % 97), 3)
        guard.submit(Carbs(bench.now(), 10 * bolus_u))
        fault = self._random.choice(FAULTS)
        self._arm(fault, self._random.randrange(12))
        self.tally.decided_u[name] = guard.submit(
            Command(bench.now(), name, bolus_u=bolus_u)
        ).bolus_u
        if fault == "none" and self.tally.decided_u[name]:
            self.tally.unhindered.append(name)
        settling, restart = map(asyncio.create_task, (self._settle(guard), self._restart.wait()))
        await asyncio.wait([settling, restart], return_when=asyncio.FIRST_COMPLETED)
        restart.cancel()
        settling.cancel() or settling.result()
        bench.rig.pump.interfere = lambda _, value: value

    async def _settle(self, guard):
        """Let any bolus run, and read the pump until a whole poll passes on one connection."""
        await guard.settle()
        await self._bench.wait(1)
        for _ in range(20):
            await until(lambda: guard.links["pump"].connected)
            before = guard.links["pump"]
            await guard.settle(poll=True)
            await asyncio.sleep(0.01)
            if guard.links["pump"] is before:
                return

    def _arm(self, fault, countdown):
        pump = self._bench.rig.pump

        def interfere(_, value):
            nonlocal countdown
            countdown -= 1
            if countdown != -1 or fault == "none":
                return value
            self.tally.faults[fault] += 1
            if fault == "drop_link":
                self._dropping = asyncio.create_task(pump.drop_link())
            if fault == "restart":
                self._restart.set()
            return {"corrupt": corrupt(value), "truncate": value[:-1]}.get(fault)

        pump.interfere = interfere

    def _audit(self):
        with JournalReader(self._journal_path) as journal:
            for record in journal.records():
                event = record.data.get("event", {})
                if event.get("type") == "delivered" and "bolus_u" in event:
                    self.tally.journalled_u[event.get("id") or event["pump_id"]] = event["bolus_u"]
        self.tally.pump_boluses_u = [
            record.detail.bolus.total_u
            for record in self._bench.rig.pump.core.history
            if record.event == EventType.BOLUS_DELIVERED
        ]
        return self.tally


def check(tally):
    assert tally.journalled_u.keys() == {name for name, u in tally.decided_u.items() if u}
    assert [u for u in tally.journalled_u.values() if u] == tally.pump_boluses_u
    assert all(u in (0, tally.decided_u[name]) for name, u in tally.journalled_u.items())
    assert all(tally.journalled_u.get(name) for name in tally.unhindered)
