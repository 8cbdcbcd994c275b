"""A dose, and the ways in which a stage may lower it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from doseguard.decision import Reason

OWN_RATE_MIN = 30.0  # a rate that the guard chooses is short, and is renewed while its cause lasts
SLACK = 1e-9  # for sums and quotients that should have come out whole


class Dose(NamedTuple):
    """A rate of None leaves the running rate alone. The schedule is its own rate for 0 minutes."""

    u_per_h: float | None
    minutes: float
    bolus_u: float = 0.0

    def with_rate(self, u_per_h: float) -> "Dose":
        """Another rate. A lower one never lasts longer, unless it replaces the schedule."""
        if u_per_h == self.u_per_h:
            return self
        return Dose(u_per_h, min(self.minutes or OWN_RATE_MIN, OWN_RATE_MIN), self.bolus_u)

    def with_bolus(self, bolus_u: float) -> "Dose":
        return Dose(self.u_per_h, self.minutes, bolus_u)

    def capped(self, u_per_h: float = math.inf, bolus_u: float = math.inf) -> "Dose":
        dose = self.with_bolus(bolus_u) if self.bolus_u > bolus_u else self
        return dose if dose.u_per_h is None else dose.with_rate(min(dose.u_per_h, u_per_h))


@dataclass(frozen=True, slots=True)
class Ruling:
    """A dose, with a reason for each change on the way to it."""

    dose: Dose
    reasons: tuple[Reason, ...] = ()

    def changed_to(self, dose: Dose, *reasons: Reason) -> "Ruling":
        if dose == self.dose:
            return self
        known = {reason.code for reason in self.reasons}
        return Ruling(dose, self.reasons + tuple(r for r in reasons if r.code not in known))


def round_down(amount: float, step: float) -> float:
    return round(math.floor(amount / step + SLACK) * step, 6)


def largest(allowed: Callable[[float], bool], refused: float, step: float) -> float:
    """The largest multiple of `step` under `refused` that is allowed, or else 0.

    Bisection finds the largest only if less is never worse. Even if not, what it returns has been
    tried and allowed, or is 0.
    """
    low, high = 0, math.ceil(refused / step - SLACK)
    if high <= 1 or not allowed(step):  # the usual answer in a low, at the cost of one try
        return 0.0
    low = 1
    while high - low > 1:
        middle = (low + high) // 2
        if allowed(round(middle * step, 6)):
            low = middle
        else:
            high = middle
    return round(low * step, 6)
