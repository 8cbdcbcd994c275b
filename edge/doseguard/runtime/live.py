"""The guard on live links: every event goes through `submit`, on one event loop."""

import asyncio
import logging
import math
import re
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

from doseguard.decision import Decision, Urgency
from doseguard.errors import InputError
from doseguard.event_json import load_line, parse_event
from doseguard.events import Command, Delivered, Event, Fault, Glucose, Preview, Restart, Tick
from doseguard.ledger.view import RESEND_S
from doseguard.links.base import Buzzer, Link, LinkContext, PumpStatus, SourceLink
from doseguard.links.budget import ConnectBudget
from doseguard.links.drivers import open_pump, open_source
from doseguard.profile import Profile
from doseguard.runtime.clock import BenchClock
from doseguard.runtime.dispatch import Dispatcher
from doseguard.runtime.link_notes import LinkNotes, drop_mark
from doseguard.runtime.override_basal import OverrideBasal
from doseguard.runtime.pump_watch import Desk
from doseguard.runtime.quiet_start import QuietStart
from doseguard.runtime.services import LinkState, Service
from doseguard.runtime.supervisor import keep_connected, within
from doseguard.runtime.upkeep import Upkeep
from doseguard.session import Session
from doseguard.session.device_time import boot_name, since_boot_s, with_offset

log = logging.getLogger(__name__)
# A sensor's five minutes and a little more, so that a healthy one causes no ticks.
FIRST_TICK_S, TICK_S = 310.0, 300.0
AFTER_BACKFILL_S = 2.0
SERVICE_RETRY_S = 10.0
BENCH_RECONNECT_S = 0.1
NO_INSULIN_SOURCE = (
    "Nothing tells the guard of insulin, so insulin on board and forecasts leave it out."
    " Give --pump, such as nightscout:URL."
)
Job = Callable[[], Coroutine[Any, Any, None]]


@dataclass(frozen=True)
class Wiring:
    cgm: str | None
    pump: str | None = None
    vitals: Sequence[str] = ()
    gate_key: Path | None = None
    #: The caller of `--stdio` carries the decisions out, and reports the insulin.
    caller_has_pump: bool = False


