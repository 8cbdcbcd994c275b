"""What the paper's monitors see at each step. Nothing in it looks ahead.

Every series has time as its first axis. A second axis, if there is one, holds runs side by side.
"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from doseguard_host.metrics import Flags, Floats
from doseguard_host.sim.control import Prescription
from doseguard_host.sim.person import STEPS_PER_HOUR
from doseguard_host.sim.trace import Trace
from doseguard_host.trials.on_board import BASAL_LEFT, BOLUS_LEFT, CARBS_LEFT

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

    def at(self, steps: slice) -> "Context":
        return Context(*(signal[steps] for signal in self))

    def signals(self) -> dict[str, Floats]:
        """As a policy reads them, with the paper's four actions. A truth is +1."""
        change = (self.rate - self.running_rate) / self.rate_step
        has_bolus = self.bolus > 0
        stops = (self.rate == 0) & ~has_bolus
        actions = {
            "decreases": (change < -0.5) & ~has_bolus,
            "increases": (change > 0.5) | has_bolus,
            "stops": stops,
            "keeps": (abs(change) <= 0.5) & ~has_bolus & ~stops,
        }
        return self._asdict() | {name: 2.0 * holds - 1 for name, holds in actions.items()}


class Alerts(NamedTuple):
    low: Flags
    high: Flags


class Detector(Protocol):
    def alerts(self, context: Context, since: int = 0) -> Alerts:
        """The alerts from this step on. Each may depend on the context up to its own step."""


class Dosing(NamedTuple):
    """Five-minute series, of a run or of a recording."""

    glucose_mgdl: Floats
    carbs_g: Floats
    proposed_u_per_h: Floats
    proposed_bolus_u: Floats
    basal_u_per_h: Floats
    bolus_u: Floats

    @classmethod
    def of(cls, trace: Trace) -> "Dosing":
        proposed = trace.proposed_u_per_h, trace.proposed_bolus_u
        return cls(trace.sensor_mgdl, trace.carbs_g, *proposed, trace.basal_u_per_h, trace.bolus_u)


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


def make_context(dosing: Dosing, settings: Settings, since: int = 0) -> Context:
    """The context from a step on."""
    before = max(since - 1, 0)
    scheduled = np.broadcast_to(settings.basal_u_per_h, dosing.basal_u_per_h.shape)
    net_basal_u = (dosing.basal_u_per_h - scheduled) / STEPS_PER_HOUR
    carbs_u = dosing.carbs_g / settings.carb_ratio_g_per_u
    on_board_u = filtered(dosing.bolus_u, BOLUS_LEFT, before)
    on_board_u += filtered(net_basal_u, BASAL_LEFT, before)
    cob_u = filtered(carbs_u, CARBS_LEFT, before)
    iob = on_board_u - np.clip(on_board_u, 0, cob_u)
    explained_u = np.maximum(carbs_u[before:], cob_u - np.maximum(on_board_u, 0))
    now = Dosing(*(series[before:] for series in dosing))
    ones = np.ones_like(iob)
    running = np.concatenate([scheduled[:1], now.basal_u_per_h[:-1]])
    earlier_mgdl = windows(dosing.glucose_mgdl, _TREND_STEPS + 1, before)[..., 0]
    return Context(
        glucose=now.glucose_mgdl,
        glucose_change=(now.glucose_mgdl - earlier_mgdl) / _TREND_STEPS,
        iob=iob,
        iob_change=np.diff(iob, axis=0, prepend=iob[:1]),
        isf=np.broadcast_to(settings.isf_mgdl_per_u, scheduled.shape)[before:],
        target=np.broadcast_to(settings.target_mgdl, scheduled.shape)[before:],
        scheduled_rate=scheduled[before:],
        running_rate=running,
        rate=now.proposed_u_per_h,
        bolus=np.maximum(now.proposed_bolus_u - explained_u, 0),
        rate_step=settings.basal_step_u_per_h * ones,
        whole_bolus_u=now.proposed_bolus_u,
        net_given_u=net_basal_u[before:] + now.bolus_u,
        carbs_u=carbs_u[before:],
    ).at(slice(since - before, None))


def trace_context(trace: Trace, prescription: Prescription) -> Context:
    return make_context(Dosing.of(trace), Settings.prescribed(prescription))


def windows(series: Floats, length: int, since: int = 0, fill: float | None = None) -> Floats:
    """For each step from `since`, the window that it ends, along a new last axis.

    Before its start, the series holds its first value, or `fill`.
    """
    start = since + 1 - length
    series = series[max(start, 0) :]
    if start < 0:
        padding = np.full((-start, *series.shape[1:]), series[0] if fill is None else fill)
        series = np.concatenate([padding, series])
    return sliding_window_view(series, length, axis=0)


def filtered(series: Floats, by_age: Floats, since: int = 0) -> Floats:
    """At each step from `since`, the sum of the values so far, each weighted by its age."""
    weights = by_age[: len(series)][::-1]
    return np.asarray(np.einsum("...a,a", windows(series, len(weights), since, 0.0), weights))
