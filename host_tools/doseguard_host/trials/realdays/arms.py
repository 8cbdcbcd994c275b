"""What stands between a recording's doses and the pump."""

from collections import deque
from collections.abc import Iterable
from typing import get_args

from doseguard.basics.units import LOW_MGDL, MINUTE_S, STEP_S
from doseguard.profile.settings import Layer
from doseguard_host.sim.control import Dose, Observation, Safeguard, Verdict
from doseguard_host.sim.guarded import Guarded
from doseguard_host.sim.profiles import Override, profile_with
from doseguard_host.sim.recorded import RECORDED as RECORDED
from doseguard_host.sim.recorded import RecordedCourse
from doseguard_host.trials.arms import GuardArms, arm_settings

PLAIN_SUSPEND = "plain-suspend"
# Nothing in a recording says what more insulin would have done, so the mode is always `protect`.
_GUARD_ARMS: GuardArms = {
    "protect": ("protect", {}),
    "defer": ("protect", {"defer": True}),
    "unlogged": ("protect", {"unlogged_meals": True}),
    "limits": ("protect", {"without": list(get_args(Layer))}),
}
ARMS = (RECORDED, PLAIN_SUSPEND, *_GUARD_ARMS)

_TREND_S = 15 * MINUTE_S
_TREND_SLACK_S = 5 * MINUTE_S
_AHEAD_S = 30 * MINUTE_S
_PREDICTED_MGDL = 80.0


class PlainSuspend:
    """Suspends below 70 mg/dL, or when the trend of 15 minutes reaches 80 within 30.

    It resumes at the first rise, at 70 or above, and never touches a bolus.
    """

    def __init__(self) -> None:
        self._readings: deque[tuple[float, float]] = deque()
        self._suspended = False

    def plan(self, step: int, meal_step: int, carbs_g: float) -> None:
        """It knows nothing of meals."""

    def review(self, seen: Observation, proposal: Dose | None) -> Verdict:
        if seen.new_reading:
            self._read(seen.step * STEP_S, seen.glucose_mgdl)
        if self._suspended:
            return Verdict((proposal or Dose())._replace(basal_u_per_h=0.0))
        return Verdict(proposal)

    def _read(self, time_s: float, mgdl: float) -> None:
        readings = self._readings
        rises = bool(readings) and mgdl > readings[-1][1]
        readings.append((time_s, mgdl))
        while time_s - readings[0][0] >= _TREND_S + _TREND_SLACK_S:
            readings.popleft()
        then_s, then_mgdl = readings[0]
        ahead_mgdl = mgdl + (mgdl - then_mgdl) * _AHEAD_S / max(time_s - then_s, _TREND_S)
        if mgdl < LOW_MGDL:
            self._suspended = True
        elif self._suspended:
            self._suspended = not rises
        else:
            self._suspended = ahead_mgdl < _PREDICTED_MGDL


def make_arm(name: str, course: RecordedCourse, overrides: Iterable[Override]) -> Safeguard | None:
    if name in (RECORDED, PLAIN_SUSPEND):
        return None if name == RECORDED else PlainSuspend()
    mode, own = arm_settings(name, _GUARD_ARMS, ARMS, "recordings have no arm")
    profile = profile_with(course.tables, [*overrides, *own, ("mode", mode)])
    return Guarded(profile, course.seed, start=course.start)
