"""The closed loop: person, sensor, controller, safeguard and pump.

Trials, campaigns, real days, cases and the rig all run this one. The person is simulated or
recorded, and the safeguard and the pump are in this process or on equipment.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from doseguard.basics.progress import still_working
from doseguard_host.sim.control import Controller, Dose, Observation, Pump, Safeguard, Verdict
from doseguard_host.sim.controllers import Candidate, make_controller
from doseguard_host.sim.course import Course
from doseguard_host.sim.faults.fault import Fault
from doseguard_host.sim.faults.injection import Injection
from doseguard_host.sim.faults.kinds import with_faults
from doseguard_host.sim.meals import Meal
from doseguard_host.sim.person import STEP_MIN
from doseguard_host.sim.scenarios import make_course
from doseguard_host.sim.trace import NO_RATE, SERIES, Explained, Trace

PLAN_AHEAD_STEPS = 45 // STEP_MIN
_NOTHING = Dose()


class Loop:
    """One run. Meals and sensor noise depend on the course alone, so that arms are paired."""

    def __init__(
        self,
        course: Course,
        controller: Controller | Candidate | str,
        safeguard: Safeguard | None = None,
        sensor: str = "noisy",
        start_mgdl: float | None = None,
        pump: Pump | None = None,
    ) -> None:
        if not isinstance(controller, Controller):
            controller = make_controller(controller, course.prescription, course.person)
        self.course, self.controller, self.safeguard = course, controller, safeguard
        self.person, self.sensor = course.body(sensor, start_mgdl)
        self.pump = pump or Pump(course.scheduled_u_per_h(0))
        #: What the person eats and injects during this step, beside the course's meals.
        self.extra_g = self.pen_u = 0.0
        self._faults = Injection(course)
        for fault in course.faults:
            self.controller = self._faults.add(fault, self.controller)
        self._explained: Explained = {}
        self._manual_steps: list[int] = []
        self._silent_steps: list[int] = []
        self._as_asked = Pump(course.scheduled_u_per_h(0))
        self._rows: list[tuple[float, ...]] = []
        self._lay_meals()

    def _lay_meals(self) -> None:
        self._eaten_g: dict[int, float] = defaultdict(float)
        self._announced_g: dict[int, float] = defaultdict(float)
        for meal in self.course.meals:
            self._eaten_g[meal.step] += meal.eaten_g
            self._announced_g[meal.announced_step] += meal.announced_g
        self._plans = {
            meal.announced_step - PLAN_AHEAD_STEPS: meal
            for meal in self.course.meals
            if meal.main and meal.announced_g > 0 and meal.announced_step <= meal.step
        }

    def inject(self, fault: Fault) -> None:
        """Add a fault in mid-run, as if the course had held it from the start."""
        self.controller = self._faults.add(fault, self.controller)
        self.course = with_faults(self.course, [fault])
        self._lay_meals()

    def serve(self, meal: Meal) -> None:
        self.course = replace(self.course, meals=(*self.course.meals, meal))
        self._lay_meals()

    @property
    def steps_done(self) -> int:
        return len(self._rows)

    def run(self, steps: int | None = None) -> Trace:
        """Run the whole course, or its first steps."""
        try:
            for _ in range(steps or self.course.steps):
                self.step()
        finally:
            self.controller.close()
        return self.trace()

    def trace(self) -> Trace:
        """The steps so far."""
        table = np.array(self._rows).reshape(-1, len(SERIES)).T
        manual, silent = frozenset(self._manual_steps), frozenset(self._silent_steps)
        trace = Trace.of(table, self._explained)
        return replace(trace, manual_steps=manual, silent_steps=silent, start=self.course.start)

    @property
    def true_mgdl(self) -> float:
        return self.person.glucose_mgdl

    def step(self) -> Verdict:
        seen = self.observe(len(self._rows))
        proposal = self.controller.propose(seen)
        verdict = self.review(seen, proposal)
        self.deliver(seen, proposal, verdict)
        return verdict

    def observe(self, step: int) -> Observation:
        """Begin a step. It reads the sensor, so call it once."""
        still_working()
        pump, scheduled_u_per_h = self.pump, self.course.scheduled_u_per_h(step)
        if scheduled_u_per_h != pump.scheduled_u_per_h:
            pump.reschedule(scheduled_u_per_h)
            self._as_asked.reschedule(scheduled_u_per_h)
        self._faults.into_pump(pump, step)
        seen = Observation(
            step,
            self.sensor.read(self.person),
            self._announced_g.get(step, 0.0),
            pump.basal_u_per_h,
            pump.temp_minutes_left,
            pump.last_basal_u_per_h,
            pump.last_bolus_u,
            pump_status=pump.status,
        )
        return self._faults.into_reading(seen)

    def review(self, seen: Observation, proposal: Dose | None) -> Verdict:
        if self.safeguard is None:
            return Verdict(proposal)
        if (meal := self._plans.get(seen.step)) is not None:
            self.safeguard.plan(seen.step, meal.announced_step, meal.announced_g)
        return self.safeguard.review(seen, proposal)

    def deliver(self, seen: Observation, proposal: Dose | None, verdict: Verdict) -> None:
        """End a step: the pump carries out the verdict, and five minutes pass."""
        person, pump, step = self.person, self.pump, seen.step
        rate, minutes, bolus_u, manual = proposal or _NOTHING
        if manual:
            self._manual_steps.append(step)
        if not seen.new_reading:
            self._silent_steps.append(step)
        self._as_asked.deliver(proposal)
        proposed = self._as_asked.last_basal_u_per_h, NO_RATE if rate is None else minutes, bolus_u
        # On equipment, the wearer may make entries meanwhile.
        insulin_u = pump.deliver(verdict.dose)
        insulin_u *= self.course.infused_share.item(step) * self._faults.infused
        eaten_g = self._eaten_g.get(step, 0.0) + self.extra_g
        inputs = person.glucose_mgdl, seen.glucose_mgdl, seen.carbs_g, eaten_g
        person.sensitivity = self.course.sensitivity.item(step) * self._faults.sensitivity
        person.step(insulin_u + self.pen_u, eaten_g)
        self.extra_g = self.pen_u = 0.0
        given = pump.last_basal_u_per_h, pump.last_bolus_u
        self._rows.append((*inputs, *proposed, *given, verdict.fears_low, verdict.fears_high))
        if verdict.reasons or verdict.alerts:
            self._explained[step] = verdict.reasons, verdict.alerts


def simulate(
    person: str,
    days: int,
    seed: int = 0,
    scenario: str = "standard",
    controller: str = "basal-bolus",
    sensor: str = "noisy",
) -> Trace:
    """One person's days with no safeguard."""
    return Loop(make_course(person, days, seed, scenario), controller, sensor=sensor).run()
