"""The guard on live links: every event goes through `submit`, on one event loop."""

import asyncio
import json
import logging
import re
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from doseguard.decision import Decision
from doseguard.errors import InputError
from doseguard.event_json import load_line, parse_event
from doseguard.events import Delivered, Event, Fault, Glucose, Restart, Tick
from doseguard.links.base import Buzzer, Link, LinkContext
from doseguard.links.budget import ConnectBudget
from doseguard.links.drivers import open_pump, open_source
from doseguard.monitors import Pack
from doseguard.profile import Profile
from doseguard.runtime.clock import BenchClock, LiveClock, restamp
from doseguard.runtime.dispatch import Dispatcher
from doseguard.runtime.link_notes import LinkNotes, drop_mark
from doseguard.runtime.pump_watch import Desk
from doseguard.runtime.services import LinkState, Service
from doseguard.runtime.supervisor import keep_connected, within
from doseguard.session import Session

log = logging.getLogger(__name__)
# A sensor's five minutes and a little more, so that a healthy one causes no ticks.
FIRST_TICK_S, TICK_S = 310.0, 300.0
CLOCK_TOLERANCE_S = 600.0
SERVICE_RETRY_S = 10.0
Job = Callable[[], Coroutine[Any, Any, None]]


@dataclass(frozen=True)
class Wiring:
    cgm: str
    pump: str | None = None
    vitals: Sequence[str] = ()
    gate_key: Path | None = None


