"""From TOML to a checked profile. An unknown key or implausible value is an error that names it."""

from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin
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
from doseguard.profile.schedule import Schedule, schedule_of
from doseguard.profile.settings import SECTIONS, TARGET_RANGES, Profile

VERSION = 1
MAX_BYTES = 65_536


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


def _check_for(hint: Any) -> Check:
    if get_origin(hint) is Annotated:
        kind, least, most = get_args(hint)
        return schedule_of(number(least, most)) if kind is Schedule else number(least, most)
    return one_of(get_args(hint)) if get_origin(hint) is Literal else _BY_TYPE[hint]


_BY_TYPE: dict[Any, Check] = {
    bool: flag,
    Path | None: _path,
    frozenset[settings.Layer]: _layers,
    dict[str, float]: _parameters,
}
_TOP: dict[str, Check] = {
    "mode": one_of(get_args(settings.Mode)),
    "timezone": zone_of,
    "units": one_of(["mg/dL", "mmol/L"]),
}
_TABLES = {
    name: {each.name: _check_for(each.type) for each in fields(kind) if each.name != "steps_stated"}
    for name, kind in SECTIONS.items()
}
_TABLES["therapy"]["isf_mmol_per_u"] = schedule_of(_from_mmol(0.3, 28))
_TABLES["therapy"]["target_mmol"] = schedule_of(_from_mmol(*TARGET_RANGES["mmol/L"]))
_TABLES["limits"]["suspend_below_mmol"] = _from_mmol(3.9, 6.1)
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
    limits = read["limits"]
    limits.setdefault("max_hourly_u", limits["max_iob_u"] + limits["max_basal_u_per_h"])
    steps = read["pump"].keys() & {"basal_step_u_per_h", "bolus_step_u"}
    read["pump"]["steps_stated"] = bool(steps)
    profile = Profile(
        mode=top.get("mode", "protect"),
        timezone=top.get("timezone", ZoneInfo("UTC")),
        units=top.get("units", "mg/dL"),
        **{name: kind(**read[name]) for name, kind in SECTIONS.items()},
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
    if not has_timezone and any(len(each.values) > 1 for each in therapy.schedules().values()):
        raise BadKey("timezone", "is missing, and a schedule needs it")
