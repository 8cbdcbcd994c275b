"""How one profile differs from another, by what each means and not by how it is written."""

from dataclasses import dataclass, fields
from typing import Any

from doseguard.profile.schedule import Schedule
from doseguard.profile.settings import SECTIONS, Profile

_MORE_IS_LOOSER = ("limits.max_", "dosing.unlogged_meals", "dosing.defer", "page.dosing")
_LESS_IS_LOOSER = ("limits.suspend_below", "limits.min_bolus_gap", "dosing.caution")


@dataclass(frozen=True, slots=True)
class Difference:
    key: str
    old: str
    new: str
    #: The guard lets through what it would have stopped.
    looser: bool = False

    def __str__(self) -> str:
        return f"{self.key}: {self.old} -> {self.new}{' (looser)' * self.looser}"


def differences(old: Profile, new: Profile) -> list[Difference]:
    before, after = _settings(old), _settings(new)
    pairs = ((key, before.get(key), after.get(key)) for key in before | after)
    return [
        Difference(key, _text(was), _text(now), _is_looser(key, was, now))
        for key, was, now in pairs
        if was != now
    ]


def _settings(profile: Profile) -> dict[str, Any]:
    found = {"mode": profile.mode, "timezone": profile.timezone.key, "units": profile.units}
    settings: dict[str, Any] = found | {
        f"{name}.{field.name}": getattr(getattr(profile, name), field.name)
        for name in SECTIONS
        for field in fields(getattr(profile, name))
    }
    for name, key in (("model", "bundle"), ("policy", "pack")):  # a journal knows no folder
        settings[f"{name}.{key}"] = profile.to_dict().get(name, {}).get(key)
    parameters = settings.pop("policy.parameters")
    return settings | {f"policy.parameters.{name}": value for name, value in parameters.items()}


def _is_looser(key: str, old: Any, new: Any) -> bool:
    if key == "mode":
        return bool(new != "protect" and old != "shadow")
    if key == "dosing.without":
        return bool(new - old)
    if key.startswith(_MORE_IS_LOOSER):
        return bool(new > old)
    return key.startswith(_LESS_IS_LOOSER) and bool(new < old)


def _text(value: Any) -> str:
    match value:
        case Schedule():
            return _text(value.to_setting())
        case dict():
            return ", ".join(f"{start} {each:g}" for start, each in value.items())
        case frozenset():
            return ", ".join(sorted(value)) or "none"
        case bool():
            return str(value).lower()
        case float():
            return f"{value:g}"
    return "the default" if value is None else str(value)
