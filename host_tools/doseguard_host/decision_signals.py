"""The guard's decisions as signals for the policy language. A truth is 1, and a falsehood -1."""

from collections.abc import Sequence
from typing import get_args

from doseguard.decision import Action, Decision

ACTIONS = tuple(action for action in get_args(Action) if action != "none")
NUMBERS = ("alarm", "iob", "cob", "trusted_glucose")
# A signal with a misspelt code would never be true, so only known codes can be asked for.
ALERTS = (
    *("hypo", "hypo_predicted", "carbs_needed", "hyper", "hyper_predicted"),
    *("meal_missed", "meal_uncovered", "insulin_excess", "insulin_missing", "basal_off"),
    *("glucose_stale", "sensor_suspect", "long_suspension", "loop_degraded", "settings_suspect"),
    *("model_unusable", "advice_failed", "signal_missing", "layers_off", "pump_suspended"),
    *("carbs_repeated", "bolus_in_doubt", "command_conflict", "clock_jump", "future_event"),
    *("journal_unwritable", "iob_unknown", "cut_off", "source_unreachable", "no_insulin_source"),
    *("pump_unreachable", "pump_refused", "pump_mismatch", "pump_fault", "pump_schedule"),
    *("delivery_uncertain", "ketones", "reservoir_low", "reservoir_empty", "pump_battery_low"),
    *("device_battery_low", "disk_low", "profile_differs", "clock_unconfirmed"),
)
REASONS = (
    *ALERTS,
    *("max_basal", "max_bolus", "max_duration", "max_iob", "max_hourly", "automatic_budget"),
    *("bolus_too_soon", "command_misdated", "repeated_id", "late_low", "override", "agreed"),
    *("rate_kept", "rate_restored", "basal_restored", "owed_basal", "owed_bolus"),
    *("early_bolus", "early_bolus_deducted", "high_correction", "mitigation", "stlu_adaptive"),
)
#: The signals that name a limit, and the profile's key for each.
LIMITS = {
    "max_rate": "max_basal_u_per_h",
    "max_bolus": "max_bolus_u",
    "max_iob": "max_iob_u",
    "max_hourly": "max_hourly_u",
}
_LEVELS = {"warning": 1.0, "urgent": 2.0}


def is_truth(name: str) -> bool:
    return name.startswith(("action_", "reason_", "alert_", "fault_"))


def decision_signals(decisions: Sequence[Decision]) -> dict[str, float]:
    """Of one moment's decisions. Truths that are false are left out."""
    if not decisions:
        return {}
    last = decisions[-1]
    truths = [f"alert_{code}" for code in last.alerts]
    for each in decisions:
        truths += [f"action_{each.action}"] if each.action != "none" else []
        truths += (f"reason_{reason.code}" for reason in (each.would or each).reasons)
    numbers = _LEVELS.get(last.alarm or "", 0.0), last.iob_u, last.cob_g, last.glucose_mgdl or 0.0
    return dict.fromkeys(truths, 1.0) | dict(zip(NUMBERS, numbers, strict=True))
