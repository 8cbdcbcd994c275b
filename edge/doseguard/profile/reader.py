"""From TOML to a checked profile. An unknown key or implausible value is an error that names it."""

from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, get_args
from zoneinfo import ZoneInfo, available_timezones

from doseguard.basics.textfile import read_text
from doseguard.basics.toml_tables import (
    BadKey,
    headed_table,
    read_table,
    read_toml,
    without_version,
)
from doseguard.basics.units import MGDL_PER_MMOL
from doseguard.basics.values import BadValue, Check, flag, number, one_of, text
from doseguard.errors import did_you_mean, shown, suggestion
from doseguard.profile import settings
from doseguard.profile.schedule import schedule_of
from doseguard.profile.settings import Profile

VERSION = 1
MAX_BYTES = 65_536
TARGET_RANGES = {"mg/dL": (90, 180), "mmol/L": (5, 10)}


def zone_of(value: Any) -> ZoneInfo:
    try:
        return ZoneInfo(text(64)(value))
    except (KeyError, ValueError, OSError):
        hint = did_you_mean(str(value), available_timezones())
        raise BadValue(
            f'must be a zone such as "Europe/Berlin", not {shown(value)}{hint}'
        ) from None


def _from_mmol(least_mmol: float, most_mmol: float) -> Check:
    return lambda value: number(least_mmol, most_mmol)(value) * MGDL_PER_MMOL


def _path(value: Any) -> Path:
    return Path(text(4096)(value))


def _layers(value: Any) -> frozenset[str]:
    if not isinstance(value, list):
        raise BadValue('must be a list, such as ["rules"]')
    return frozenset(map(one_of(get_args(settings.Layer)), value))


def _parameters(value: Any) -> dict[str, float]:
    if not isinstance(value, dict):
        raise BadValue("must be a table of numbers")
    return _read_table(value, dict.fromkeys(value, number(-1e6, 1e6)), "policy.parameters.")


_TOP: dict[str, Check] = {
    "mode": one_of(get_args(settings.Mode)),
    "timezone": zone_of,
    "units": one_of(["mg/dL", "mmol/L"]),
}
_TABLES: dict[str, dict[str, Check]] = {
    "therapy": {
        "basal_u_per_h": schedule_of(number(0, 15)),
        "isf_mgdl_per_u": schedule_of(number(5, 1000)),
        "isf_mmol_per_u": schedule_of(_from_mmol(0.3, 28)),
        "carb_ratio_g_per_u": schedule_of(number(1, 200)),
        "target_mgdl": schedule_of(number(*TARGET_RANGES["mg/dL"])),
        "target_mmol": schedule_of(_from_mmol(*TARGET_RANGES["mmol/L"])),
        "insulin_peak_min": number(35, 150),
        "insulin_duration_min": number(240, 480),
        "carb_absorption_min": number(60, 360),
    },
    "limits": {
        "max_basal_u_per_h": number(0.01, 35),
        "max_bolus_u": number(0, 50),
        "max_iob_u": number(0, 100),
        "max_hourly_u": number(0.01, 150),
        "min_bolus_gap_min": number(0, 60),
        "suspend_below_mgdl": number(70, 110),
        "suspend_below_mmol": _from_mmol(3.9, 6.1),
    },
    "pump": {
        "basal_step_u_per_h": number(0.001, 0.5),
        "bolus_step_u": number(0.001, 1),
        "insulin_u_per_ml": number(5, 500),
    },
    "dosing": {
        "strategy": one_of(get_args(settings.Strategy)),
        "without": _layers,
        "unlogged_meals": flag,
        "caution": number(0, 1),
        "defer": flag,
    },
    "page": {"dosing": flag},
    "model": {"bundle": _path, "alert_sensitivity": number(0.5, 0.99)},
    "policy": {"pack": _path, "parameters": _parameters},
}
_REQUIRED = {
    "therapy": ("basal_u_per_h", "isf_mgdl_per_u", "carb_ratio_g_per_u"),
    "limits": ("max_basal_u_per_h", "max_bolus_u", "max_iob_u"),
}


