"""All that is known at the moment of a decision."""

from dataclasses import dataclass

from doseguard.advice.eventual import Eventual
from doseguard.decision import Reason
from doseguard.dose import Dose
from doseguard.forecast.exposure import Exposure
from doseguard.history import Account
from doseguard.history.sensor import Sensor
from doseguard.profile import Profile

MEAL_MARGIN = 1.2  # carbs are guessed, and doses are rounded


@dataclass(frozen=True, slots=True)
class Situation:
    account: Account
    profile: Profile
    now_s: float
    sensor: Sensor
    scheduled_u_per_h: float
    #: The lowest that the schedule goes while one of the guard's own rates would run.
    least_scheduled_u_per_h: float
    #: The temporary rate with the minutes that it has left, or the schedule.
    running: Dose
    isf_mgdl_per_u: float
    carb_ratio_g_per_u: float
    target_mgdl: float
    iob_u: float
    #: These two are None without a fresh reading.
    eventual: Eventual | None
    exposure: Exposure | None
    #: A cause, from the loop watch, to give nothing beyond the schedule and announced meals.
    no_extra: tuple[Reason, ...]

    @property
    def explained_u(self) -> float:
        """The insulin that announced carbs still justify."""
        return self.account.explained_u

    @property
    def meal_u(self) -> float:
        """The largest bolus that counts as a meal's."""
        return MEAL_MARGIN * self.explained_u

    @property
    def meal_room_mgdl(self) -> float:
        """What the textbook sum credits a bolus with, for carbs that may be more than was entered.

        With no model to weigh it, a meal that nobody entered is trusted half as far.
        """
        unlogged_mgdl = self.exposure.unlogged_mgdl if self.exposure else 0.0
        return (self.meal_u - self.explained_u) * self.isf_mgdl_per_u + unlogged_mgdl / 2
