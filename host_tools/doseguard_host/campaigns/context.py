"""What the paper's monitors see at each step. Nothing in it looks ahead."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from doseguard_host.metrics import Flags, Floats
from doseguard_host.sim.control import Prescription
from doseguard_host.sim.person import STEPS_PER_HOUR
from doseguard_host.sim.trace import Trace
from doseguard_host.trials.on_board import BASAL_LEFT, BOLUS_LEFT, CARBS_LEFT

Steps = NDArray[np.intp]

TARGET_MGDL = 120.0
_TREND_STEPS = 3


class Context(NamedTuple):
    """The signals of the guard's policies, and what a model of the person needs besides."""

    glucose: Floats
    glucose_change: Floats
    iob: Floats
    iob_change: Floats
    isf: Floats
    target: Floats
    scheduled_rate: Floats
    running_rate: Floats
    rate: Floats
    bolus: Floats
    rate_step: Floats
    whole_bolus_u: Floats
    net_given_u: Floats
    carbs_u: Floats
    """Announced carbs, as the insulin that they call for."""

    def at(self, steps: Steps | slice) -> "Context":
        return Context(*(signal[steps] for signal in self))


class Alerts(NamedTuple):
    low: Flags
    high: Flags


class Detector(Protocol):
    def alerts(self, context: Context, steps: Steps) -> Alerts:
        """The alerts at these steps. Each may depend on the context up to its own step."""


class Dosing(NamedTuple):
    """Five-minute series, of a run or of a recording."""

    glucose_mgdl: Floats
    carbs_g: Floats
    proposed_u_per_h: Floats
    proposed_bolus_u: Floats
    basal_u_per_h: Floats
    bolus_u: Floats


class Settings(NamedTuple):
    """Each is one number, or a series."""

    basal_u_per_h: float | Floats
    isf_mgdl_per_u: float | Floats
    carb_ratio_g_per_u: float | Floats
    basal_step_u_per_h: float
    target_mgdl: float = TARGET_MGDL

    @classmethod
    def prescribed(cls, prescription: Prescription) -> "Settings":
        therapy = prescription.therapy
        return cls(
            therapy.basal_u_per_h,
            therapy.isf_mgdl_per_u,
            therapy.carb_ratio_g_per_u,
            prescription.pump_steps.basal_u_per_h,
        )


def make_context(dosing: Dosing, settings: Settings) -> Context:
    glucose, count = dosing.glucose_mgdl, len(dosing.glucose_mgdl)
    ones = np.ones(count)
    scheduled = settings.basal_u_per_h * ones
    net_basal_u = (dosing.basal_u_per_h - scheduled) / STEPS_PER_HOUR
    carbs_u = dosing.carbs_g / settings.carb_ratio_g_per_u
    on_board_u = filtered(dosing.bolus_u, BOLUS_LEFT) + filtered(net_basal_u, BASAL_LEFT)
    cob_u = filtered(carbs_u, CARBS_LEFT)
    iob = on_board_u - np.clip(on_board_u, 0, cob_u)
    explained_u = np.maximum(carbs_u, cob_u - np.maximum(on_board_u, 0))
    return Context(
        glucose=glucose,
        glucose_change=(glucose - earlier(glucose, _TREND_STEPS)) / _TREND_STEPS,
        iob=iob,
        iob_change=iob - earlier(iob, 1),
        isf=settings.isf_mgdl_per_u * ones,
        target=settings.target_mgdl * ones,
        scheduled_rate=scheduled,
        running_rate=np.concatenate([scheduled[:1], dosing.basal_u_per_h[:-1]]),
        rate=dosing.proposed_u_per_h,
        bolus=np.maximum(dosing.proposed_bolus_u - explained_u, 0),
        rate_step=settings.basal_step_u_per_h * ones,
        whole_bolus_u=dosing.proposed_bolus_u,
        net_given_u=net_basal_u + dosing.bolus_u,
        carbs_u=carbs_u,
    )


def trace_context(trace: Trace, prescription: Prescription) -> Context:
    dosing = Dosing(
        trace.sensor_mgdl,
        trace.carbs_g,
        trace.proposed_u_per_h,
        trace.proposed_bolus_u,
        trace.basal_u_per_h,
        trace.bolus_u,
    )
    return make_context(dosing, Settings.prescribed(prescription))


def filtered(series: Floats, by_age: Floats) -> Floats:
    """At each step, the sum of the values so far, each weighted by its age."""
    return np.asarray(np.convolve(series, by_age)[: len(series)], dtype=np.float64)


def earlier(series: Floats, steps: int) -> Floats:
    """The series as it stood some steps ago, or at its start."""
    return series[np.maximum(np.arange(len(series)) - steps, 0)]


def windows(steps: Steps, length: int) -> Steps:
    """For each step, the indices of the window that it ends."""
    indices: Steps = np.maximum(steps[:, None] + np.arange(1 - length, 1), 0)
    return indices
