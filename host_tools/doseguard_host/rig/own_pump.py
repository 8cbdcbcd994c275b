"""A user's pump on the bench, between its driver and the guard."""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable
from contextlib import closing, suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import count
from pathlib import Path
from random import Random
from typing import Any, Self

from doseguard.errors import InputError
from doseguard.events import Delivered, Event
from doseguard.links.base import BolusOrder, LinkError, Outcome, PumpStatus, RateOrder, Receipt
from doseguard.profile import Profile
from doseguard_host.rig import relay
from doseguard_host.rig.equipment import Equipment
from doseguard_host.rig.meters import Meter
from doseguard_host.rig.own_driver import OwnDriver
from doseguard_host.rig.pumps import BenchPump, Given
from doseguard_host.rig.reports import Reports

log = logging.getLogger(__name__)
ATTEMPTS = 3
MOST_FAILURES = 10  # in one step. The guard would try for ever
_OFFERED = ("pump_stopped", "pump_empty", "pump_reset", "link_repeating")
_ORDERS = ("set_rate", "give_bolus")


class OwnPump(BenchPump):
    """A simulated pump is asked to play a fault itself. Otherwise the bench plays it in front."""

    def __init__(
        self,
        path: Path,
        equipment: Equipment,
        profile: Profile,
        now: Callable[[], datetime],
        random: Random,
    ) -> None:
        super().__init__()
        self.url = f"python:{relay.__name__}:{relay.RelayedPump.__name__}:{path}"
        self.meter: Meter | None = None
        self._path, self._now, self._random = path, now, random
        self._driver = OwnDriver(equipment, profile, now, self._hear)
        self._start = now()
        self._reports = Reports(profile, self._start)
        self._numbers = count(1)
        self._began, self._late_id = False, None
        #: By kind, with their amounts: the faults that the bench plays, and that the pump does.
        self._ours: dict[str, float] = {}
        self._theirs: set[str] = set()
        self._untold: list[Event] = []
        self._unsettled: dict[str, BolusOrder] = {}
        self._halted_u, self._buzzer = 0.0, 0
        self._busy, self._linked = asyncio.Lock(), asyncio.Event()
        self._guard: asyncio.StreamWriter | None = None

    async def __aenter__(self) -> Self:
        try:
            await self._begin()
            self._server = await asyncio.start_unix_server(self._serve, self._path)
        except BaseException as error:
            await self._driver.close()
            if isinstance(error, OSError):
                raise InputError(f"cannot listen here: {error}", self._path) from None
            raise
        return self

    async def _begin(self) -> None:
        self._linked.set()
        await self._ourselves(self._to_schedule)
        await self._ourselves(self._read)
        theirs = (await self._ourselves(self._status)).scheduled_u_per_h
        ours = self._reports.profiles_u_per_h(self._now())
        if theirs is not None and not math.isclose(theirs, ours, abs_tol=0.002):
            self.notes.append(f"The pump's schedule is {theirs:g} U/h, and the person's {ours:g}.")
        self._began, self._untold = True, []  # its history so far is of other runs

    async def __aexit__(self, *_: object) -> None:
        self._server.close()
        self._hang_up()
        try:
            await self._ourselves(self._to_schedule)
        except InputError as error:
            log.warning("a temporary rate may still be running: %s", error)
        await self._driver.close()

    async def run(self, seconds: float) -> None:
        """It keeps its own time, or takes the bench's from each call."""

    def check(self) -> None:
        if len(failures := self._driver.failures) >= MOST_FAILURES:
            raise InputError(f"the pump's driver keeps failing: {failures[-1]}")

    async def given(self) -> Given:
        """Without a meter the pump must be read, even while it should hear from nobody."""
        if self._guard or not self.meter:
            await self._ourselves(self._read)
        self.check()
        self._driver.failures.clear()
        reported_u = self._reports.total_u(self._now())
        total_u = await self.meter(self._now()) if self.meter else reported_u
        if self._halt():
            self._halted_u += total_u - self._total_u
        self._total_u = total_u
        return Given(total_u - self._halted_u, self._reports.bolus_u, reported_u - self._halted_u)

    async def buzzer_level(self) -> int:
        return self._buzzer

    async def guard_died(self) -> None:
        self._hang_up()
        async with self._busy:
            await self._driver.close()
            self._driver.renew()

    async def play_fault(self, kind: str, amount: float | None) -> None:
        is_on = amount is not None
        if kind in _OFFERED and await self._ourselves(partial(self._offer, kind, is_on)):
            return
        if amount is None:
            self._ours.pop(kind, None)
        else:
            self._ours[kind] = amount
        if kind in _OFFERED and (note := f"The bench played {kind} in front of the driver."):
            self.notes += [] if note in self.notes else [note]
        if kind == "pump_reset" and is_on:
            await self._ourselves(self._to_schedule)
        if kind == "link_cut":
            (self._linked.clear if is_on else self._linked.set)()
        if kind == "link_cut" and is_on:
            self._hang_up()
            async with self._busy:
                await self._driver.close()

    async def _ourselves(self, work: Callable[[], Awaitable[Any]]) -> Any:
        async with self._busy:
            for _ in range(ATTEMPTS):
                try:
                    if not self._driver.is_connected:
                        await self._connect()
                    return await work()
                except LinkError as error:
                    cause = str(error)
            await self._driver.close()
        raise InputError(f"the pump does not answer: {cause}")

    async def _connect(self) -> None:
        await self._driver.close()
        await self._driver.call("connect")
        for kind in sorted(self._theirs - {"pump_reset"}):  # a new program has forgotten them
            await self._driver.call("play_fault", kind, True)

    async def _offer(self, kind: str, is_on: bool) -> bool:
        is_taken = kind not in self._ours and await self._driver.call("play_fault", kind, is_on)
        (self._theirs.add if is_taken and is_on else self._theirs.discard)(kind)
        await self._status()
        return bool(is_taken)

    async def _to_schedule(self) -> None:
        if (await self._status()).temporary:
            await self._driver.call("set_rate", RateOrder(f"bench-{next(self._numbers)}", None))
            await self._status()

    async def _read(self) -> None:
        await self._status()
        await self._driver.call("reconcile", list(self._unsettled.values()))

    async def _status(self) -> PumpStatus:
        status: PumpStatus = await self._driver.call("status")
        self._reports.hear_status(status, self._now())
        return status

    def _hear(self, event: Event) -> None:
        self._untold += [event, event] if "link_repeating" in self._ours else [event]
        if isinstance(event, Delivered):
            is_earlier = not event.id and (event.at or self._start) < self._start
            self._reports.hear_bolus(event, is_old=is_earlier or not self._began)
            if event.final and event.id and event.bolus_u is not None:
                self._unsettled.pop(event.id, None)

    def _halt(self) -> str | None:
        return next((kind for kind in ("pump_stopped", "pump_empty") if kind in self._ours), None)

    def _hang_up(self) -> None:
        if self._guard:
            self._guard.close()
        self._guard = None

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(asyncio.IncompleteReadError, ConnectionError):
            await self._linked.wait()
            while True:
                number, name, arguments = await relay.receive(reader)
                self._guard = writer
                async with self._busy:
                    try:
                        result = await self._over_the_link(name, *arguments)
                    except LinkError as error:
                        result = error
                # What the pump has said waits for an answer that gets through.
                is_heard = not (isinstance(result, LinkError) or reader.at_eof())
                relay.send(writer, number, result, self._untold if is_heard else [])
                self._untold = [] if is_heard else self._untold

    async def _over_the_link(self, name: str, *arguments: Any) -> Any:
        if name == "connect":
            await self._connect()
            return self._driver.link.deadlines, self._driver.link.poll_s
        if not self._driver.is_connected:
            raise LinkError("the driver has failed")
        share = self._ours.get("link_corrupting", 0) if name in _ORDERS else 0
        if (damage := self._random.random() if share else 1) < share / 2:
            raise LinkError("the order was damaged on its way")
        result = await self._answer(name, *arguments)
        is_late = name in _ORDERS and "link_slow" in self._ours and self._late_id != arguments[0].id
        if damage < share or is_late:
            self._late_id = arguments[0].id  # the answer to its repeat gets through
            raise LinkError("no readable answer came in time")
        return result

    async def _answer(self, name: str, argument: Any = None) -> Any:
        halt, call = self._halt(), self._driver.call
        if name == "status":
            status = await self._status()
            if halt == "pump_empty":
                return replace(status, fault="its reservoir is empty", reservoir_u=0.0)
            return replace(status, stopped_by_wearer=True) if halt else status
        if name == "reconcile":
            told = {each.id for each in self._untold if isinstance(each, Delivered) and each.final}
            asked = self._unsettled | {each.id: each for each in argument if each.id not in told}
            return await call(name, list(asked.values()))
        if name == "sound":
            self._buzzer = int(argument) if (has_one := await call(name, argument)) else 0
            return has_one
        if name == "set_rate":
            if "link_repeating" in self._ours:
                await call(name, argument)
            return await call(name, argument)
        if halt:
            return Receipt(Outcome.REFUSED, halt.removeprefix("pump_"))
        self._unsettled[argument.id] = argument
        receipt = await call(name, argument)
        if receipt.outcome is Outcome.REFUSED:
            self._unsettled.pop(argument.id, None)
        return receipt
