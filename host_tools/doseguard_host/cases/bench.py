"""`doseguard_host.Bench`: a case that a program plays a step at a time."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from doseguard.basics import values as valid
from doseguard.decision import Decision
from doseguard.errors import InputError
from doseguard_host.cases import replaying
from doseguard_host.cases.case import Requirement, clock
from doseguard_host.cases.file import case_of
from doseguard_host.cases.judging import arms_read, judge_runs
from doseguard_host.cases.playing import playing
from doseguard_host.cases.script import ScriptedEvent
from doseguard_host.cases.signals import locate
from doseguard_host.decision_signals import is_truth
from doseguard_host.metrics import Floats
from doseguard_host.rig.equipment import Equipment
from doseguard_host.sim.controllers import candidates
from doseguard_host.sim.faults.fault import FaultStep
from doseguard_host.sim.faults.kinds import MOST_MIN, fault_of
from doseguard_host.sim.guarded import GuardAdapter
from doseguard_host.sim.meals import Meal
from doseguard_host.sim.own_scenario import MOST_G
from doseguard_host.sim.person import STEP_MIN
from doseguard_host.sim.profiles import overrides_of
from doseguard_host.sim.registry import number_in

_SIMULATED = {"person": "adult-01", "scenario": "fasting"}
_ONE_ARM = "a bench plays one arm, so it has no signal of another"
_SHOWN = ("true_glucose", "glucose", "rate", "bolus", "iob", "buzzer")


class Bench:
    """The bench of `doseguard qualify`, for what a file cannot say. Use it in a `with`.

    controller: anything that `trial` takes. `hours` is the most that it can be advanced.
    pump, cgm, meter, guard, gate_key, speed, not_on_a_person: as the flags of `qualify`.
    The other keywords are the keys of a case. By default the person is adult-01, fasting.

    What is injected, eaten or told takes effect in the next step that `advance` plays.
    """

    def __init__(
        self,
        controller: Any = "none",
        *,
        hours: float = 24,
        settings: Mapping[str, Any] | None = None,
        pump: str | None = None,
        cgm: str | None = None,
        meter: str | None = None,
        guard: str | None = None,
        gate_key: Path | str | None = None,
        speed: float | None = None,
        not_on_a_person: bool = False,
        **keys: Any,
    ) -> None:
        key = None if gate_key is None else Path(gate_key)
        person = {"recording": str(keys["recording"])} if "recording" in keys else _SIMULATED | keys
        keys = {"title": "bench", "controller": "none", "hours": hours} | keys | person
        self._case = case_of(
            keys,
            controller=candidates(controller)[0],
            settings=overrides_of(settings),
            equipment=Equipment(pump, cgm, meter, guard, key, speed, not_on_a_person),
        )
        self._stack = ExitStack()
        self._playing = self._stack.enter_context(playing(self._case, self._case.arm))
        self._is_over = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop the guard and let go of the equipment. The signals can still be read."""
        self._is_over = True
        self._stack.close()

    @property
    def minutes(self) -> int:
        """How many have been played."""
        return self._playing.loop.steps_done * STEP_MIN

    @property
    def state(self) -> "State":
        """Each signal at the last step, as in `state.true_glucose` or `state.alert_hypo`."""
        valid.require(self.minutes, "nothing has been played yet; call advance first")
        signals = self._playing.played().signals
        return State({name: each.item(-1) for name, each in signals.items()}, self._own_name)

    @property
    def decisions(self) -> list[Decision]:
        """All of the guard's so far."""
        return list(self._playing.decisions)

    def signal(self, name: str) -> Floats:
        """A value for each step so far."""
        return self._playing.played(asked=name).signal(self._own_name(name)).copy()

    def advance(self, minutes: float = 5, until: Callable[["State"], object] | None = None) -> None:
        """Play whole steps of 5 minutes. With `until`, stop at the first of which it is true, and
        raise AssertionError if there is none."""
        steps = -(-number_in(minutes, 0, MOST_MIN, "minutes") // STEP_MIN)
        for _ in range(int(steps)):
            valid.require(not self._is_over, "the bench is closed, or its run has failed")
            has_room = self._playing.loop.steps_done < self._case.steps
            valid.require(has_room, f"the bench ends at {self._case.hours:g} hours; give it more")
            self._is_over = True  # unless the step ends well
            self._playing.step()
            self._is_over = False
            if until and until(self.state):
                return
        if until:
            raise AssertionError(
                f"it did not come true in {minutes:g} min, by {clock(self.minutes)}"
            )

    def inject(
        self, kind: str | Callable[[FaultStep], object], minutes: float, amount: float | None = None
    ) -> None:
        """Begin a fault: a kind of docs/cases.md, or a function of one step."""
        fault = fault_of((kind, self.minutes, minutes, *(() if amount is None else (amount,))))
        self._playing.loop.inject(fault)
        self._case = replace(self._case, faults=(*self._case.faults, fault))

    def eat(self, g: float, announced_g: float | None = None) -> None:
        """By default the meal is announced truly."""
        valid.require(not self._case.recording, "a recorded person eats only what was recorded")
        step, g = self._playing.loop.steps_done, number_in(g, 0, MOST_G, "g")
        told_g = g if announced_g is None else number_in(announced_g, 0, MOST_G, "announced_g")
        self._playing.loop.serve(Meal(step, g, step, told_g, main=False))

    def tell(self, type: str, **fields: Any) -> None:
        """Hand the guard an event, with the keys of a case's `[[event]]`."""
        guard, events = self._playing.loop.safeguard, self._case.events
        if not isinstance(guard, GuardAdapter):
            raise InputError(f"only a guard hears events, and {self._case.arm} has none")
        named = {"id": f"told-{len(events) + 1}"} if type == "command" else {}
        scripted = ScriptedEvent(self.minutes, {"type": type} | named | fields)
        guard.scripted.append(scripted.event(guard.start))
        self._case = replace(self._case, events=(*events, scripted))

    def require(self, formula: str) -> float:
        """Judge the steps so far, and return the robustness. AssertionError unless it passes."""
        __tracebackhide__ = True
        arms = arms_read(Requirement("", formula), self._case)
        valid.require(len(arms) == 1, _ONE_ARM)
        if not self.minutes:
            raise AssertionError(f"not checked, as nothing has been played: {formula}")
        judged = judge_runs(
            formula, self._case, {self._case.arm: self._playing.played(asked=formula)}
        )
        if judged.verdict != "pass" or judged.robustness is None:
            raise AssertionError(f"{judged.word} ({judged.detail()}): {formula}")
        return judged.robustness

    def _own_name(self, signal: str) -> str:
        arm, name = locate(signal, self._case)
        valid.require(arm == self._case.arm, _ONE_ARM)
        return name


class State:
    """Truths are bools. A misspelt name is an error."""

    def __init__(self, values: dict[str, float], checked: Callable[[str], str]) -> None:
        self._values, self._checked = values, checked

    def __getattr__(self, signal: str) -> Any:
        try:
            name = self._checked(signal)
        except InputError as error:
            raise AttributeError(str(error)) from None
        if name == replaying.SIGNAL:
            raise AttributeError(f"{name} is of a whole run; read it with `signal` or `require`")
        value = self._values.get(name, 0.0)
        return value > 0 if is_truth(name) else value

    def __repr__(self) -> str:
        on = [name for name, value in self._values.items() if is_truth(name) and value > 0]
        numbers = (f"{name}={getattr(self, name):.4g}" for name in _SHOWN)
        return f"State({', '.join([*numbers, *sorted(on)])})"
