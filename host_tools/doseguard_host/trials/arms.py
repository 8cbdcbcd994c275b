"""The arms of a trial: what stands between the controller and the pump."""

from collections.abc import Iterable, Mapping
from typing import Any, get_args

from doseguard.errors import InputError, shown, suggestion
from doseguard.profile import Profile
from doseguard.profile.settings import Layer
from doseguard_host.sim.control import Prescription, Safeguard
from doseguard_host.sim.guarded import Guarded
from doseguard_host.sim.profiles import Override, make_profile
from doseguard_host.trials.plain_rule import PlainRule

UNGUARDED = "unguarded"
PLAIN_RULE = "plain-rule"
WITHOUT = "-without-"

GuardArms = Mapping[str, tuple[str, dict[str, Any]]]
"""By name, an arm's mode and the keys that it sets under `dosing`."""


def _only(strategy: str, *layers: str) -> dict[str, Any]:
    without = [layer for layer in get_args(Layer) if layer not in layers]
    return {"strategy": strategy, "without": without}


_GUARD_ARMS: GuardArms = {
    "shadow": ("shadow", {}),
    "protect": ("protect", {}),
    "adaptive": ("adaptive", {}),
    # Each paper's algorithm by itself, under the limits that nothing can switch off.
    "stlu": ("adaptive", _only("stlu_adaptive", "uncertainty")),
    "mitigation": ("adaptive", _only("mitigation", "rules")),
    "limits": ("protect", _only("least_change")),
}
ARMS = (UNGUARDED, PLAIN_RULE, *_GUARD_ARMS)


def arm_settings(
    arm: str, guards: GuardArms, arms: Iterable[str], refusal: str = "there is no arm"
) -> tuple[str, list[Override]]:
    """The mode and settings of a guard's arm, such as `protect-without-rules+flowpipe@0.3`."""
    rest, dialled, caution = arm.partition("@")
    base, ablated, layers = rest.partition(WITHOUT)
    if base not in guards:
        known = arms if base == arm else guards
        raise InputError(f"{refusal} {shown(arm)}; {suggestion(base, known)}")
    mode, dosing = guards[base][0], dict(guards[base][1])
    if ablated and "strategy" in dosing:
        raise InputError(f"{base} has its own layers; only a mode can go {WITHOUT.strip('-')} some")
    if ablated:
        dosing["without"] = [*dosing.get("without", ()), *layers.split("+")]
    if dialled:
        try:
            dosing["caution"] = float(caution)
        except ValueError:
            raise InputError(f"{shown(arm)} needs a caution from 0 to 1 after its @") from None
    return mode, [(f"dosing.{key}", value) for key, value in dosing.items()]


def arm_profile(
    arm: str, prescription: Prescription, overrides: Iterable[Override], watching: bool = False
) -> Profile:
    mode, own = arm_settings(arm, _GUARD_ARMS, ARMS)
    return make_profile(prescription, "shadow" if watching else mode, [*overrides, *own])


def make_safeguard(
    arm: str,
    prescription: Prescription,
    overrides: Iterable[Override],
    seed: int,
    watching: bool = False,
) -> Safeguard | None:
    if arm == UNGUARDED:
        return None
    if arm == PLAIN_RULE:
        return PlainRule(prescription)
    return Guarded(arm_profile(arm, prescription, overrides, watching), seed)
