"""Therapy settings for a recording that comes without a profile.

They are rules of thumb for a replay, and never settings to treat anyone with.
"""

from __future__ import annotations

import numpy as np

from doseguard.basics.units import DAY_S, HOUR_S, STEP_S
from doseguard.profile import Mode, Profile, profile_from_dict
from doseguard.profile.reader import usable_therapy
from doseguard.profile.schedule import Schedule
from doseguard.recording.recording import Recording
from doseguard.recording.series import Floats

FIRST_DAYS = 3
TYPICAL_DAILY_U = 40.0
_ISF_RULE_MGDL = 1800.0
_CARB_RULE_G = 500.0
_MEAL_BOLUS_WITHIN_S = 30 * 60


def estimate_profile(recording: Recording, mode: Mode = "shadow") -> Profile:
    """The file's own settings, and the rest from the three days after its first reading.

    The limits are too wide to hide the monitors.
    """
    start_s = float(recording.readings.time_s[0]) if recording.readings else recording.span_s()[0]
    end_s = min(start_s + FIRST_DAYS * DAY_S, recording.span_s()[1] + STEP_S)
    first = recording.between(start_s, end_s)
    grid_s = np.arange(start_s, end_s, STEP_S)
    rates = first.basal.held_at(grid_s)
    known = ~np.isnan(rates)
    basal_u = 24 * float(rates[known].mean()) if known.any() else 0.0
    daily_u = _daily_u(basal_u, float(first.boluses.values.sum()) / _days_with_data(first))
    flat_u_per_h = _within((basal_u or daily_u / 2) / 24, 0.05, 15)
    zone = recording.timezone or _fixed_zone(recording)
    hours = recording.clock.local_s(grid_s[known]) % DAY_S // HOUR_S
    keeps_local_time = not recording.clock.zoned or bool(recording.clock.offset_s.any())
    schedule = _hourly_schedule(hours, rates[known]) if keeps_local_time else None
    top_u_per_h = float(rates[known].max(initial=flat_u_per_h))
    stated = usable_therapy(recording.therapy)
    if not (recording.timezone or keeps_local_time):  # A schedule is no use without its clock.
        stated = {key: value for key, value in stated.items() if len(_values(value)) == 1}
    top_u_per_h = max(top_u_per_h, *_values(stated.get("basal_u_per_h", 0)))
    max_bolus_u = _within(max(2 * float(first.boluses.values.max(initial=0)), daily_u / 2), 25, 50)
    return profile_from_dict(
        {
            "mode": mode,
            "timezone": zone,
            "units": recording.units or "mg/dL",
            "therapy": {
                "basal_u_per_h": schedule or flat_u_per_h,
                "isf_mgdl_per_u": round(_within(_ISF_RULE_MGDL / daily_u, 8, 400)),
                "carb_ratio_g_per_u": round(_carb_ratio(first, daily_u), 1),
                **stated,
            },
            "limits": {
                "max_basal_u_per_h": _within(max(6 * flat_u_per_h, 2 * top_u_per_h), 5, 35),
                "max_bolus_u": max_bolus_u,
                "max_iob_u": 2 * max_bolus_u,
            },
        }
    )


def _values(setting: float | dict[str, float]) -> set[float]:
    return set(setting.values()) if isinstance(setting, dict) else {setting}


def _within(value: float, least: float, most: float) -> float:
    return round(min(max(value, least), most), 3)


def _days_with_data(recording: Recording) -> float:
    """Hours with no reading or dose are likely hours with no log, so they do not count."""
    times = np.r_[recording.readings.time_s, recording.boluses.time_s]
    return max(len(np.unique(times // HOUR_S)) / 24, 1.0)


def _daily_u(basal_u: float, bolus_u: float) -> float:
    """Basal and boluses are each about half of a day's insulin, so one stands in for the other."""
    if basal_u and bolus_u:
        return max(basal_u + bolus_u, basal_u / 0.75)  # more basal than that: boluses went unlogged
    if basal_u:
        return 2 * basal_u
    return max(2 * bolus_u, TYPICAL_DAILY_U / 2) if bolus_u else TYPICAL_DAILY_U


def _hourly_schedule(hours: Floats, rates: Floats) -> float | dict[str, float] | None:
    """The pump's schedule if the days repeat one; None for a loop, whose rates never repeat."""
    by_hour = [rates[hours == hour] for hour in range(24)]
    if min(map(len, by_hour)) <= HOUR_S / STEP_S:
        return None
    usual = [round(float(np.median(values)), 3) for values in by_hour]
    repeated = np.isclose(rates, np.array(usual)[hours.astype(int)], rtol=0.02)
    if repeated.mean() < 0.8 or min(usual) <= 0 or len(set(usual)) == 1:
        return None
    hourly = {60 * hour: _within(rate, 0, 15) for hour, rate in enumerate(usual)}
    return Schedule.of(hourly).to_setting()


def _carb_ratio(recording: Recording, daily_u: float) -> float:
    """What the person really gave for their meals, or else the rule of 500."""
    ratios = []
    for time_s in recording.carbs.time_s.tolist():
        window = time_s - _MEAL_BOLUS_WITHIN_S, time_s + _MEAL_BOLUS_WITHIN_S
        grams = float(recording.carbs.between(*window).values.sum())
        units = float(recording.boluses.between(*window).values.sum())
        if grams >= 15 and units > 0:
            ratios.append(grams / units)
    by_rule = _CARB_RULE_G / daily_u
    seen = float(np.median(ratios)) if len(ratios) >= 3 else by_rule
    return _within(_within(seen, by_rule / 3, by_rule * 2), 2, 100)


def _fixed_zone(recording: Recording) -> str:
    """The zone with the offset that the file begins in. These names have their sign reversed."""
    hours = round(float(recording.clock.offset_s[0]) / HOUR_S)
    return f"Etc/GMT{-hours:+}" if hours and -12 <= hours <= 14 else "UTC"
