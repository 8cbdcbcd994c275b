"""What a journal knows beyond its recording, under the names that a case's requirements use."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from doseguard.basics.progress import progress
from doseguard.basics.units import HOUR_S, MINUTE_S
from doseguard.decision import Decision
from doseguard.event_json import parse_event
from doseguard.events import Command, Exercise
from doseguard.journal import JournalReader
from doseguard.monitors.scans import Floats
from doseguard.profile import Profile, profile_from_dict
from doseguard.profile.schedule import minute_of_day
from doseguard.recording import Recording, Series
from doseguard_host.account.basal import temporary_rates
from doseguard_host.account.interventions import rate_minutes
from doseguard_host.decision_signals import (
    ACTIONS,
    ALERTS,
    LIMITS,
    NUMBERS,
    REASONS,
    decision_signals,
    is_truth,
)
from doseguard_host.policy.traces.rows import EXERCISING, exercising_at

Signal = Callable[[Floats], Floats]
"""Its values at rising times, in seconds since 1970."""


def summed(series: Series, times_s: Floats) -> Floats:
    """Amounts such as boluses, which are 0 between their own moments."""
    places = np.searchsorted(times_s, series.time_s)
    return np.bincount(places, series.values, len(times_s)).astype(np.float64)


def _carried_out(orders: Sequence[tuple[float, Command | Decision]]) -> tuple[Series, Series]:
    """The rates, with NaN for the schedule, and the boluses of a pump that obeyed every order."""
    rates = [(time_s, order.basal_u_per_h, rate_minutes(order)) for time_s, order in orders]
    boluses = np.reshape([(time_s, x.bolus_u) for time_s, x in orders if x.bolus_u], (-1, 2))
    return temporary_rates([row for row in rates if row[2] is not None]), Series.of(*boluses.T)


class JournalSignals:
    """Its moments are the guard's decisions, in whole seconds as a recording's are."""

    def __init__(self, path: Path) -> None:
        self._decisions: dict[float, list[Decision]] = defaultdict(list)
        self._profiles: dict[float, Profile] = {}
        self._codes = set(ALERTS)
        self._exercise_s: list[tuple[float, float]] = []
        self._asked: list[tuple[float, Command]] = []
        with JournalReader(path) as reader:
            self._read(reader)
        self._sent = _carried_out([(t, x) for t, each in self._decisions.items() for x in each])
        changes_s = self._sent[0].between(-np.inf, max(self._decisions, default=0.0)).time_s
        self.times_s = np.union1d(list(self._decisions), changes_s)

    def _read(self, reader: JournalReader) -> None:
        profile = None
        records = progress(reader.records(), "reading records", reader.last_seq - reader.pruned_seq)
        for data in (record.data for record in records):
            if data["kind"] == "setup":
                profile = profile_from_dict(data["profile"])
                self._codes |= {policy["code"] for policy in data["pack"]["policies"]}
            elif data["kind"] == "step" and data["decision"]["type"] == "decision":
                decision = Decision.from_json(data["decision"] | {"forecast": None})
                time_s = float(int(decision.time.timestamp()))
                self._decisions[time_s].append(decision)
                self._profiles |= {time_s: profile} if profile else {}
                match parse_event(data["event"], wearer=True):
                    case Command() as command:
                        self._asked.append((time_s, command))
                    case Exercise(t=began, minutes=minutes):
                        start_s = began.timestamp()
                        self._exercise_s.append((start_s, start_s + minutes * MINUTE_S))

    def signals(self, recording: Recording) -> dict[str, Signal]:
        told = {time_s: decision_signals(each) for time_s, each in sorted(self._decisions.items())}
        names = {*NUMBERS, *(f"action_{action}" for action in ACTIONS)}.union(*told.values())
        names |= {f"alert_{code}" for code in self._codes}
        names |= {f"reason_{code}" for code in (*self._codes, *REASONS)}
        found: dict[str, Signal] = {name: partial(_decided, told, name) for name in sorted(names)}
        found["buzzer"] = found["alarm"]
        found["carbs"] = partial(summed, recording.carbs)
        found[EXERCISING] = partial(exercising_at, self._exercise_s)
        found["scheduled_rate"] = partial(self._of_the_profile, _scheduled_u_per_h)
        found |= {n: partial(self._of_the_profile, partial(_limit, k)) for n, k in LIMITS.items()}
        given = recording.basal, recording.boluses
        doses = {"": given, "asked_": _carried_out(self._asked), "sent_": self._sent}
        for prefix, (rates, boluses) in doses.items():
            found[f"{prefix}rate"] = partial(self._rate, rates)
            found[f"{prefix}bolus"] = partial(summed, boluses)
            found[f"{prefix}insulin"] = partial(self._total_u, rates, boluses)
        return found | {"reported_insulin": found["insulin"]}

    def _of_the_profile(self, read: Callable[[Profile, float], float], times_s: Floats) -> Floats:
        starts_s = sorted(self._profiles)
        if not starts_s:
            return np.full(len(times_s), np.nan)
        places = (np.searchsorted(starts_s, times_s, "right") - 1).clip(0)
        pairs = zip(places.tolist(), times_s.tolist(), strict=True)
        return np.array([read(self._profiles[starts_s[place]], time_s) for place, time_s in pairs])

    def _rate(self, rates: Series, times_s: Floats) -> Floats:
        held = rates.held_at(times_s)
        return np.where(np.isnan(held), self._of_the_profile(_scheduled_u_per_h, times_s), held)

    def _total_u(self, rates: Series, boluses: Series, times_s: Floats) -> Floats:
        basal_u = self._rate(rates, times_s)[:-1] * np.diff(times_s) / HOUR_S
        return np.cumsum(np.append(0.0, basal_u) + summed(boluses, times_s))


def _decided(told: dict[float, dict[str, float]], name: str, times_s: Floats) -> Floats:
    """Actions and reasons are of their own moment. The rest stand until the next decision."""
    absent = -1.0 if is_truth(name) else np.nan
    values = Series.of(list(told), [each.get(name, absent) for each in told.values()])
    held = values.held_at(times_s)
    if name.startswith(("action_", "reason_")):
        held[~np.isin(times_s, values.time_s)] = np.nan
    return np.nan_to_num(held, nan=absent)


def _scheduled_u_per_h(profile: Profile, time_s: float) -> float:
    return profile.therapy.basal_u_per_h.at(minute_of_day(profile.timezone, time_s))


def _limit(key: str, profile: Profile, _: float) -> float:
    return float(getattr(profile.limits, key))
