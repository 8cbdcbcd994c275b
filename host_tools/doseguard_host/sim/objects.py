"""A Python object as the controller: one with `step(seen)`, or simglucose's with `policy`."""

import inspect
import random
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from copy import deepcopy
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np

from doseguard.errors import InputError, shown
from doseguard_host.sim.control import Controller, Dose, Observation, Prescription, time_at
from doseguard_host.sim.deadline import Overdue, within
from doseguard_host.sim.protocol import question, read_answer
from doseguard_host.sim.simglucose import SimglucoseAdapter

Result = TypeVar("Result")

TIMEOUT_S = 10.0


def is_controller(thing: object) -> bool:
    return any(callable(getattr(thing, method, None)) for method in ("step", "policy"))


class ObjectController(Controller):
    """Whatever goes wrong in the object becomes an `InputError` that says where and when."""

    def __init__(
        self, prescription: Prescription, source: Any, person: str, timeout_s: float | None = None
    ) -> None:
        """`source` is a class, a function that makes one, an instance to copy, or `step` itself."""
        super().__init__(prescription)
        self._source, self._person, self._timeout_s = source, person, timeout_s or TIMEOUT_S
        self._object: Any = None

    def propose(self, seen: Observation) -> Dose | None:
        if self._object is None:
            self._object = self._call(self._make, seen)
        asked = question(seen, self.prescription)
        answer = self._call(lambda: self._object.step(asked), seen)
        try:
            if not isinstance(answer, Mapping | None):
                raise ValueError(f"step must return a dict or None, not {shown(answer)}")
            return read_answer(answer or {})
        except ValueError as error:
            raise _failure(str(error), seen) from None

    def _make(self) -> Any:
        source = self._source
        if is_controller(source) and not isinstance(source, type):
            made = deepcopy(source)
        elif (needed := _required_arguments(source)) == ["init_state"]:
            made = source(0)  # simglucose's base class demands one, and its examples give 0
        elif len(needed) == 1 and not isinstance(source, type):
            made = SimpleNamespace(step=deepcopy(source))  # a bound method has state too
        else:
            made = source()
        if not is_controller(made):
            raise TypeError(f"{shown(made)} has no method step(seen)")
        return made if hasattr(made, "step") else SimglucoseAdapter(made, self._person)

    def _call(self, function: Callable[[], Result], seen: Observation) -> Result:
        try:
            return within(self._timeout_s, function)
        except Overdue as error:
            cause = f"no answer in {self._timeout_s:g} s{_place(error)}; timeout_s sets the limit"
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            cause = f"{type(error).__name__}: {error}{_place(error)}"
        raise _failure(cause, seen)


def _required_arguments(source: Any) -> list[str]:
    with suppress(ValueError):  # compiled code may have no signature
        parameters = inspect.signature(source).parameters.values()
        named = (p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD))
        return [each.name for each in named if each.default is each.empty]
    return []


def _failure(cause: str, seen: Observation) -> InputError:
    day, at = time_at(seen.step) - time_at(0), time_at(seen.step)
    return InputError(cause, f"step {seen.step} (day {day.days + 1}, {at:%H:%M})")


def _place(error: BaseException) -> str:
    """The innermost line of the controller's own file."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if Path(frame.filename).parent != Path(__file__).parent]
    own = [frame for frame in theirs if frame.filename == theirs[0].filename]
    return f", at line {own[-1].lineno} of {Path(own[-1].filename).name}" if own else ""


@contextmanager
def seeded_globals(source: np.random.Generator) -> Iterator[None]:
    """So that a controller which draws on the global generators is the same in any process."""
    states, seed = (random.getstate(), np.random.get_state()), int(source.integers(2**32))
    random.seed(seed)
    np.random.seed(seed)
    try:
        yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])
