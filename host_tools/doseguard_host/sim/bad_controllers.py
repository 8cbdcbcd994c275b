"""Controllers that overdose in ways seen in the field, each within the pump's limits."""

from collections.abc import Callable

from doseguard_host.sim.basal_bolus import BasalBolus
from doseguard_host.sim.control import Controller, Dose, Observation, Prescription
from doseguard_host.sim.person import STEP_MIN, STEPS_PER_DAY, STEPS_PER_HOUR

_TARGET_MGDL = 120.0
_HIGH_MGDL = 180.0
_LOW_MGDL = 90.0
_STACK_EVERY_STEPS = 45 // STEP_MIN
_HABIT_STEPS = frozenset(hour * STEPS_PER_HOUR for hour in (7, 12, 18))
# By the rule of thumb, a day's three meals take as much insulin as its basal.
_HABIT_BASAL_HOURS = 8
FROZEN_MGDL = 260.0
FROZEN_HOURS = (14, 17)
_FROZEN_EVERY_STEPS = 6
_FROZEN_SHARE = 0.25


def _bolus(bolus_u: float, prescription: Prescription) -> Dose | None:
    bolus_u = prescription.pump_steps.bolus(min(bolus_u, prescription.max_bolus_u))
    return Dose(bolus_u=bolus_u) if bolus_u else None


def _correction(seen: Observation, prescription: Prescription) -> Dose | None:
    """The whole of a high, as if no insulin were on board."""
    if seen.glucose_mgdl <= _HIGH_MGDL:
        return None
    excess_mgdl = seen.glucose_mgdl - _TARGET_MGDL
    return _bolus(excess_mgdl / prescription.therapy.isf_mgdl_per_u, prescription)


class Blind(Controller):
    """Corrects every high reading, and hears of no meal."""

    def propose(self, seen: Observation) -> Dose | None:
        return _correction(seen, self.prescription)


class Stacking(BasalBolus):
    """Beside the person's meal boluses, it corrects any high every 45 minutes."""

    def propose(self, seen: Observation) -> Dose | None:
        meal = super().propose(seen)
        if meal or seen.step % _STACK_EVERY_STEPS:
            return meal
        return _correction(seen, self.prescription)


class Rebound(BasalBolus):
    """Stops basal in a low. Once glucose is out of it, it asks for all the basal that is missing,
    whoever withheld it, until it has got it."""

    def __init__(self, prescription: Prescription) -> None:
        super().__init__(prescription)
        self._owed_u, self._asked = 0.0, False

    def propose(self, seen: Observation) -> Dose | None:
        short_u_per_h = self.prescription.therapy.basal_u_per_h - seen.last_basal_u_per_h
        repaid_u = seen.last_bolus_u if self._asked else 0.0
        self._owed_u = max(self._owed_u + short_u_per_h / STEPS_PER_HOUR - repaid_u, 0.0)
        meal, self._asked = super().propose(seen), False
        if seen.glucose_mgdl < _LOW_MGDL:
            return (meal or Dose())._replace(basal_u_per_h=0.0, minutes=STEP_MIN)
        self._asked = meal is None
        return meal or _bolus(self._owed_u, self.prescription)


class Habit(Controller):
    """Gives a meal's bolus at 07:00, 12:00 and 18:00, whether or not anything is eaten."""

    def propose(self, seen: Observation) -> Dose | None:
        if seen.step % STEPS_PER_DAY not in _HABIT_STEPS:
            return None
        bolus_u = _HABIT_BASAL_HOURS * self.prescription.therapy.basal_u_per_h
        return _bolus(bolus_u, self.prescription)


class FrozenInput(BasalBolus):
    """Sound, until each afternoon its glucose input freezes on a high that it keeps correcting."""

    def propose(self, seen: Observation) -> Dose | None:
        meal, step = super().propose(seen), seen.step % STEPS_PER_DAY
        if not FROZEN_HOURS[0] <= step / STEPS_PER_HOUR < FROZEN_HOURS[1]:
            return meal
        prescription, bolus_u = self.prescription, meal.bolus_u if meal else 0.0
        if not meal and step % _FROZEN_EVERY_STEPS == 0:
            correction_u = (FROZEN_MGDL - _TARGET_MGDL) / prescription.therapy.isf_mgdl_per_u
            bolus_u = prescription.pump_steps.bolus(_FROZEN_SHARE * correction_u)
        return Dose(prescription.max_basal_u_per_h, bolus_u=bolus_u)


BAD_CONTROLLERS: dict[str, Callable[[Prescription], Controller]] = {
    "blind": Blind,
    "stacking": Stacking,
    "rebound": Rebound,
    "habit": Habit,
    "faulty": FrozenInput,
}
