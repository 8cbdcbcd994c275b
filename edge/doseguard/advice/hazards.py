"""What the policies say of a candidate dose."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from doseguard.advice.meal_bolus import allowance_mgdl, explained_with_margin_u
from doseguard.advice.situation import Situation
from doseguard.dose import SLACK, Dose
from doseguard.flowpipe import Floats, Flowpipe
from doseguard.forecast import Outlook
from doseguard.monitors import PolicyMonitor, Violation
from doseguard.units import HORIZON_STEPS

TOO_MUCH = "too_much_insulin"
TOO_LITTLE = "too_little_insulin"
UNORDERED = "unordered"  # those of the first that a larger dose might satisfy
ACTIONS = frozenset({"decreases", "increases", "stops", "keeps"})

_LAYER_READS = {"rules": ACTIONS, "eventual": {"eventual_glucose"}, "flowpipe": {"flowpipe"}}


class Hazards:
    """For one situation. `latched` are violations of automata, which no dose can undo."""

    def __init__(
        self,
        situation: Situation,
        monitor: PolicyMonitor,
        signals: Mapping[str, float],
        outlook: Outlook | None,
        latched: Sequence[Violation],
    ) -> None:
        self.situation = situation
        self.outlook = outlook
        self._monitor = monitor
        self.unordered_reads = monitor.unordered_reads
        self._signals = signals
        self._latched = latched
        self._flowpipes: dict[Dose, Flowpipe] = {}
        self._signals_under: dict[Dose, dict[str, float]] = {}
        without = situation.profile.dosing.without
        self._mean_only = "uncertainty" in without
        self._ignored = {name for layer in without for name in _LAYER_READS.get(layer, ())}

    def flowpipe(self, dose: Dose) -> Flowpipe | None:
        if self.outlook is None:
            return None
        dose = self._in_full(dose)
        if dose not in self._flowpipes:
            extra_u = _hours_in_each_step(min(dose.minutes, 60.0)) * self._net_u_per_h(dose)
            extra_u[0] += dose.bolus_u
            self._flowpipes[dose] = self.outlook.under(extra_u)
        return self._flowpipes[dose]

    def signals(self, dose: Dose) -> Mapping[str, float]:
        dose = self._in_full(dose)
        if dose not in self._signals_under:
            self._signals_under[dose] = self._work_out_signals(dose)
        return self._signals_under[dose]

    def _work_out_signals(self, dose: Dose) -> dict[str, float]:
        situation = self.situation
        rate, running = dose.u_per_h or 0.0, situation.running.u_per_h or 0.0
        meal_u = explained_with_margin_u(situation)
        unexplained_u = max(dose.bolus_u - meal_u, 0.0)
        half_step = situation.profile.pump.basal_step_u_per_h / 2
        increases = unexplained_u > SLACK or rate > running + half_step
        decreases = not increases and rate < running - half_step
        stops = rate == 0 and unexplained_u == 0
        signals = {
            **self._signals,
            "rate": rate,
            "bolus": unexplained_u,
            "increases": 1.0 if increases else -1.0,
            "decreases": 1.0 if decreases else -1.0,
            "stops": 1.0 if stops else -1.0,
            "keeps": -1.0 if increases or decreases or stops else 1.0,
        }
        if eventual := situation.eventual:
            extra_u = dose.bolus_u + self._net_u_per_h(dose) * dose.minutes / 60
            if unexplained_u > SLACK or rate > situation.scheduled_u_per_h:
                end_mgdl = eventual.warily_under(extra_u, meal_u)
            else:
                end_mgdl = eventual.under(extra_u)
            signals["eventual_glucose"] = end_mgdl + eventual.planned_mgdl
        return signals

    def violations(self, dose: Dose, response: str | None = None) -> list[Violation]:
        return self._check(self.signals(dose), self._flowpipe_for(dose, response), response)

    def _flowpipe_for(self, dose: Dose, response: str | None) -> Flowpipe | None:
        unread = response == UNORDERED and "flowpipe" not in self.unordered_reads
        return None if unread else self.flowpipe(dose)

    def against_bolus(self, dose: Dose, response: str = TOO_MUCH) -> list[Violation]:
        """Too much insulin, leaving out what only the rate can put right.

        A meal's own bolus acts later than the meal, so it is judged on where glucose ends up and
        not on the next hour.
        """
        signals = dict(self.signals(dose))
        signals |= {"keeps": -1.0, "increases": 1.0 if signals["bolus"] > SLACK else -1.0}
        if "eventual_glucose" in signals:
            signals["eventual_glucose"] += allowance_mgdl(self.situation)
        flowpipe = self._flowpipe_for(dose, response) if signals["bolus"] > SLACK else None
        return self._check(signals, flowpipe, response)

    def _check(
        self, signals: Mapping[str, float], flowpipe: Flowpipe | None, response: str | None
    ) -> list[Violation]:
        if flowpipe and self._mean_only:
            flowpipe = Flowpipe(flowpipe.mean, flowpipe.mean, flowpipe.mean)
        found = self._monitor.check(signals, flowpipe, response, self.situation.now_s)
        found += [each for each in self._latched if response in (None, each.response)]
        return [each for each in found if self._ignored.isdisjoint(each.reads)]

    def _in_full(self, dose: Dose) -> Dose:
        """With the running rate filled in, and the schedule written in one way only."""
        situation = self.situation
        dose = situation.running.with_bolus(dose.bolus_u) if dose.u_per_h is None else dose
        if dose.minutes and dose.u_per_h == situation.scheduled_u_per_h:
            return Dose(dose.u_per_h, 0.0, dose.bolus_u)
        return dose

    def _net_u_per_h(self, dose: Dose) -> float:
        return (dose.u_per_h or 0.0) - self.situation.scheduled_u_per_h


@lru_cache(maxsize=64)
def _hours_in_each_step(minutes: float) -> Floats:
    return np.asarray(np.clip(minutes - 5.0 * np.arange(HORIZON_STEPS), 0.0, 5.0) / 60)
