"""The settings, each number with the range that `reader` holds it to."""

from copy import deepcopy
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from doseguard.profile.schedule import Schedule

Mode = Literal["shadow", "protect", "adaptive"]
Strategy = Literal["least_change", "mitigation", "stlu_adaptive"]
#: What an ablation may switch off. The limits and the suspension at low glucose are not among them.
Layer = Literal["rules", "eventual", "flowpipe", "uncertainty", "sensitivity", "loop"]
TARGET_RANGES = {"mg/dL": (90, 180), "mmol/L": (5, 10)}
_USUAL_TARGET_MGDL = Schedule.flat(120.0)


@dataclass(frozen=True, slots=True)
class Therapy:
    basal_u_per_h: Annotated[Schedule, 0, 15]
    isf_mgdl_per_u: Annotated[Schedule, 5, 1000]
    carb_ratio_g_per_u: Annotated[Schedule, 1, 200]
    target_mgdl: Annotated[Schedule, *TARGET_RANGES["mg/dL"]] = _USUAL_TARGET_MGDL
    insulin_peak_min: Annotated[float, 35, 150] = 75.0
    insulin_duration_min: Annotated[float, 240, 480] = 360.0
    carb_absorption_min: Annotated[float, 60, 360] = 180.0

    def schedules(self) -> dict[str, Schedule]:
        named = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: each for name, each in named.items() if isinstance(each, Schedule)}


@dataclass(frozen=True, slots=True)
class Limits:
    max_basal_u_per_h: Annotated[float, 0.01, 35]
    max_bolus_u: Annotated[float, 0, 50]
    max_iob_u: Annotated[float, 0, 100]
    max_hourly_u: Annotated[float, 0.01, 150]
    suspend_below_mgdl: Annotated[float, 70, 110] = 70.0
    min_bolus_gap_min: Annotated[float, 0, 60] = 3.0


@dataclass(frozen=True, slots=True)
class Pump:
    basal_step_u_per_h: Annotated[float, 0.001, 0.5] = 0.05
    bolus_step_u: Annotated[float, 0.001, 1] = 0.05
    insulin_u_per_ml: Annotated[float, 5, 500] = 100.0
    #: With steps that are only assumed, a safe proposal passes as it is.
    steps_stated: bool = False


@dataclass(frozen=True, slots=True)
class Dosing:
    strategy: Strategy = "least_change"
    without: frozenset[Layer] = frozenset()
    #: Any bolus may be for a meal that nobody entered.
    unlogged_meals: bool = False
    #: From 0 to 1. More prevents more lows, and withholds more insulin that was needed.
    caution: Annotated[float, 0, 1] = 0.5
    defer: bool = False


@dataclass(frozen=True, slots=True)
class Page:
    #: The wearer's page may give a bolus, and not only show and record.
    dosing: bool = False


@dataclass(frozen=True, slots=True)
class Model:
    bundle: Path | None = None
    #: The share of lows that `hypo_predicted` aims to catch. More also means more false alerts.
    alert_sensitivity: Annotated[float, 0.5, 0.99] = 0.9


@dataclass(frozen=True, slots=True)
class Policy:
    pack: Path | None = None
    parameters: dict[str, float] = field(default_factory=dict)


#: By the heading that each has in a file.
SECTIONS: dict[str, Any] = {
    kind.__name__.lower(): kind for kind in (Therapy, Limits, Pump, Dosing, Page, Model, Policy)
}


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