class LiveGuard:
    def __init__(
        self,
        profile: Profile,
        session: Session,
        journal_path: Path | None,
        wiring: Wiring,
        services: Sequence[Service] = (),
        bench_clock: BenchClock | None = None,
    ) -> None:
        self.profile = profile
        self.session = session
        self.journal_path = journal_path
        self.links: dict[str, LinkState] = {}
        self._services = services
        self._notes = LinkNotes(journal_path, session)
        self._clock = bench_clock or LiveClock(profile.timezone, session.last_t)
        self._gate_key = wiring.gate_key
        self._alerts: tuple[str, ...] = ()
        self._reading, self._link_changed = asyncio.Event(), asyncio.Event()
        self._jobs: list[Job] = [partial(self._keep_running, service) for service in services]
        self._pump = self._add_pump(wiring.pump) if wiring.pump else None
        self._add_source("cgm", "cgm", wiring.cgm)
        for number, url in enumerate(wiring.vitals, 1):
            self._add_source("vitals" if number == 1 else f"vitals-{number}", "vitals", url)

    def now(self) -> datetime:
        return self._clock.now()

    def submit(self, event: Event) -> Decision:
        return self._step(restamp(event, self.now()))

    def submit_line(self, text: str, number: int) -> dict[str, Any]:
        try:
            document = load_line(text)
            if isinstance(document, dict) and document.get("t") is None:
                text = json.dumps(document | {"t": self.now().isoformat()})
            event = parse_event(load_line(text))
        except InputError:
            return self.session.handle_line(text, number)  # which words and journals the error
        try:
            return self.submit(event).to_json()
        except (InputError, OverflowError):
            return {"type": "error", "line": number, "message": '"at" lies too far from "t"'}

    def use_pack(self, pack: Pack) -> None:
        self.session.use_pack(pack)

    def sound(self, level: Buzzer) -> None:
        if self._pump:
            self._pump.sound(level)

    async def settle(self, *, poll: bool = False) -> None:
        """Wait until the pump has answered every order; with `poll`, read it afresh too."""
        if self._pump:
            await self._pump.settle(poll=poll)

    async def all_connected(self, patience_s: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(patience_s):
                while not all(link.connected for link in self.links.values()):
                    self._link_changed.clear()
                    await self._link_changed.wait()

    async def run(self, *until: Awaitable[object]) -> None:
        """Work until the first of `until` ends."""
        if self._pump:
            self._pump.inherit(self._notes.unsettled())
        elif self.journal_path:
            drop_mark(self.journal_path)
        known_downtime = self._notes.same_clock(self._clock.identity()) and self.session.last_t
        self.submit(Tick(self.now()) if known_downtime else Restart(self.now()))
        if self._pump:
            self._pump.doubt_all()
        jobs = [*self._jobs, *([self._tick] if isinstance(self._clock, LiveClock) else [])]
        tasks = [asyncio.ensure_future(each) for each in (*until, *(job() for job in jobs))]
        try:
            # A job ends only by raising, which must not pass in silence.
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    def _step(self, event: Event) -> Decision:
        decision = self.session.handle(event)
        self._alerts = decision.alerts
        if isinstance(event, Glucose):
            self._reading.set()
        for service in self._services:
            try:
                service.decided(event, decision)
            except Exception:
                log.exception("%s failed", type(service).__name__)
        if self._pump:
            if isinstance(event, Delivered):
                self._pump.heard(event)
            self._pump.carry_out(decision)
            if not self._pump.has_open_boluses:
                self._notes.all_settled()
        return decision

    def _from_pump(self, event: Event) -> None:
        """The one place where the pump's units become real ones."""
        if isinstance(event, Delivered):
            strength = self.profile.pump.insulin_u_per_ml / 100
            event = replace(
                event,
                bolus_u=event.bolus_u and round(event.bolus_u * strength, 6),
                basal_u_per_h=event.basal_u_per_h and round(event.basal_u_per_h * strength, 6),
            )
        self._from_link(event)

    def _from_link(self, event: Event) -> None:
        self._step(replace(event, t=self.now()))

    def _alert(self, code: str, text: str) -> None:
        if bool(text) != (code in self._alerts):
            printable = "".join(filter(str.isprintable, text))[:500]
            self.submit(Fault(self.now(), code, bool(text), printable))

    def _add_source(self, name: str, role: str, url: str) -> None:
        link = open_source(role, url, self._context(url, self._from_link))
        self._add_link(name, role, url, link, lambda: within(None, link.listen()))

    def _add_pump(self, url: str) -> Dispatcher:
        link = open_pump(url, self._context(url, self._from_pump))
        desk = Desk(self.profile, self.now, self._from_pump, self._alert)
        pump = Dispatcher(link, desk, polls=isinstance(self._clock, LiveClock))
        self._add_link("pump", "pump", url, link, pump.serve)
        return pump

    def _context(self, url: str, emit: Callable[[Event], None]) -> LinkContext:
        return LinkContext(self.profile, self.now, emit, self._notes.of(url), self._gate_key)

    def _add_link(self, name: str, role: str, url: str, link: Link, serve: Job) -> None:
        public_url = re.sub(r"(?<=//)[^/]*@|\?.*", "", url)
        self.links[name] = LinkState(role, public_url, False, self.now())
        budget = ConnectBudget(self._notes.budget_of(url), link.reconnect_s)
        self._jobs.append(partial(keep_connected, link, serve, budget, partial(self._report, name)))

    def _report(self, name: str, error: str) -> None:
        before = self.links[name]
        since = before.since if before.connected == (not error) else self.now()
        self.links[name] = replace(before, connected=not error, since=since, error=error)
        self._link_changed.set()
        if error != before.error or not error:
            log.info("%s: %s", name, error or f"connected to {before.url}")
        if before.role == "pump":
            self._alert("pump_unreachable", error and f"The pump cannot be reached: {error}.")
        elif not (error and before.connected):  # a sensor may drop once and come straight back
            down = ", ".join(
                f"{other} ({link.error})"
                for other, link in self.links.items()
                if link.error and link.role != "pump"
            )
            self._alert("source_unreachable", down and f"No link to {down}.")

    async def _tick(self) -> None:
        assert isinstance(self._clock, LiveClock)
        wait_s = FIRST_TICK_S
        while True:
            self._reading.clear()
            try:
                async with asyncio.timeout(wait_s):
                    await self._reading.wait()
                wait_s = FIRST_TICK_S
            except TimeoutError:
                self.submit(Tick(self.now()))
                wait_s = TICK_S
            moved_s = self._clock.behind_wall_s()
            text = (
                f"The system clock has moved by {moved_s / 60:+,.0f} minutes, and the guard has"
                " kept its own time. If the system clock is right, restart the guard."
            )
            self._alert("clock_moved", text if abs(moved_s) > CLOCK_TOLERANCE_S else "")

    async def _keep_running(self, service: Service) -> None:
        while True:
            try:
                await service.run(self)
                await asyncio.Event().wait()
            except Exception:
                log.exception("%s failed, and will start again", type(service).__name__)
            await asyncio.sleep(SERVICE_RETRY_S)