def load_profile(path: Path | str) -> Profile:
    """Read a TOML profile. The paths in it are relative to its folder."""
    profile = profile_from_text(read_text(path, MAX_BYTES), path)
    return replace(profile, source=Path(path).absolute()) if Path(path).is_file() else profile


def profile_from_text(source: str, path: Path | str) -> Profile:
    folder = Path(path).absolute().parent
    return read_toml(source, path, lambda tables: profile_from_dict(tables, folder))


def profile_from_dict(tables: Mapping[str, Any], folder: Path | None = None) -> Profile:
    """Check the tables of a profile, as TOML or JSON gives them."""
    checks = _TOP | dict.fromkeys(_TABLES, headed_table)
    top = _read_table(without_version(tables, VERSION), checks)
    read = {name: _section(name, top.get(name, {})) for name in _TABLES}
    for name, key in (("model", "bundle"), ("policy", "pack")):
        if folder and key in read[name]:
            read[name][key] = folder / read[name][key]
    therapy = settings.Therapy(**read["therapy"])
    limits = read["limits"]
    limits.setdefault("max_hourly_u", limits["max_iob_u"] + limits["max_basal_u_per_h"])
    stated = bool(read["pump"].keys() & {"basal_step_u_per_h", "bolus_step_u"})
    profile = Profile(
        mode=top.get("mode", "protect"),
        timezone=top.get("timezone", ZoneInfo("UTC")),
        units=top.get("units", "mg/dL"),
        therapy=therapy,
        limits=settings.Limits(**limits),
        pump=settings.Pump(**read["pump"], steps_stated=stated),
        dosing=settings.Dosing(**read["dosing"]),
        page=settings.Page(**read["page"]),
        model=settings.Model(**read["model"]),
        policy=settings.Policy(**read["policy"]),
        _tables=deepcopy(dict(tables)),
    )
    _check_whole(profile, has_timezone="timezone" in top)
    return profile


def usable_therapy(table: Mapping[str, Any]) -> dict[str, Any]:
    """The entries of a [therapy] table from elsewhere that a profile would accept."""
    usable = {}
    for key, value in table.items():
        with suppress(BadKey):
            _read_table({key: value}, _TABLES["therapy"])
            usable[key] = value
    return usable


def _hint(key: str, known: Mapping[str, Check]) -> str:
    if key in ("version", *_TOP):
        return "it belongs above the first heading"
    for name, checks in _TABLES.items():
        if key in checks:
            return f"it belongs under [{name}]"
    return suggestion(key, known)


_read_table = partial(read_table, hint=_hint)


def _section(name: str, table: Mapping[str, Any]) -> dict[str, Any]:
    read = _read_table(table, _TABLES[name], f"{name}.")
    for key in [key for key in read if "mmol" in key and key in _TABLES[name]]:
        twin = key.replace("mmol", "mgdl")
        if twin in read:
            raise BadKey(f"{name}.{key}", f"and {twin} are both given; keep one")
        read[twin] = read.pop(key)
    for key in _REQUIRED.get(name, ()):
        if key not in read:
            raise BadKey(f"{name}.{key}", "is missing, and has no safe default")
    return read


def _check_whole(profile: Profile, has_timezone: bool) -> None:
    therapy = profile.therapy
    top_u_per_h = max(therapy.basal_u_per_h.values)
    for key in ("max_basal_u_per_h", "max_hourly_u"):
        if getattr(profile.limits, key) < top_u_per_h:
            raise BadKey(f"limits.{key}", f"is below the scheduled basal of {top_u_per_h:g} U/h")
    if therapy.insulin_peak_min >= therapy.insulin_duration_min / 2:
        raise BadKey("therapy.insulin_peak_min", "must be under half of insulin_duration_min")
    schedules = (
        therapy.basal_u_per_h,
        therapy.isf_mgdl_per_u,
        therapy.carb_ratio_g_per_u,
        therapy.target_mgdl,
    )
    if not has_timezone and any(len(schedule.values) > 1 for schedule in schedules):
        raise BadKey("timezone", "is missing, and a schedule needs it")