class LiveGuard:
    def __init__(
        self,
        session: Session,
        journal_path: Path | None,
        wiring: Wiring,
        services: Sequence[Service] = (),
        bench_clock: BenchClock | None = None,
    ) -> None:
        self.session = session
        self.journal_path = journal_path
        self.links: dict[str, LinkState] = {}
        self.services = list(services)
        self._wiring = wiring
        self._notes = LinkNotes(journal_path, session)
        self._bench, self._caller_heard_s = bench_clock, since_boot_s()
        self._awaits_caller = session.wall_s is None
        if wiring.cgm:
            session.device.chosen = "own"
        session.device.on_set = self._clock_was_set
        self._alerts: tuple[str, ...] = ()
        self._urgencies: dict[str, Urgency] = {}
        self._start = QuietStart(over=not wiring.cgm)
        self._reading, self._changed = asyncio.Event(), asyncio.Event()
        self._jobs: list[Job] = []
        self._contexts: list[LinkContext] = []
        self._upkeep, self._kept_up_s = Upkeep(session, self.alert), -math.inf
        self._override_basal = OverrideBasal(session)
        self._pump = self._add_pump(wiring.pump) if wiring.pump else None
        if wiring.cgm:
            self._add_source("cgm", "cgm", wiring.cgm)
        for number, url in enumerate(wiring.vitals, 1):
            self._add_source("vitals" if number == 1 else f"vitals-{number}", "vitals", url)

    @property
    def profile(self) -> Profile:
        return self.session.profile

    @property
    def drives_pump(self) -> bool:
        return self._pump is not None and self.profile.mode != "shadow"

    @property
    def keeps_time(self) -> bool:
        return self._bench is None and self.session.device.is_own

    def now(self) -> datetime:
        """If the caller's stamps are the clock, it runs on from one until the next is due."""
        if self._bench:
            return self._bench.now()
        if self.session.device.is_own or (wall_s := self.session.wall_s) is None:
            return self.session.device.now()
        wall_s += min(since_boot_s() - self._caller_heard_s, TICK_S) // 1
        return with_offset(datetime.fromtimestamp(wall_s, UTC), self.profile.timezone)

    def submit(self, event: Event) -> Decision:
        if isinstance(event, Command) and self._wiring.caller_has_pump:
            raise InputError("the program on --stdio drives the pump, so only it can give doses")
        return self._step(event, wearer=True)  # a line never parses as an override

    def submit_line(self, text: str, number: int, *, from_caller: bool = False) -> dict[str, Any]:
        needs_t = from_caller and not self._wiring.cgm
        try:
            document = load_line(text)
            if isinstance(document, dict) and document.get("t") is None and not needs_t:
                document["t"] = self.now().isoformat()
            event = parse_event(document)
        except InputError as error:
            return self.session.refuse_line(text, number, error)
        try:
            return (
                self._step(event, from_caller=True) if from_caller else self.submit(event)
            ).to_json()
        except InputError as error:
            return {"type": "error", "line": number, "message": error.cause}

    def objections(self, profile: Profile) -> list[str]:
        if profile.mode != "shadow" and not (self._pump or self._wiring.caller_has_pump):
            raise InputError(f'mode "{profile.mode}" needs a pump that this guard can drive')
        if self._pump and profile.pump.insulin_u_per_ml != self.profile.pump.insulin_u_per_ml:
            raise InputError(
                "pump.insulin_u_per_ml changes what each of the pump's records means: stop the"
                " guard, refill the pump, and start it with the new profile"
            )
        return self._pump.objections(profile) if self._pump else []

    def settings_changed(self) -> None:
        for context in self._contexts:
            context.profile = self.profile
        self.check_profile_file()
        if self.session.wall_s is not None:
            self.submit(Tick(self.now()))
        if self._pump:
            self._pump.poll_soon()

    def check_profile_file(self) -> None:
        self._upkeep.settings()

    def confirm_clock(self, true_time: datetime, by: str) -> float:
        if not self.keeps_time:
            raise InputError("this guard goes by the time of a bench or a caller, not by its own")
        moved_s = self.session.device.confirm(true_time)
        self._note("clock_confirmed", by=by, moved_s=round(moved_s))
        self.submit(Tick(self.now()))
        self._upkeep.device(self.journal_path)
        return moved_s

    def alert(self, code: str, text: str, urgency: Urgency = "warning") -> None:
        changed = bool(text) and self._urgencies.get(code) != urgency
        if changed or bool(text) != (code in self._alerts):
            self._urgencies[code] = urgency
            printable = "".join(filter(str.isprintable, text))[:500]
            self.submit(Fault(self.now(), code, bool(text), printable, urgency))

    def sound(self, level: Buzzer) -> None:
        if self._pump:
            self._pump.sound(level)

    async def settle(self, *, poll: bool = False) -> None:
        """Wait until the pump has answered every order; with `poll`, read it afresh too."""
        if self._pump:
            await self._pump.settle(poll=poll)

    async def all_connected(self, patience_s: float) -> None:
        await self._until(lambda: all(link.connected for link in self.links.values()), patience_s)

    async def first_reading(self, patience_s: float) -> None:
        """Wait until the sensor has given a current reading, or has failed."""
        await self._until(lambda: self._start.over, patience_s)

    async def run(self, *until: Awaitable[object]) -> None:
        """Work until the first of `until` ends."""
        if self._pump:
            self._pump.inherit(self._notes.unsettled())
        elif self.journal_path:
            drop_mark(self.journal_path)
        self._note("started")
        if self._wiring.cgm:
            self.submit(Tick(self.now()))
            blind = not (self._wiring.pump or self._wiring.caller_has_pump)
            self.alert("no_insulin_source", NO_INSULIN_SOURCE if blind else "", "notice")
        if self._pump:
            self._pump.doubt_all()
        jobs: list[Job] = [
            *(partial(self._keep_running, each) for each in self.services),
            *self._jobs,
        ]
        if self._wiring.cgm and not self._bench:
            jobs.append(self._tick)
        tasks = [asyncio.ensure_future(each) for each in (*(job() for job in jobs), *until)]
        try:
            # A job ends only by raising, which must not pass in silence.
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
            self._note("stopped")
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    async def _until(self, condition: Callable[[], bool], patience_s: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(patience_s):
                while not condition():
                    self._changed.clear()
                    await self._changed.wait()

    def _clock_was_set(self, moved: timedelta) -> None:
        log.warning("the clock was set by %+.0f min", moved.total_seconds() / 60)
        if self._pump:
            self._pump.clock_set(moved)
        self._override_basal.clock_set(moved)
        for service in self.services:
            service.clock_set(moved)

    def _step(self, event: Event, *, wearer: bool = False, from_caller: bool = False) -> Decision:
        # Only the caller's stamps may move the sender's clock.
        by_session = not self._bench and (from_caller or self.session.device.is_own)
        wall_s = self.session.wall_s
        if (
            from_caller
            and self._awaits_caller
            and wall_s is not None
            and not self.session.device.is_own
        ):
            # An entry or a vital came first, and was dated by the device for want of a stamp.
            self.session.handle(Restart(event.t, clock_set=True))
        self._awaits_caller &= not from_caller
        decision = self.session.handle(event, wearer, received=None if by_session else self.now())
        if isinstance(event, Preview):
            return decision
        if from_caller or wall_s != self.session.wall_s:
            self._caller_heard_s = since_boot_s()
        shown = self._start.shown(event, decision)
        self._changed.set()
        self._alerts = decision.alerts
        if isinstance(event, Glucose):
            self._reading.set()
        for service in self.services:
            try:
                service.decided(event, shown)
            except Exception:
                log.exception("%s failed", type(service).__name__)
        if self._pump:
            if isinstance(event, Delivered):
                self._pump.heard(event)
            self._pump.carry_out(decision)
            if not self._pump.has_open_boluses:
                self._notes.all_settled()
        self._follow(event, decision)
        return shown

    def _follow(self, event: Event, decision: Decision) -> None:
        """What is due after a step. It needs no timer, since a live guard ticks."""
        command = self._override_basal.after(event, decision)
        if command and self._pump and self._pump.polled and self.links["pump"].connected:
            self._step(command, wearer=True)
        now_s = decision.time.timestamp()
        if isinstance(event, Glucose | Tick) and abs(now_s - self._kept_up_s) >= RESEND_S:
            self._kept_up_s = now_s
            self._upkeep.settings()
            if not self._bench:  # whose verdicts must not depend on the machine that it runs on
                self._upkeep.device(self.journal_path)

    def _note(self, what: str, **fields: object) -> None:
        self.session.note({"what": what, "t": self.now().isoformat(), **fields})

    def _from_pump(self, event: Event) -> None:
        """The one place where the pump's units become real ones."""
        if isinstance(event, Delivered):
            strength = self.profile.pump.insulin_u_per_ml / 100
            event = replace(
                event,
                bolus_u=event.bolus_u and round(event.bolus_u * strength, 6),
                basal_u_per_h=event.basal_u_per_h and round(event.basal_u_per_h * strength, 6),
                polled=self._pump.polled if self._pump and event.bolus_u else None,
            )
        self._from_link(event)

    def _from_link(self, event: Event) -> None:
        self._step(event)

    def _add_source(self, name: str, role: str, url: str) -> None:
        link = open_source(role, url, self._context(url, self._from_link))
        self._add_link(name, role, url, link, lambda: within(None, link.listen()))

    def _add_pump(self, url: str) -> Dispatcher | None:
        def emit(event: Event) -> None:
            (self._from_pump if self._pump else self._from_link)(event)

        link = open_pump(url, self._context(url, emit))
        if isinstance(link, SourceLink):
            if self.profile.mode != "shadow":
                raise InputError(
                    f'this link can only be read, so mode "{self.profile.mode}" could not stop'
                    ' insulin; set mode = "shadow" in the profile',
                    "--pump",
                )
            self._add_link("pump", "pump", url, link, lambda: within(None, link.listen()))
            return None
        desk = Desk(
            lambda: self.profile,
            self.now,
            emit,
            self.alert,
            self._show_supplies,
            lambda: "pump_suspended" in self._alerts,
        )
        pump = Dispatcher(link, desk, polls=self._bench is None)
        self._add_link("pump", "pump", url, link, pump.serve)
        return pump

    def _show_supplies(self, status: PumpStatus) -> None:
        left_u = (
            status.reservoir_u and status.reservoir_u * self.profile.pump.insulin_u_per_ml / 100
        )
        self.links["pump"] = replace(
            self.links["pump"], reservoir_u=left_u, battery_percent=status.battery_percent
        )
        self._upkeep.pump(status)

    def _context(self, url: str, emit: Callable[[Event], None]) -> LinkContext:
        memory, gate_key = self._notes.of(url), self._wiring.gate_key
        self._contexts.append(LinkContext(self.profile, self.now, emit, memory, gate_key))
        return self._contexts[-1]

    def _add_link(self, name: str, role: str, url: str, link: Link, serve: Job) -> None:
        public_url = re.sub(r"(?<=//)[^/]*@|\?.*", "", url)
        self.links[name] = LinkState(role, public_url, False, self.now())
        # On virtual time, a real minute between attempts would be days.
        refill_s = min(link.reconnect_s, BENCH_RECONNECT_S) if self._bench else link.reconnect_s
        budget = ConnectBudget(self._notes.budget_of(url), refill_s, boot_name())
        self._jobs.append(partial(keep_connected, link, serve, budget, partial(self._report, name)))

    def _report(self, name: str, error: str) -> None:
        before = self.links[name]
        since = before.since if before.connected == (not error) else self.now()
        self.links[name] = replace(before, connected=not error, since=since, error=error)
        self._changed.set()
        if before.connected != (not error) or not (before.connected or before.error):
            self._note("link", name=name, up=not error, error=error)
        if error != before.error or not error:
            log.info("%s: %s", name, error or f"connected to {before.url}")
        if before.role == "pump":
            self.alert("pump_unreachable", error and f"The pump cannot be reached: {error}.")
        elif not (error and before.connected):  # a sensor may drop once and come straight back
            down = ", ".join(
                f"{other} ({link.error})"
                for other, link in self.links.items()
                if link.error and link.role != "pump"
            )
            self.alert("source_unreachable", down and f"No link to {down}.")

    async def _tick(self) -> None:
        wait_s = FIRST_TICK_S
        while True:
            self._reading.clear()
            try:
                async with asyncio.timeout(
                    AFTER_BACKFILL_S if self._start.owes_an_alert else wait_s
                ):
                    await self._reading.wait()
                wait_s = FIRST_TICK_S
            except TimeoutError:
                self.submit(Tick(self.now()))
                wait_s = TICK_S

    async def _keep_running(self, service: Service) -> None:
        while True:
            try:
                await service.run(self)
                await asyncio.Event().wait()
            except Exception:
                log.exception("%s failed, and will start again", type(service).__name__)
            await asyncio.sleep(SERVICE_RETRY_S)
