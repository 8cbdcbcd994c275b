"""All that is known at the moment of a decision."""

from dataclasses import dataclass

from doseguard.advice.eventual import Eventual
from doseguard.decision import Reason
from doseguard.dose import Dose
from doseguard.history import Account
from doseguard.history.sensor import Sensor
from doseguard.profile import Profile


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
    #: The insulin that announced carbs still justify.
    explained_u: float
    #: The part of that which was asked for, and refused in a low.
    owed_u: float
    #: None without a fresh reading.
    eventual: Eventual | None
    #: How much stronger than the settings say insulin is taken to be, from 1 up.
    sensitivity: float
    #: A cause, from the loop watch, to give nothing beyond the schedule and announced meals.
    no_extra: tuple[Reason, ...]
