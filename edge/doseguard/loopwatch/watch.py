"""The device's monitor of the whole loop. Pure, numpy only, and of fixed size."""

from collections.abc import Mapping
from typing import Any

from doseguard.errors import InputError
from doseguard.flowpipe import Floats
from doseguard.forecast.arrays import from_text, to_text
from doseguard.history.view import View
from doseguard.loopwatch.evidence import Evidence, weigh
from doseguard.loopwatch.finding import Finding
from doseguard.loopwatch.judge import Judge
from doseguard.loopwatch.memory import Memory
from doseguard.loopwatch.response import KNOWLEDGE_SIZE, Fit, Response
from doseguard.loopwatch.shapes import MEMORY_STEPS
from doseguard.loopwatch.specification import Specification
from doseguard.loopwatch.states import STEPS_PER_HOUR
from doseguard.loopwatch.tracker import Tracker
from doseguard.profile import Profile
from doseguard.units import HOUR_S, STEP_S

_FEWEST_BLOCKS = 8
_CALM_STEPS = 3  # evidence takes far longer than this to build, and weighing it is most of the cost
_LESSON_STEPS = 3 * STEPS_PER_HOUR
# A fault must not be learned as the person's way. But what lasts this long may be a new way.
_LONGEST_PAUSE_S = 9 * HOUR_S
_STATE_FORMAT = 1


class LoopWatch:
    """`section` is the policy pack's "loop". Without one, no controller is called mistuned."""

    def __init__(self, section: Mapping[str, Any] | None, profile: Profile) -> None:
        self._tracker = None if section is None else Tracker(Specification.from_json(section))
        self._memory, self._response, self._judge = Memory(), Response(), Judge(profile.units)
        self._lesson: Floats | None = None
        self._steps_since_lesson = self._unweighed_steps = 0
        self._calm = True
        self._time_s: float | None = None

    def observe(self, view: View) -> Finding | None:
        """The finding that stands now. Within one 5-minute step, only the first view counts."""
        steps = self._steps_to(view.time_s)
        if steps == 0:
            return self._judge.finding
        self._memory.advance(view, steps)
        if self._tracker:
            self._tracker.advance(self._memory, view.glucose_mgdl, steps)
        self._unweighed_steps += steps
        if self._unweighed_steps >= (_CALM_STEPS if self._calm else 1):
            self._weigh(view, self._unweighed_steps)
            self._unweighed_steps = 0
        return self._judge.finding

    def _weigh(self, view: View, steps: int) -> None:
        window = self._memory.window(view)
        fit = self._response.fit(window)
        enough = fit.measured_blocks >= _FEWEST_BLOCKS
        evidence = weigh(self._response, window, fit) if enough else None
        self._judge.update(steps * STEP_S, view.glucose_mgdl, evidence, self._tracker)
        self._learn(steps, fit, evidence)
        suspicious = evidence is not None and evidence.no_insulin > 0
        self._calm = not suspicious and self._judge.finding is None

    def _steps_to(self, time_s: float) -> int:
        if self._time_s is None:
            self._time_s = time_s
            return MEMORY_STEPS
        steps = round((time_s - self._time_s) / STEP_S)
        self._time_s += steps * STEP_S
        return max(steps, 0)  # a history that has moved back is followed from there

    def _learn(self, steps: int, fit: Fit, evidence: Evidence | None) -> None:
        """A lesson waits until the next is due, and is dropped if a fault has shown by then."""
        self._steps_since_lesson += min(steps, 3)
        if self._judge.stands("insulin_not_acting") and self._judge.standing_s < _LONGEST_PAUSE_S:
            self._lesson, self._steps_since_lesson = None, 0
        elif evidence and self._steps_since_lesson >= _LESSON_STEPS:
            if self._lesson is not None:
                self._response = self._response.after(self._lesson)
            self._lesson = self._response.lesson(fit, evidence.quiet_meal_chance)
            self._steps_since_lesson = 0

    def state(self) -> dict[str, Any]:
        return {
            "format": _STATE_FORMAT,
            "time_s": self._time_s,
            "memory": [to_text(self._memory.table), self._memory.known_steps],
            "knowledge": to_text(self._response.knowledge),
            "lesson": None if self._lesson is None else to_text(self._lesson),
            "pace": [self._steps_since_lesson, self._unweighed_steps, self._calm],
            "judge": self._judge.state(),
            "tracker": self._tracker and self._tracker.state(),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        try:
            if state["format"] != _STATE_FORMAT:
                raise InputError("the loop watch's state is from a newer doseguard; upgrade it")
            self._restore(state)
        except (KeyError, TypeError, ValueError, IndexError) as error:
            raise InputError(f"the loop watch's state is damaged ({error!r})") from None

    def _restore(self, state: Mapping[str, Any]) -> None:
        self._time_s = state["time_s"]
        self._steps_since_lesson, self._unweighed_steps, self._calm = state["pace"]
        table, self._memory.known_steps = state["memory"]
        self._memory.table[:] = from_text(table, self._memory.table.shape)
        self._response = Response(from_text(state["knowledge"], (KNOWLEDGE_SIZE,)))
        lesson = state["lesson"]
        self._lesson = None if lesson is None else from_text(lesson, (KNOWLEDGE_SIZE,))
        self._judge.restore(state["judge"])
        if self._tracker and state["tracker"]:
            self._tracker.restore(state["tracker"])
