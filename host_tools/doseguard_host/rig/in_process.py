"""The guard and a pump with no link between them: what a run over real links must equal."""

from collections.abc import Sequence
from datetime import datetime

from doseguard.events import Delivered, Event, Restart
from doseguard.profile import Profile
from doseguard.session import Session
from doseguard_host.rig.pump import MeteredPump
from doseguard_host.rig.world import DecisionJson, Person, World


class InProcessGuard:
    """For insulin of 100 U/mL."""

    def __init__(self, profile: Profile, start: datetime) -> None:
        self.pump = MeteredPump(profile, start)
        self._session = Session.open(profile, None)
        self._session.handle(Restart(start))
        self._samples: list[Event] = []
        self._running: Delivered | None = None

    async def publish(self, sample: Event) -> int:
        self._samples.append(sample)
        return 1

    async def step(
        self, t: datetime, expected: int = 0, entries: Sequence[Event] = ()
    ) -> list[DecisionJson]:
        if self._running and self._running.t < t:
            self._session.handle(Delivered(t, self._running.id, bolus_u=self._running.bolus_u))
            self._running = None
        events, self._samples = [*self._samples, *entries], []
        return [self._carry_out(event) for event in events]

    def _carry_out(self, event: Event) -> DecisionJson:
        decision = self._session.handle(event)
        t, rate, minutes = decision.t, decision.basal_u_per_h, decision.minutes
        if minutes == 0:
            self.pump.cancel_rate()
            self._session.handle(Delivered(t, decision.id, minutes=0.0))
        elif rate is not None and minutes:
            self.pump.set_rate(rate, minutes)
            self._session.handle(Delivered(t, decision.id, basal_u_per_h=rate, minutes=minutes))
        if decision.bolus_u and self._running:  # a real pump would still be busy
            self._session.handle(Delivered(t, decision.id, bolus_u=0.0))
        elif decision.bolus_u:
            self.pump.give_bolus(decision.bolus_u)
            self._running = Delivered(t, decision.id, bolus_u=decision.bolus_u)
        return decision.to_json()


async def play_in_process(person: Person, profile: Profile) -> list[DecisionJson]:
    guard = InProcessGuard(profile, person.start)
    return await World(person, guard.pump, guard.publish).play(guard)


def doses(decisions: Sequence[DecisionJson]) -> list[tuple[object, ...]]:
    """The time, rate, minutes and bolus of each decision that sent something."""
    return [
        (datetime.fromisoformat(each["t"]), each["basal_u_per_h"], each["minutes"], each["bolus_u"])
        for each in decisions
        if each["bolus_u"] or each["minutes"] is not None
    ]
