"""The guard's profile for a simulated person. It knows what the controller knows, and no more."""

import tomllib
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import asdict
from pathlib import Path
from typing import Any

import tomli_w

from doseguard.basics.textfile import write_atomic
from doseguard.errors import InputError, shown
from doseguard.profile import Profile, profile_from_dict
from doseguard_host.sim.control import Prescription

Override = tuple[str, Any]
"""A dotted key of the profile, and its value."""


def make_profile(
    prescription: Prescription, mode: str = "protect", overrides: Iterable[Override] = ()
) -> Profile:
    tables = {
        "mode": mode,
        "timezone": "UTC",
        "therapy": {key: round(value, 3) for key, value in asdict(prescription.therapy).items()},
        "limits": {
            "max_basal_u_per_h": prescription.max_basal_u_per_h,
            "max_bolus_u": prescription.max_bolus_u,
            "max_iob_u": prescription.max_iob_u,
        },
        "pump": {
            "basal_step_u_per_h": prescription.pump_steps.basal_u_per_h,
            "bolus_step_u": prescription.pump_steps.bolus_u,
        },
    }
    return profile_with(tables, overrides)


def profile_with(tables: dict[str, Any], overrides: Iterable[Override]) -> Profile:
    tables = deepcopy(tables)
    for dotted_key, value in overrides:
        *path, key = dotted_key.split(".")
        table = tables
        for name in path:
            table = table.setdefault(name, {})
            if not isinstance(table, dict):
                raise InputError(f"{shown(dotted_key)} is not a setting: {name} is not a table")
        table[key] = deepcopy(value)
    return profile_from_dict(tables, Path.cwd())


def overrides_of(settings: Mapping[str, Any] | None) -> tuple[Override, ...]:
    settings = {} if settings is None else settings
    if not (isinstance(settings, Mapping) and all(isinstance(key, str) for key in settings)):
        raise InputError(f'settings must be like {{"limits.max_iob_u": 6}}, not {shown(settings)}')
    return tuple((key, _plain(value)) for key, value in settings.items())


def _plain(value: Any) -> Any:
    """A sweep gives numpy's numbers."""
    if isinstance(value, Path):
        return str(value)
    return value.tolist() if hasattr(value, "tolist") else value


def parse_override(text: str) -> Override:
    """`KEY=VALUE`, with the value as in TOML. A bare word is a string."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise InputError(f"--set needs KEY=VALUE, such as limits.max_iob_u=6, not {shown(text)}")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key, value


def write_profile(profile: Profile, path: Path) -> Path:
    write_atomic(path, tomli_w.dumps(profile.to_dict()).encode())
    return path
