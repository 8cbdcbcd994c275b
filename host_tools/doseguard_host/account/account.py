"""The account itself, from a journal's entries or from a file."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter, itemgetter
from typing import Any, TypeVar

import numpy as np

from doseguard.decision import Reason
from doseguard.recording import Clock, Recording, Series
from doseguard.recording.marks import AUTOMATIC
from doseguard.recording.series import Floats
from doseguard.session.survey import WATCH_LASTS_S
from doseguard_host.account import amounts, basal
from doseguard_host.account.amounts import Bolus
from doseguard_host.account.basal import Basal
from doseguard_host.account.entries import Entries, Rows
from doseguard_host.account.interventions import Intervention, Runs, ruling_of
from doseguard_host.account.told import standing
from doseguard_host.account.totals import Totals

#: An export's columns that say which insulin was only assumed, so that reading it back keeps that.
BASAL_ASSUMED, BOLUS_ASSUMED = "basal_assumed", "bolus_assumed"
#: What the guard reckoned at each step. The last two are the flowpipe's bounds, half an hour on.
STATES = ("iob_u", "cob_g", "change_mgdl", "low_mgdl", "high_mgdl")

_Timed = TypeVar("_Timed")


@dataclass
class Alert:
    start_s: float
    end_s: float
    reason: Reason


@dataclass(frozen=True, eq=False)
class Account:
    """Everything is in order of time, in seconds since 1970."""

    readings: Series = field(default_factory=Series)
    basal: Basal = field(default_factory=Basal)
    boluses: list[Bolus] = field(default_factory=list)
    carbs: Series = field(default_factory=Series)
    signals: Mapping[str, Series] = field(default_factory=dict)
    #: A file's temporary targets and changes, as in `Recording.marks`.
    marks: Mapping[str, Series] = field(default_factory=dict)
    finger_sticks: Series = field(default_factory=Series)
    #: These two are rows of time and words. Each adverse event is among the notes too.
    notes: Rows = field(default_factory=list)
    adverse_events: Rows = field(default_factory=list)
    #: The guard's `Watch`, NaN where none was running.
    watch: Series = field(default_factory=Series)
    #: The temporary rates that a controller asked for, NaN where none stood.
    asked_rates: Series = field(default_factory=Series)
    states: Mapping[str, Series] = field(default_factory=dict)
    #: These two belong to the span in which they begin, so that days add up.
    interventions: list[Intervention] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    #: Those that began before this span, and ran on into it.
    carried_in: list[Intervention | Alert] = field(default_factory=list)

    @staticmethod
    def of_entries(entries: Entries, until_s: float | None = None) -> Account:
        """One journal's account. It ends with the last entry, unless the journal goes on."""
        heard_s = basal.heard_edges_s(entries)
        until_s = float(heard_s.max(initial=0)) if until_s is None else until_s
        runs = Runs()
        rulings = map(ruling_of, entries.rulings)
        interventions = sorted(filter(None, map(runs.add, rulings)), key=attrgetter("start_s"))
        for each in interventions:
            each.end_s = min(each.end_s, until_s)
        vitals: dict[str, Rows] = {}
        for time_s, name, value in entries.vitals:
            vitals.setdefault(name, []).append((time_s, value))
        time_s, *states = np.array(entries.states, dtype=np.float64).reshape(-1, 6).T
        asked, told = basal.temporary_rates(entries.asked_rates), standing(entries.told)
        return Account(
            readings=distinct(entries.readings),
            basal=basal.delivered(entries, until_s),
            boluses=amounts.boluses(entries),
            carbs=amounts.carbs(entries),
            signals={name: distinct(rows) for name, rows in vitals.items()},
            finger_sticks=distinct(told["finger_sticks"]),
            notes=told["notes"],
            adverse_events=told["adverse_events"],
            watch=_watch(entries.watched),
            asked_rates=_held_between(asked, -np.inf, until_s),
            states={n: _known(time_s, v) for n, v in zip(STATES, states, strict=True)},
            interventions=interventions,
            alerts=_alerts(entries.alerts, heard_s),
        )

    @staticmethod
    def of_recording(recording: Recording) -> Account:
        """A file's account. What it records counts as measured, and a rate ends where it does."""
        recording = _by_whole_seconds(recording)
        signals = dict(recording.signals)
        assumed_rates, assumed = (signals.pop(n, Series()) for n in (BASAL_ASSUMED, BOLUS_ASSUMED))
        assumed_s = set(assumed.time_s.tolist())
        given = zip(recording.boluses.pairs(), recording.is_automatic().tolist(), strict=True)
        changes_s = np.r_[recording.basal.time_s, assumed_rates.time_s]
        edges_s = np.unique(np.r_[changes_s, recording.span_s()[1]])
        rates = recording.basal.held_at(edges_s)
        return Account(
            readings=recording.readings,
            basal=Basal.of(edges_s, rates, assumed_rates.held_at(edges_s) == 1),
            boluses=[Bolus(t, u, t in assumed_s, "file", automatic=auto) for (t, u), auto in given],
            carbs=recording.carbs,
            signals=signals,
            marks={name: each for name, each in recording.marks.items() if name != AUTOMATIC},
        )

    def watching(self, recording: Recording) -> Account:
        """This guard's verdicts on a file that was played to it, beside what the file records.

        Playing a file turns boluses into commands and fills gaps, none of which happened.
        """
        recorded = Account.of_recording(recording)
        verdicts = {(bolus.decided_s, bolus.asked_u): bolus.would_u for bolus in self.boluses}
        for bolus in recorded.boluses:
            bolus.decided_s, bolus.asked_u = bolus.time_s, bolus.units
            bolus.would_u = verdicts.get((bolus.decided_s, bolus.asked_u))
        return replace(
            recorded, states=self.states, interventions=self.interventions, alerts=self.alerts
        )

    @cached_property
    def given(self) -> Series:
        """The boluses that went in."""
        return units_of([bolus for bolus in self.boluses if bolus.units])

    @cached_property
    def begun(self) -> list[Intervention | Alert]:
        both: list[Intervention | Alert] = [*self.interventions, *self.alerts]
        return sorted(both, key=attrgetter("start_s"))

    @cached_property
    def _lasting_s(self) -> Floats:
        spans_s = [(each.start_s, each.end_s) for each in self.carried_in + self.begun]
        return np.array(spans_s).reshape(-1, 2).T

    def totals(self) -> Totals:
        return Totals.of(self)

    def moments_s(self) -> Floats:
        """When anything happened."""
        starts_s = [each.start_s for each in self.begun]
        series = self.readings, self.carbs, units_of(self.boluses), self.finger_sticks
        known = ~np.isnan(self.basal.u_per_h)
        rates_s = np.r_[self.basal.time_s[known], self.basal.time_s[1:][known[:-1]] - 1]
        return np.unique(np.concatenate([starts_s, rates_s, *(s.time_s for s in series)]))

    def between(self, start_s: float, end_s: float) -> Account:
        def within(items: list[_Timed], time_of: Any) -> list[_Timed]:
            first, last = (bisect_left(items, edge_s, key=time_of) for edge_s in (start_s, end_s))
            return items[first:last]

        lasting, (starts_s, ends_s) = self.carried_in + self.begun, self._lasting_s
        return Account(
            readings=self.readings.between(start_s, end_s),
            basal=self.basal.between(start_s, end_s),
            boluses=within(self.boluses, attrgetter("time_s")),
            carbs=self.carbs.between(start_s, end_s),
            signals={
                n: part for n, s in self.signals.items() if (part := s.between(start_s, end_s))
            },
            marks={name: series.between(start_s, end_s) for name, series in self.marks.items()},
            finger_sticks=self.finger_sticks.between(start_s, end_s),
            notes=within(self.notes, itemgetter(0)),
            adverse_events=within(self.adverse_events, itemgetter(0)),
            watch=_held_between(self.watch, start_s, end_s),
            asked_rates=_held_between(self.asked_rates, start_s, end_s),
            states={name: series.between(start_s, end_s) for name, series in self.states.items()},
            interventions=within(self.interventions, attrgetter("start_s")),
            alerts=within(self.alerts, attrgetter("start_s")),
            carried_in=[
                lasting[i] for i in np.flatnonzero((starts_s < start_s) & (start_s < ends_s))
            ],
        )

    def recording(self, zone: str, *, marked: bool = False) -> Recording:
        """What went in, on a zone's clock. `marked` adds which of the insulin was only assumed."""
        rates, signals = self.basal, dict(self.signals)
        if marked and rates.assumed.any():
            turns = np.diff(rates.assumed, prepend=False) | (np.arange(len(rates.time_s)) == 0)
            signals[BASAL_ASSUMED] = Series(rates.time_s[turns], 1.0 * rates.assumed[turns])
        if marked and (assumed := [b.time_s for b in self.boluses if b.assumed and b.units]):
            signals[BOLUS_ASSUMED] = distinct([(time_s, 1.0) for time_s in assumed])
        steps = Series(rates.time_s, rates.u_per_h)
        plain = Recording(self.readings, steps, self.given, self.carbs, signals, timezone=zone)
        clock = replace(Clock.of_zone(zone, *plain.span_s()), writes_offset=True)
        automatic = units_of([bolus for bolus in self.boluses if bolus.units and bolus.automatic])
        return replace(plain, clock=clock, marks={**self.marks, AUTOMATIC: automatic})


