"""A real person's recorded days, as a course for the loop.

Their glucose is what was recorded, raised by the insulin that the loop withholds.
"""

from dataclasses import dataclass, replace
from datetime import UTC, datetime
from math import isnan, nan
from pathlib import Path
from typing import Any

import numpy as np

from doseguard.errors import InputError
from doseguard.profile import Profile, profile_from_dict
from doseguard.recording import Recording
from doseguard_host.metrics import Floats
from doseguard_host.sim.control import TEMP_RATE_MIN, Controller, Dose, Observation, Prescription
from doseguard_host.sim.course import Course
from doseguard_host.sim.display import HIGHEST_MGDL, LOWEST_MGDL
from doseguard_host.sim.meals import Meal
from doseguard_host.sim.person import STEP_MIN, STEPS_PER_HOUR, Person, Therapy
from doseguard_host.sim.sensors import Sensor
from doseguard_host.sim.therapy import PumpSteps
from doseguard_models.days import RISE_BY_STEP, Days, by_step, estimate_tables, on_grid

RECORDED = "recorded"
_FEWEST_READINGS = 12


@dataclass(frozen=True, kw_only=True)
class RecordedCourse(Course):
    """`therapy` holds the settings of its first moment."""

    recorded: Days
    tables: dict[str, Any]
    """Of the person's profile."""
    schedule_u_per_h: Floats
    isf_mgdl_per_u: Floats
    prescribed: Prescription

    @property
    def prescription(self) -> Prescription:
        return replace(self.prescribed, therapy=self.therapy)

    @property
    def recorded_u_per_h(self) -> Floats:
        """Where no rate is on record, the schedule is taken to have run."""
        rates = self.recorded.basal_u_per_h
        return np.where(np.isnan(rates), self.schedule_u_per_h, rates)

    def scheduled_u_per_h(self, step: int) -> float:
        return float(self.schedule_u_per_h[step])

    def body(self, sensor: str, start_mgdl: float | None) -> tuple[Person, Sensor]:
        person = RecordedPerson(self)
        return person, person


def days_of(recording: Recording, path: Path, given: Profile | None) -> tuple[Days, dict[str, Any]]:
    """The recording's steps, and the tables of the profile: the one given, or an estimate."""
    if len(recording.readings) < _FEWEST_READINGS:
        raise InputError(f"has fewer than {_FEWEST_READINGS} glucose readings", path)
    if given is not None:
        return on_grid(recording.in_zone(given.timezone.key)), given.to_dict()
    days = on_grid(recording)
    return days, estimate_tables(recording, days)


def recorded_course(days: Days, tables: dict[str, Any], seed: int = 0) -> RecordedCourse:
    profile = profile_from_dict(tables)
    settings, limits, pump = profile.therapy, profile.limits, profile.pump
    schedules = settings.basal_u_per_h, settings.isf_mgdl_per_u, settings.carb_ratio_g_per_u
    basal, isf, ratio = (by_step(schedule, days) for schedule in schedules)
    therapy = Therapy(basal.item(0), isf.item(0), ratio.item(0))
    steps = PumpSteps(pump.basal_step_u_per_h, pump.bolus_step_u)
    most = limits.max_basal_u_per_h, limits.max_bolus_u, limits.max_iob_u
    meals = (Meal.exact(step, g, main=False) for step, g in enumerate(days.carbs_g.tolist()) if g)
    ones = np.ones(len(days))
    return RecordedCourse(
        *(days.name, seed, therapy, tuple(meals), ones, ones),
        start=datetime.fromtimestamp(days.start_s, UTC),
        recorded=days,
        tables=tables,
        schedule_u_per_h=basal,
        isf_mgdl_per_u=isf,
        prescribed=Prescription(therapy, steps, *most),
    )


class RecordedPerson:
    """Also their sensor. Nobody knows their true glucose, so a gap is bridged by a line."""

    weight_kg = nan

    def __init__(self, course: RecordedCourse) -> None:
        days, self._step = course.recorded, 0
        self.name, self.basal_u_per_h = course.person, course.therapy.basal_u_per_h
        self.sensitivity = 1.0
        self._readings, self._isf = days.glucose_mgdl.tolist(), course.isf_mgdl_per_u.tolist()
        read = np.flatnonzero(~np.isnan(days.glucose_mgdl))
        self._bridged = np.interp(np.arange(len(days)), read, days.glucose_mgdl[read]).tolist()
        self._recorded_u = (course.recorded_u_per_h / STEPS_PER_HOUR + days.bolus_u).tolist()
        self._rise_mgdl = np.zeros(len(days) + len(RISE_BY_STEP))

    @property
    def glucose_mgdl(self) -> float:
        return float(self._bridged[self._step] + self._rise_mgdl[self._step])

    interstitial_mgdl = glucose_mgdl

    def read(self, person: Person) -> float:
        """NaN in a gap. More insulin can lower a reading, but not under the sensor's floor."""
        recorded_mgdl: float = self._readings[self._step]
        if isnan(recorded_mgdl):
            return nan
        return min(max(self.glucose_mgdl, min(recorded_mgdl, LOWEST_MGDL)), HIGHEST_MGDL)

    def step(self, insulin_u: float, carbs_g: float = 0.0, minutes: int = STEP_MIN) -> None:
        """What they ate is in the recording already."""
        at, self._step = self._step, self._step + 1
        if withheld_u := self._recorded_u[at] - self.sensitivity * insulin_u:
            rise_mgdl = withheld_u * self._isf[at] * RISE_BY_STEP
            self._rise_mgdl[at : at + len(rise_mgdl)] += rise_mgdl


class RecordedDoses(Controller):
    """Proposes what was given."""

    def __init__(self, course: RecordedCourse) -> None:
        super().__init__(course.prescription)
        self._rates, self._days = course.recorded_u_per_h.tolist(), course.recorded

    def propose(self, seen: Observation) -> Dose:
        bolus_u = self._days.bolus_u.item(seen.step)
        manual = self._days.automatic_u.item(seen.step) < bolus_u
        return Dose(self._rates[seen.step], TEMP_RATE_MIN, bolus_u, manual)
