"""The basal rate that ran, from Nightscout's temporary rates, suspensions and profiles."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from doseguard.recording import Clock, Series
from doseguard.recording.clock import is_zone
from doseguard.recording.series import Floats
from doseguard.units import DAY_S
from doseguard_host.importers.documents import Document, amount, flags, numbers_of, stamps_of
from doseguard_host.importers.draft import BASAL_RATE, Draft, Stamps

_TEMP, _SUSPEND, _RESUME, _SWITCH = "temp basal", "suspend pump", "resume pump", "profile switch"
BASAL_EVENTS = (_TEMP, _SUSPEND, _RESUME, _SWITCH)
_LONGEST_SCHEDULE_S = 5 * 366 * DAY_S


def is_profile(document: Document) -> bool:
    return "startDate" in document.fields and bool({"store", "basal"} & {*document.fields})


def add_basal(
    treatments: Sequence[Document], stamps: Stamps, profiles: Sequence[Document], draft: Draft
) -> None:
    for profile in profiles:
        draft.suggest_timezone(str(_settings(profile).get("timezone")))
    kinds = [treatment.keyword("eventType") for treatment in treatments]
    timed = ~np.isnan(stamps.local_s)
    if not timed.any():
        return
    duration_s = np.nan_to_num(numbers_of(treatments, "duration", draft)) * 60

    def lasting(wanted: Sequence[str], values: Floats, length_s: Floats) -> Series:
        rows = timed & flags([kind in wanted for kind in kinds])
        return _spells(stamps.local_s[rows], length_s[rows], values[rows])

    # Nightscout itself ignores `rate`, but some uploaders send nothing else.
    absolute, percent = (numbers_of(treatments, name, draft) for name in ("absolute", "percent"))
    only_rate = np.isnan(absolute) & np.isnan(percent)
    absolute = np.where(only_rate, numbers_of(treatments, "rate", draft), absolute)
    fixed = lasting([_TEMP], absolute, duration_s)
    relative = lasting([_TEMP], 1 + percent / 100, duration_s)
    until_changed_s = np.where(duration_s > 0, duration_s, np.inf)
    stop = np.array([0.0 if kind == _SUSPEND else np.nan for kind in kinds])
    stopped = lasting([_SUSPEND, _RESUME], stop, np.minimum(until_changed_s, DAY_S))
    scale = lasting([_SWITCH], _switch_scales(treatments, profiles), until_changed_s)

    start_s, end_s = float(stamps.local_s[timed].min()), float(stamps.local_s[timed].max())
    schedule = _schedule(profiles, max(start_s, end_s - _LONGEST_SCHEDULE_S), end_s, draft)
    time_s = np.unique(np.concatenate([s.time_s for s in (fixed, stopped, scale, schedule)]))
    scheduled = schedule.held_at(time_s) * np.nan_to_num(scale.held_at(time_s), nan=1.0)
    scheduled[scheduled < 0] = np.nan
    share = np.nan_to_num(relative.held_at(time_s), nan=1.0)
    rates = np.where(share <= 0, 0.0, scheduled * share)
    for stronger in (fixed.held_at(time_s), stopped.held_at(time_s)):
        rates = np.where(np.isnan(stronger), rates, stronger)
    if np.any(np.isnan(rates) & (share != 1)):
        draft.note("rates given as a percentage are unknown without the site's profile.json")
    order = np.argsort(stamps.local_s[timed])
    places = Series(stamps.local_s[timed][order], stamps.places[timed][order].astype(np.float64))
    moments = Stamps(
        time_s, np.zeros(len(time_s)), np.nan_to_num(places.held_at(time_s)).astype(int)
    )
    draft.add(BASAL_RATE, moments, rates)
    draft.end_basal(moments.take(np.isnan(rates)))


def _spells(start_s: Floats, duration_s: Floats, values: Floats) -> Series:
    """Values that last a while, NaN between them. Each ends the one before."""
    order = np.lexsort((duration_s > 0, start_s))
    start_s, end_s, values = start_s[order], (start_s + duration_s)[order], values[order]
    runs_out = (end_s < np.r_[start_s[1:], np.inf]) & (end_s > start_s)
    values = np.where(end_s > start_s, values, np.nan)
    return Series.of(
        np.r_[start_s, end_s[runs_out]], np.r_[values, np.full(runs_out.sum(), np.nan)]
    )


def _switch_scales(treatments: Sequence[Document], profiles: Sequence[Document]) -> Floats:
    """What each switch multiplies the default schedule by; -1 where it leaves that schedule."""
    defaults = tuple(profile.text("defaultProfile") for profile in profiles)
    scales = []
    for treatment in treatments:
        shifted = abs(amount(treatment.fields.get("timeshift"))) > 0
        name = re.sub(r" ?\(.*", "", treatment.text("originalProfileName", "profile"))
        same = not shifted and name in ("", *defaults)
        scales.append(amount(treatment.fields.get("percentage", 100)) / 100 if same else -1.0)
    return np.array(scales)


def _settings(profile: Document) -> dict[str, Any]:
    named = profile.nested("store", profile.text("defaultProfile"))
    return named if isinstance(named, dict) else profile.fields


def _schedule(profiles: Sequence[Document], start_s: float, end_s: float, draft: Draft) -> Series:
    """The scheduled rate over a span, each profile holding from its start date."""
    stamps = stamps_of(profiles, ["startDate"], draft)
    from_s = np.nan_to_num(stamps.local_s - np.nan_to_num(stamps.offset_s))
    order = np.argsort(from_s).tolist()
    edges = np.clip([start_s, *from_s[order][1:], end_s], start_s, end_s)
    times, rates = [np.empty(0)], [np.empty(0)]
    for index, first_s, last_s in zip(order, edges, edges[1:], strict=False):
        if last_s > first_s:
            steps = _daily_steps(_settings(profiles[index]), first_s, last_s)
            inside = steps.between(first_s, last_s)
            times.append(np.r_[first_s, inside.time_s, last_s])
            rates.append(np.r_[steps.held_at(first_s), inside.values, np.nan])
    return Series.of(np.concatenate(times), np.concatenate(rates))


def _daily_steps(settings: dict[str, Any], start_s: float, end_s: float) -> Series:
    zone, listed = str(settings.get("timezone")), settings.get("basal")
    if not is_zone(zone) or not isinstance(listed, list):
        return Series()
    steps = [step for step in listed[:288] if isinstance(step, dict)]
    of_day_s = np.array([_seconds(str(step.get("time"))) for step in steps])
    if np.isnan(of_day_s).any():
        return Series()
    days = np.arange(start_s // DAY_S - 2, end_s // DAY_S + 2)
    local_s = (days[:, None] * DAY_S + of_day_s).ravel()
    time_s = Clock.of_zone(zone, start_s, end_s).elapsed_s(local_s, np.zeros(len(local_s), bool))
    return Series.of(time_s, np.tile([amount(step.get("value")) for step in steps], len(days)))


def _seconds(clock_time: str) -> float:
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", clock_time, re.ASCII)
    return int(match[1]) * 3600 + int(match[2]) * 60 if match else math.nan