def _by_whole_seconds(recording: Recording) -> Recording:
    """As an export writes them, so that reading one back changes no sum."""

    def whole(series: Series) -> Series:
        return Series(np.floor(series.time_s), series.values)

    readings, rates, boluses, carbs, *signals = map(whole, recording.all_series())
    named = dict(zip(recording.signals, signals, strict=True))
    marks = {name: whole(series) for name, series in recording.marks.items()}
    return Recording(readings, rates, boluses, carbs, named, marks=marks)


def _alerts(rows: Rows, heard_s: Floats) -> list[Alert]:
    """An alert lasts until a decision is without it, or the journal ends."""
    found: list[Alert] = []
    active: dict[str, Alert] = {}
    last_s = float(heard_s.max(initial=0))
    for time_s, codes, reasons in rows:
        for code in [code for code in active if code not in codes]:
            ended = active.pop(code)
            ended.end_s = max(time_s, ended.start_s)
        for code in codes:
            if code not in active:
                reason = Reason(**reasons.get(code, {"code": code, "text": ""}))
                active[code] = Alert(time_s, last_s, reason)
                found.append(active[code])
    return sorted(found, key=attrgetter("start_s"))


def _watch(rows: Rows) -> Series:
    """Each watch lasts until the next, unless the guard was silent in between."""
    start_s, last_s, watch = np.array(sorted(rows), dtype=np.float64).reshape(-1, 3).T
    last_s = np.maximum.accumulate(last_s)  # a clock that was set back makes them overlap
    ends_s = last_s[np.append(start_s[1:], np.inf) > last_s + WATCH_LASTS_S]
    return Series.of(np.r_[start_s, ends_s], np.r_[watch, ends_s * np.nan])


def units_of(boluses: list[Bolus]) -> Series:
    return Series.of([bolus.time_s for bolus in boluses], [bolus.units for bolus in boluses])


def distinct(rows: Rows) -> Series:
    """Rows of time and value, where one that was told twice counts once."""
    time_s, values = np.array(rows, dtype=np.float64).reshape(-1, 2).T
    order = np.lexsort((values, time_s))
    time_s, values = time_s[order], values[order]
    new = (np.diff(time_s, prepend=np.nan) != 0) | (np.diff(values, prepend=np.nan) != 0)
    return Series(time_s[new], values[new])


def _known(time_s: Floats, values: Floats) -> Series:
    return Series.of(time_s[~np.isnan(values)], values[~np.isnan(values)])


def _held_between(steps: Series, start_s: float, end_s: float) -> Series:
    """Steps cut to a span, with the one that stood at its start, and NaN from its end."""
    edges_s = np.unique(steps.time_s.clip(start_s, end_s))
    return Series(edges_s, np.where(edges_s < end_s, steps.held_at(edges_s), np.nan))
