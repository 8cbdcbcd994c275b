"""Runs a pack on the device: formulas over the forecast, and automata over measurements."""

from collections.abc import Mapping
from typing import Any

from doseguard.errors import InputError
from doseguard.flowpipe import Flowpipe
from doseguard.monitors import past
from doseguard.monitors.arithmetic import LARGEST
from doseguard.monitors.horizon import (
    FLOWPIPE,
    FORECAST_SIGNAL,
    MEMORIES,
    STEP_TICKS,
    STEPS_AHEAD,
    TIME,
    Evaluator,
    flowpipe_entry,
)
from doseguard.monitors.pack import Pack
from doseguard.monitors.parameters import Bindings
from doseguard.monitors.policy import RESPONSES, Violation
from doseguard.monitors.rule import Rule
from doseguard.monitors.watch import Watch

_STEP_S = 300
_JITTER_S = 30


class PolicyMonitor:
    """One person's policies. Only `observe`, `advance` and `restore` change it."""

    def __init__(self, pack: Pack, parameters: Mapping[str, float] | None = None) -> None:
        self.pack = pack
        own = pack.with_parameters(parameters) if parameters else pack
        self._bindings = Bindings(own.parameters)
        policies = sorted(own.policies, key=lambda policy: policy.rank)
        evaluator = Evaluator()
        rules = [Rule(p, self._bindings, evaluator) for p in policies if p.formula is not None]
        self._by_name = {rule.policy.name: rule for rule in rules}
        self._by_response: dict[str | None, list[Rule]] = {None: rules}
        for response in RESPONSES:
            self._by_response[response] = [r for r in rules if r.policy.response == response]
        self._remembering = [rule for rule in rules if rule.past]
        self._watch = Watch(policies, own.signals, self._bindings)
        self._evaluator = evaluator
        # The newest step can be replaced, so the memories from before it are kept too.
        self._before = self._after = evaluator.fresh_memories()
        self._step = 0
        self._bolus_u = 0.0
        self._step_time_s: float | None = None

    def observe(self, time_s: float, signal: str, value: float) -> list[Violation]:
        """Offer a measurement to the automata. One that is violated starts afresh."""
        return self._watch.observe(time_s, signal, value)

    def check(
        self,
        signals: Mapping[str, float],
        flowpipe: Flowpipe | None,
        response: str | None = None,
        time_s: float | None = None,
    ) -> list[Violation]:
        """The formulas that are not strongly satisfied, highest priority first.

        Signals are named in lower case. Without `time_s`, they are the next step's.
        """
        frame = self._frame(signals, flowpipe, time_s)
        present = set(frame)
        return [
            rule.violation(frame)
            for rule in self._by_response[response]
            if rule.needs <= present and rule.sign(frame) <= 0
        ]

    def robustness(
        self,
        name: str,
        signals: Mapping[str, float],
        flowpipe: Flowpipe | None,
        time_s: float | None = None,
    ) -> tuple[float, float] | None:
        """A formula's low and high, or None if it is not in the pack or lacks a signal."""
        rule, frame = self._by_name.get(name), self._frame(signals, flowpipe, time_s)
        return rule.robustness(frame) if rule and rule.needs <= set(frame) else None

    def parameter(self, name: str) -> float | None:
        """This person's value, or None if there is none or it depends on a signal."""
        return self._bindings.constant(["param", name]) if name in self.pack.parameters else None

    def advance(
        self, time_s: float, signals: Mapping[str, float], flowpipe: Flowpipe | None = None
    ) -> None:
        """Record a 5-minute step for the past-time operators.

        A later call in the same step replaces it, except that the step's boluses add up.
        """
        if not self._remembering:
            return
        frame = self._frame(signals, flowpipe, time_s)
        steps = self._steps_until(time_s)
        self._bolus_u = frame.get("bolus", 0.0) + (0.0 if steps else self._bolus_u)
        if "bolus" in frame:
            frame["bolus"] = self._bolus_u
        self._before = frame[MEMORIES]
        self._after = list(self._before)
        present = set(frame)
        for rule in self._remembering:
            if rule.needs_to_remember <= present:
                rule.remember(frame, self._after)
        self._step += steps
        # Follow a sensor's drift, but hold the grid still under readings that come every minute.
        on_grid_s = time_s if self._step_time_s is None else self._step_time_s + steps * _STEP_S
        off_s = time_s - on_grid_s
        self._step_time_s = time_s if abs(off_s) < _JITTER_S or off_s < -_STEP_S else on_grid_s

    def state(self) -> dict[str, Any]:
        memories = {
            rule.fingerprint: [
                [past.save(self._before[slot]), past.save(self._after[slot])]
                for _, slot, _ in rule.past
            ]
            for rule in self._remembering
        }
        newest = {"step": self._step, "step_time_s": self._step_time_s, "bolus_u": self._bolus_u}
        return newest | {"memories": memories, "automata": self._watch.state()}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Policies that are new or changed since `state` start afresh; the others carry on."""
        before, after = self._evaluator.fresh_memories(), self._evaluator.fresh_memories()
        try:
            for rule in self._remembering:
                saved = state["memories"].get(rule.fingerprint, ())
                for (term, slot, _), (old, new) in zip(rule.past, saved, strict=bool(saved)):
                    before[slot], after[slot] = past.load(term, old), past.load(term, new)
            step, time_s, bolus_u = (
                int(state["step"]),
                state["step_time_s"],
                float(state["bolus_u"]),
            )
            step_time_s = None if time_s is None else float(time_s)
            self._watch.restore(state["automata"])
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise InputError(f"the policies' saved state is damaged: {error!r}") from None
        self._before, self._after = before, after
        self._step, self._step_time_s, self._bolus_u = step, step_time_s, bolus_u

    def _steps_until(self, time_s: float | None) -> int:
        if time_s is None or self._step_time_s is None:
            return 1
        return max(round((time_s - self._step_time_s) / _STEP_S), 0)

    def _frame(
        self, signals: Mapping[str, float], flowpipe: Flowpipe | None, time_s: float | None
    ) -> dict[str, Any]:
        frame: dict[str, Any] = {k: float(v) for k, v in signals.items() if abs(v) < LARGEST}
        frame.pop(FLOWPIPE, None)  # a vital may have any name
        steps = self._steps_until(time_s)
        frame[TIME] = (self._step + steps) * STEP_TICKS
        frame[MEMORIES] = self._after if steps else self._before
        if flowpipe is not None and FORECAST_SIGNAL in frame:
            low, mean, high = flowpipe.low.tolist(), flowpipe.mean.tolist(), flowpipe.high.tolist()
            if len(low) == STEPS_AHEAD and abs(sum(low) + sum(mean) + sum(high)) < LARGEST:
                frame[FLOWPIPE] = flowpipe_entry(frame[FORECAST_SIGNAL], low, mean, high)
        return frame
