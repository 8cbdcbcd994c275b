"""The timeline's charts, which share one axis of time."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from doseguard.basics.units import MINUTE_S, STEP_S
from doseguard.recording import Series
from doseguard_host.account import Account, Intervention
from doseguard_host.account.account import Alert
from doseguard_host.account.amounts import Bolus
from doseguard_host.account.basal import temporary_rates
from doseguard_host.account.entries import RIBBON_STEPS
from doseguard_host.metrics import READING_GAP_S
from doseguard_host.report import wording
from doseguard_host.report.day_list import key_of
from doseguard_host.report.glucose import EVERYWHERE, glucose_chart
from doseguard_models.document import Axis, Chart, Tone
from doseguard_models.document.values import glucose_scale

#: From when to when, its words, and the key of its line in the day's list.
_Span = tuple[float, float, str, str]
_STATE_GAP_S = 35 * MINUTE_S
_ALERT_NAMES: dict[Tone, str] = {"red": "Low alert", "amber": "High alert", "grey": "Other alert"}


@dataclass(frozen=True)
class TimelineCharts:
    account: Account
    x: Axis
    units: str

    def all(self) -> Iterator[Chart]:
        charts = self._glucose(), self._guard(), self._basal(), self._boluses()
        return filter(None, (*charts, self._on_board(), self._carbs(), self._trend()))

    def _state(self, name: str) -> Series:
        return self.account.states.get(name, Series())

    def _glucose(self) -> Chart:
        readings, sticks = self.account.readings, self.account.finger_sticks
        top_mgdl = float(np.r_[readings.values, sticks.values, 0].max())
        chart = glucose_chart(self.x, self.units, "Glucose", top_mgdl, 230)
        low, high = self._state("low_mgdl"), self._state("high_mgdl")
        name, ahead_s = "Forecast of 30 minutes before (95% range)", RIBBON_STEPS * STEP_S
        chart.band(low.time_s + ahead_s, low.values, high.values, "blue", name, gap=READING_GAP_S)
        chart.line(readings.time_s, readings.values, "ink", "Glucose", gap=READING_GAP_S)
        chart.dots(sticks.time_s, sticks.values, "brown", "Finger stick")
        if notes := self.account.notes:
            times_s, words = zip(*notes, strict=True)
            chart.dots(times_s, 0.96 * chart.y.high, "olive", "Note", words)
        return chart

    def _guard(self) -> Chart | None:
        """A row each for changed boluses, changed basal and alerts."""
        account, rows = self.account, ["Alerts", "Basal", "Bolus"]
        groups: dict[tuple[int, Tone, bool, str], list[_Span]] = defaultdict(list)
        for each in account.carried_in + account.begun:
            if isinstance(each, Alert):
                tone, note = (
                    wording.alert_tone(each.reason.code),
                    wording.alert_name(each.reason.code),
                )
                span = each.start_s, each.end_s, note, key_of(each)
                groups[0, tone, False, _ALERT_NAMES[tone]].append(span)
                continue
            row, told = 1 + (each.part != "basal"), (wording.headline(each), key_of(each))
            for start_s, end_s, action in each.phases():
                tone, name = wording.ACTIONS[action][1], wording.action_name(action, each.acted)
                groups[row, tone, not each.acted, name].append((start_s, end_s, *told))
        if not groups:
            return None
        chart = Chart(self.x, Axis.names(rows, "The guard"), "Interventions and alerts", 72)
        # Lows are drawn last, and so lie on top.
        for (row, tone, pale, name), found in sorted(
            groups.items(), key=lambda g: (-g[0][0], g[0][1] == "red")
        ):
            starts_s, ends_s, notes, keys = zip(*found, strict=True)
            chart.spans(starts_s, ends_s, row, tone, name, notes, keys, pale=pale)
        return chart

    def _basal(self) -> Chart:
        account = self.account
        basal, asked = account.basal, account.asked_rates
        would = self._would_have_set()
        rates = Axis.fit(np.r_[basal.u_per_h, asked.values, would.values, 1.0], "Basal, U/h")
        chart = Chart(self.x, rates, "Basal insulin", 80)
        edges_s = np.r_[self.x.low, basal.time_s, self.x.high]
        # Time after the last thing recorded has not been missed: it may not have come yet.
        moments_s = account.moments_s()
        edges_s = edges_s.clip(
            moments_s.min(initial=self.x.high), moments_s.max(initial=self.x.low)
        )
        unknown = np.isnan(np.r_[np.nan, basal.u_per_h]) & (np.diff(edges_s) > 1)
        chart.shade(
            (edges_s[:-1][unknown], edges_s[1:][unknown]), EVERYWHERE, "grey", "Basal unknown"
        )
        kinds: tuple[tuple[bool, Tone, str], ...] = (
            (False, "violet", "Delivered"),
            (True, "lilac", "Assumed"),
        )
        for assumed, tone, name in kinds if len(basal.time_s) else ():
            shown = np.where(basal.assumed == assumed, basal.u_per_h, np.nan)[:-1]
            chart.steps(basal.time_s, shown, tone, name, filled=True)
        if asked:
            edges_s = np.union1d(asked.time_s, basal.time_s)
            wanted = asked.held_at(edges_s)
            differs = np.where(wanted != basal.at(edges_s)[0], wanted, np.nan)
            chart.steps(edges_s, differs[:-1], "ink", "Asked, where it differs", dashed=True)
        if would:
            chart.steps(would.time_s, would.values[:-1], "teal", "The guard would have set")
        return chart

    def _would_have_set(self) -> Series:
        rows = [
            (change.time_s, change.allowed, (each.end_s - change.time_s) / MINUTE_S)
            for each in (*self.account.carried_in, *self.account.interventions)
            if isinstance(each, Intervention) and each.part == "basal" and not each.acted
            for change in each.changes
        ]
        return temporary_rates(rows)

    def _boluses(self) -> Chart | None:
        if not (boluses := self.account.boluses):
            return None
        tops_u = [max(bolus.units, bolus.asked_u or 0) for bolus in boluses]
        chart = Chart(self.x, Axis.fit([1.25 * max(tops_u), 1], "Bolus, U"), "Boluses", 80)

        def stems(tone: Tone, name: str, rows: list[tuple[Bolus, float, float]]) -> None:
            rows = [row for row in rows if row[1] < row[2]]
            times_s, notes = (
                [b.time_s for b, _, _ in rows],
                [wording.bolus_words(b) for b, _, _ in rows],
            )
            chart.stems(times_s, [r[2] for r in rows], tone, name, [r[1] for r in rows], notes)

        stems("violet", "Delivered", [(b, 0, b.units) for b in boluses if not b.assumed])
        stems("lilac", "Assumed", [(b, 0, b.units) for b in boluses if b.assumed])
        stems("ink", "Asked, and not given", [(b, b.units, b.asked_u or 0) for b in boluses])
        would = [(b, b.would_u, b.units) for b in boluses if b.would_u is not None]
        stems("teal", "The guard would have withheld", would)
        labels = [
            wording.amount(bolus.units) + f" of {wording.amount(top_u)}" * (top_u > bolus.units)
            for bolus, top_u in zip(boluses, tops_u, strict=True)
        ]
        chart.text([bolus.time_s for bolus in boluses], tops_u, labels, "violet")
        return chart

    def _on_board(self) -> Chart | None:
        if not (iob := self._state("iob_u")):
            return None
        y = replace(
            Axis.fit(np.r_[iob.values, 1.0], "Insulin on board above the schedule, U"), decimals=1
        )
        chart = Chart(self.x, y, "Insulin on board", 60)
        chart.line(iob.time_s, iob.values, "violet", "Insulin on board", gap=_STATE_GAP_S)
        return chart

    def _carbs(self) -> Chart | None:
        if not (carbs := self.account.carbs):
            return None
        cob = self._state("cob_g")
        y = replace(Axis.fit(np.r_[1.3 * carbs.values, cob.values], "Carbs, g"), decimals=0)
        chart = Chart(self.x, y, "Carbs", 60)
        chart.line(cob.time_s, cob.values, "green", "Carbs on board", gap=_STATE_GAP_S)
        chart.stems(carbs.time_s, carbs.values, "green", "Eaten")
        chart.text(carbs.time_s, carbs.values, [f"{g:.0f}" for g in carbs.values.tolist()], "green")
        return chart

    def _trend(self) -> Chart | None:
        if not (trend := self._state("change_mgdl")):
            return None
        per_unit, decimals = glucose_scale(self.units)
        y = Axis.fit(np.r_[trend.values, -5, 5], f"Trend, {self.units} per 5 minutes")
        chart = Chart(self.x, replace(y, per_unit=per_unit, decimals=decimals + 1), "Trend", 60)
        chart.line(trend.time_s, trend.values, "grey", "Trend", gap=READING_GAP_S)
        return chart
