"""A rig's therapy settings, from its settings/pumpprofile.json and the pump's files beside it.

oref0 builds that profile in place: it turns the ratio in force into g/U whatever `units` says, and
writes any temporary target over the target in force. The files that it read are left as they were.
"""

from pathlib import Path
from typing import Any

from doseguard.basics.units import MGDL_PER_MMOL
from doseguard.links.nightscout.fields import Fields, amount, words
from doseguard.links.nightscout.settings import Settings
from doseguard.profile.schedule import Schedule
from doseguard.runtime.openaps.rig import schedule_of, table_in

_EXCHANGE_G = 12  # as oref0 counts one
_MMOL_BELOW = 20  # as oref0 tells the unit of a target


def rig_settings(profile: Fields, folder: Path) -> Settings:
    """They name no zone."""
    sensitivities = _table(profile.get("isfProfile"))
    return Settings(
        units="mmol/L" if "mmol" in words(profile, "out_units") else "mg/dL",
        basal_u_per_h=schedule_of(profile.get("basalprofile"), "minutes", "rate"),
        isf_mgdl_per_u=_in_mgdl(sensitivities, "sensitivities", "sensitivity"),
        carb_ratio_g_per_u=_ratios(profile, table_in(folder / "carb_ratios.json")),
        target_mgdl=_targets(profile, table_in(folder / "bg_targets.json")),
    )


def _ratios(profile: Fields, pumps_own: Fields) -> Schedule | None:
    table = pumps_own or _table(profile.get("carb_ratios"))
    found = schedule_of(table.get("schedule"), "offset", "ratio")
    if found is None or words(table, "units") != "exchanges":
        return found
    converted = None if pumps_own else amount(profile.get("carb_ratio"))
    if not pumps_own and sum(amount(step["ratio"]) == converted for step in table["schedule"]) != 1:
        return None  # there is no telling which step is in grams
    grams = (each if each in (converted, 0) else _EXCHANGE_G / each for each in found.values)
    return Schedule(found.starts_min, tuple(grams))


def _targets(profile: Fields, pumps_own: Fields) -> Schedule | None:
    """oref0 aims at the low end of the pump's range, unless its preferences name a target."""
    if preferred := amount(profile.get("target_bg")):
        return Schedule.flat(preferred * (MGDL_PER_MMOL if preferred < _MMOL_BELOW else 1))
    if profile.get("temptargetSet") and not pumps_own:
        return None
    return _in_mgdl(pumps_own or _table(profile.get("bg_targets")), "targets", "low")


def _in_mgdl(table: Fields, name: str, value: str) -> Schedule | None:
    found = schedule_of(table.get(name), "offset", value)
    return found.scaled(MGDL_PER_MMOL) if found and "mmol" in words(table, "units") else found


def _table(found: Any) -> Fields:
    return found if isinstance(found, dict) else {}
