"""Everything that the guard can be told.

`t` is the sender's clock as it hands the event over, with its UTC offset. `at` says when the thing
happened, by the same clock, if that was another moment. Both are only claims: the guard goes by
the moment at which it received the event.
"""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from doseguard.errors import InputError

#: The guard's own ids begin with this, and no controller's may.
OWN_ID_PREFIX = "guard:"
#: And those of the wearer's own commands with this.
WEARER_ID_PREFIX = "wearer:"

GlucoseStatus = Literal["ok", "below_range", "above_range", "calibration", "fault"]
Changed = Literal["set", "sensor"]
OverrideReason = Literal["illness", "exercise", "other"]
Urgency = Literal["notice", "warning", "urgent"]

LONGEST_EXERCISE_MIN = 720
LONGEST_OVERRIDE_MIN = 1440
INSULIN_PERCENT = (30, 200)
TARGET_MGDL = (100, 250)
MAX_KETONES_MMOL_PER_L = 10
_AMOUNTS = ("mgdl", "mmol_per_l", "g", "bolus_u", "agreed_u", "basal_u_per_h", "minutes")


@dataclass(frozen=True, slots=True)
class Event:
    t: datetime

    def __post_init__(self) -> None:
        """NaN passes every comparison with a limit, so it must never get as far as one."""
        for name in _AMOUNTS:
            if (amount := getattr(self, name, None)) is not None and not 0 <= amount < math.inf:
                raise InputError(f"an amount must be a number from 0 up, not {amount}")


@dataclass(frozen=True, slots=True)
class Glucose(Event):
    """A sensor reading. It needs no value if its status is a fault or out of range."""

    mgdl: float | None = None
    at: datetime | None = None
    status: GlucoseStatus = "ok"


@dataclass(frozen=True, slots=True)
class Carbs(Event):
    """Carbohydrate eaten. A repeated `id` replaces the entry, and 0 g withdraws it."""

    g: float
    id: str | None = None
    at: datetime | None = None
    #: The wearer says that this is a second helping, although it looks like a repeat.
    confirmed: bool = False
    note: str = ""
    #: It rises with each edit of an id, so that a retry never undoes a later edit.
    revision: int | None = None


@dataclass(frozen=True, slots=True)
class MealPlan(Event):
    """A meal announced ahead. `early_bolus` is the wearer's consent to dose before it."""

    id: str
    g: float
    at: datetime
    early_bolus: bool = False
    note: str = ""
    revision: int | None = None


@dataclass(frozen=True, slots=True)
class Command(Event):
    """A controller's proposal. A rate lasts 30 minutes unless it says; 0 minutes cancels."""

    id: str
    basal_u_per_h: float | None = None
    minutes: float | None = None
    bolus_u: float | None = None
    #: The wearer wants the whole bolus, whatever the advice. The kernel still binds.
    override: bool = False
    #: A person asked for this bolus.
    manual: bool = False
    #: What they confirmed after a preview. No more goes out, even if more is allowed by now.
    agreed_u: float | None = None


@dataclass(frozen=True, slots=True)
class Preview(Event):
    """Asks what a command would get, if `g` of carbs were entered first. It changes nothing."""

    bolus_u: float | None = None
    basal_u_per_h: float | None = None
    minutes: float | None = None
    g: float | None = None
    id: str | None = None
    override: bool = False
    confirmed: bool = False
    manual: bool = False


@dataclass(frozen=True, slots=True)
class PenDose(Event):
    """Rapid insulin that bypassed the pump. A repeated `id` replaces it, and 0 U withdraws it."""

    bolus_u: float
    id: str | None = None
    at: datetime | None = None
    note: str = ""
    revision: int | None = None


@dataclass(frozen=True, slots=True)
class FingerStick(Event):
    """A meter's reading. It can show a low or a wrong sensor, and never earns insulin."""

    mgdl: float
    at: datetime | None = None
    note: str = ""
    #: A repeated `id` replaces it, and 0 mg/dL withdraws it.
    id: str | None = None
    revision: int | None = None


@dataclass(frozen=True, slots=True)
class Change(Event):
    """The wearer has put on a new infusion set or sensor."""

    what: Changed
    at: datetime | None = None
    note: str = ""
    id: str | None = None
    revision: int | None = None
    withdrawn: bool = False


@dataclass(frozen=True, slots=True)
class Delivered(Event):
    """The pump's word. `id` is a decision's, and `pump_id` that of the pump's own record.

    0 U says that a bolus never went in, and 0 minutes that no temporary rate runs.
    """

    id: str | None = None
    pump_id: str | None = None
    bolus_u: float | None = None
    basal_u_per_h: float | None = None
    minutes: float | None = None
    at: datetime | None = None
    final: bool = True
    #: Whether a person asked for this bolus, if the pump's record says.
    manual: bool | None = None
    #: When the pump's whole history was last read without this record. A new bolus is no older.
    polled: datetime | None = None


@dataclass(frozen=True, slots=True)
class PumpState(Event):
    """The wearer stopped the pump, or resumed it."""

    suspended: bool
    at: datetime | None = None


@dataclass(frozen=True, slots=True)
class Vital(Event):
    signal: str
    value: float
    at: datetime | None = None


@dataclass(frozen=True, slots=True)
class Tick(Event):
    """Time passes."""


@dataclass(frozen=True, slots=True)
class Restart(Event):
    """The guard was down for a time that its clock cannot vouch for, as after a reboot."""

    #: The sender has just set its clock to `t`, so the difference is no time that has passed.
    clock_set: bool = False
    #: The guard was suspended for a low when it went down, and may have lost its record of that.
    low_feared: bool = False


@dataclass(frozen=True, slots=True)
class Fault(Event):
    """A link or device switches the alert `code` on or off.

    No bolus is given while `delivery_uncertain` is on.
    """

    code: str
    active: bool = True
    text: str = ""
    urgency: Urgency = "warning"


@dataclass(frozen=True, slots=True)
class Acknowledge(Event):
    """A person has seen an alert, or all of them, and wants quiet for a while."""

    alert: str | None = None
    minutes: float = 30.0


@dataclass(frozen=True, slots=True)
class Exercise(Event):
    """Raise the target for a while. 0 minutes ends it."""

    minutes: float
    target_mgdl: float = 150.0
    note: str = ""


@dataclass(frozen=True, slots=True)
class Override(Event):
    """For a while, the wearer needs more or less insulin than usual. 0 minutes ends it.

    It changes the advice, and nothing that the kernel enforces.
    """

    minutes: float
    insulin_percent: float = 100.0
    target_mgdl: float | None = None
    reason: OverrideReason = "other"
    note: str = ""

    def __post_init__(self) -> None:
        least, most = INSULIN_PERCENT
        if not 0 <= self.minutes <= LONGEST_OVERRIDE_MIN:
            raise InputError(f"an override lasts {LONGEST_OVERRIDE_MIN // 60} hours at most")
        if not least <= self.insulin_percent <= most:
            raise InputError(f"an override's insulin must be from {least}% to {most}%")


@dataclass(frozen=True, slots=True)
class Ketones(Event):
    """A meter's reading of blood ketones. It can raise an alert, and never earns insulin."""

    mmol_per_l: float
    at: datetime | None = None
    note: str = ""
    id: str | None = None
    revision: int | None = None
    withdrawn: bool = False


@dataclass(frozen=True, slots=True)
class Note(Event):
    """Something for the record. `adverse` marks harm, or a near miss, that a study must report."""

    note: str = ""
    adverse: bool = False
    at: datetime | None = None
    id: str | None = None
    revision: int | None = None
    withdrawn: bool = False
