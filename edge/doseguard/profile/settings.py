"""The settings, once checked. `reader` makes them."""

from copy import deepcopy
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Literal
from zoneinfo import ZoneInfo

from doseguard.profile.schedule import Schedule

Mode = Literal["shadow", "protect", "adaptive"]
Strategy = Literal["least_change", "mitigation", "stlu_adaptive"]
#: What an ablation may switch off. The limits and the suspension at low glucose are not among them.
Layer = Literal["rules", "eventual", "flowpipe", "uncertainty", "sensitivity", "loop"]
_USUAL_TARGET_MGDL = Schedule.flat(120.0)


@dataclass(frozen=True, slots=True)
class Therapy:
    basal_u_per_h: Schedule
    isf_mgdl_per_u: Schedule
    carb_ratio_g_per_u: Schedule
    target_mgdl: Schedule = _USUAL_TARGET_MGDL
    insulin_peak_min: float = 75.0
    insulin_duration_min: float = 360.0
    carb_absorption_min: float = 180.0

    def schedules(self) -> dict[str, Schedule]:
        named = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: each for name, each in named.items() if isinstance(each, Schedule)}


@dataclass(frozen=True, slots=True)
class Limits:
    max_basal_u_per_h: float
    max_bolus_u: float
    max_iob_u: float
    max_hourly_u: float
    suspend_below_mgdl: float = 70.0
    min_bolus_gap_min: float = 3.0


@dataclass(frozen=True, slots=True)
class Pump:
    basal_step_u_per_h: float = 0.05
    bolus_step_u: float = 0.05
    insulin_u_per_ml: float = 100.0
    #: With steps that are only assumed, a safe proposal passes as it is.
    steps_stated: bool = False


@dataclass(frozen=True, slots=True)
class Dosing:
    strategy: Strategy = "least_change"
    without: frozenset[Layer] = frozenset()
    #: Any bolus may be for a meal that nobody entered.
    unlogged_meals: bool = False
    #: From 0 to 1. More prevents more lows, and withholds more insulin that was needed.
    caution: float = 0.5
    defer: bool = False


@dataclass(frozen=True, slots=True)
class Page:
    #: The wearer's page may give a bolus, and not only show and record.
    dosing: bool = False


@dataclass(frozen=True, slots=True)
class Model:
    bundle: Path | None = None
    #: The share of lows that `hypo_predicted` aims to catch. More also means more false alerts.
    alert_sensitivity: float = 0.9


@dataclass(frozen=True, slots=True)
class Policy:
    pack: Path | None = None
    parameters: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Profile:
    """Build one with `load_profile` or `profile_from_dict`, which check it."""

    mode: Mode
    timezone: ZoneInfo
    units: str
    therapy: Therapy
    limits: Limits
    pump: Pump
    dosing: Dosing
    model: Model
    policy: Policy
    _tables: dict[str, Any] = field(repr=False, compare=False)
    page: Page = Page()
    #: The file that it was read from.
    source: Path | None = field(default=None, compare=False)

    def in_zone(self, zone: ZoneInfo) -> "Profile":
        return replace(self, timezone=zone, _tables=self._tables | {"timezone": zone.key})

    def to_dict(self) -> dict[str, Any]:
        """The tables that `profile_from_dict` reads back as this profile."""
        return deepcopy(self._tables)
