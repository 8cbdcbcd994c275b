"""The guard's eyes: it takes in events, and says how things stand."""

from contextlib import suppress
from dataclasses import asdict
from typing import Any

from doseguard import events
from doseguard.alerts.conditions import NO_BOLUS, NO_EXTRA, Conditions
from doseguard.alerts.foreseen import URGENCY_OF_SEVERITY
from doseguard.decision import Reason
from doseguard.dosing.deviation import Effects, effects
from doseguard.dosing.dose import OWN_RATE_MIN, Dose
from doseguard.dosing.eventual import eventual_glucose
from doseguard.dosing.hazards import Hazards
from doseguard.dosing.situation import Situation
from doseguard.errors import InputError
from doseguard.events import Event
from doseguard.forecast import Bundle, Forecaster, ModelUnusable, Outlook
from doseguard.guard.learned import Learned
from doseguard.history import History
from doseguard.history.sensor import Sensor
from doseguard.history.view import View
from doseguard.monitors import Pack, PolicyMonitor, Violation
from doseguard.profile import Profile
from doseguard.units import HOUR_S, MINUTE_S, STEP_S

BRIEF_S = 30 * MINUTE_S  # how long an alert about a single event stays on
VITAL_FRESH_S = 15 * MINUTE_S
MAX_VITALS = 64
ASKED_FOR_H = 2.0


class Watch:
    def __init__(self, profile: Profile, bundle: Bundle | None, pack: Pack, seed: int) -> None:
        self.profile = profile
        self.history = History(profile)
        self.conditions = Conditions()
        self.monitor = PolicyMonitor(pack, profile.policy.parameters)
        self.learned = Learned(profile, pack)
        self._forecaster = Forecaster(bundle, profile.model.alert_sensitivity) if bundle else None
        self._seed = seed
        self._vitals: dict[str, list[float]] = {}  # time and value
        self._latched: list[tuple[Violation, float]] = []
        self._exercise = [0.0, 0.0]  # until when, and the target
        self._learned_s = 0.0
        self._seen: tuple[View, Effects] | None = None
        self._outlook: tuple[tuple[Any, ...], Outlook | None] | None = None

    def observe(self, event: Event) -> None:
        jump = self.history.advance(event.t)
        now_s = self.history.timeline.now_s
        self._seen = None
        self.conditions.expire(now_s)
        self._latched = [each for each in self._latched if each[1] > now_s]
        if jump:
            minutes = round(jump.by_s / MINUTE_S, 1)
            text = (
                f"The clock jumped by {minutes:+g} min. Insulin on board is kept. Check the time."
            )
            self.note(Reason("clock_jump", text, {"minutes": minutes}))
        if not self.history.take(event):
            text = "An event dated in the future was set aside. Check that device's clock."
            self.note(Reason("future_event", text))
            return
        match event:
            case events.Glucose():
                self._learn()
            case events.Vital():
                self._take_vital(event)
            case events.Fault():
                self._take_fault(event)
            case events.Acknowledge():
                self.learned.acknowledge(event.alert)
            case events.Exercise():
                self._exercise = [now_s + min(event.minutes, 720) * MINUTE_S, event.target_mgdl]

    def note(self, reason: Reason) -> None:
        self.conditions.start(reason, "notice", self.history.timeline.now_s + BRIEF_S)

    def hazards(self, situation: Situation, asked_u_per_h: float) -> Hazards:
        outlook = None if situation.sensor.stale else self._forecast()
        latched = [violation for violation, _ in self._latched]
        signals = self._signals(situation, asked_u_per_h)
        return Hazards(situation, self.monitor, signals, outlook, latched)

    def model_failed(self, error: Exception) -> None:
        """Drop this moment's forecast. Rules and limits go on without it."""
        code = error.code if isinstance(error, ModelUnusable) else "model_failed"
        text = f"There is no forecast: {error}. Rules and limits still apply."
        self.conditions.start(
            Reason("model_unusable", text, {"cause": code}),
            "notice" if code == "model_out_of_domain" else "warning",
            self.history.timeline.now_s + BRIEF_S,
        )
        self._outlook = (self._view_key(), None)

    def _view(self) -> tuple[View, Effects]:
        if self._seen is None:
            view = self.history.view()
            assert view is not None
            self._seen = view, effects(view, self.profile.therapy.carb_absorption_min)
        return self._seen

    def _view_key(self) -> tuple[Any, ...]:
        view, _ = self._view()
        series = (view.glucose_mgdl, view.bolus_u, view.net_basal_u.round(9) + 0.0, view.carbs_g)
        return (self.history.timeline.now_s, view.time_s, *(each.tobytes() for each in series))

    def _forecast(self) -> Outlook | None:
        """A reading and the command that answers it usually share one forecast."""
        key = self._view_key()
        if self._outlook is None or self._outlook[0] != key:
            view, _ = self._view()
            try:
                if self._forecaster is None:
                    raise ModelUnusable("model_missing", "no model is loaded")
                self._outlook = key, self._forecaster.predict(view, self._seed + int(view.time_s))
                self.conditions.end("model_unusable")
            except Exception as error:  # whatever the model does, the guard must answer
                self.model_failed(error)
        return self._outlook[1] if self._outlook else None

    def _learn(self) -> None:
        newest = self.history.readings.newest_trusted()
        if newest is None or newest.time_s <= self._learned_s:
            return
        self._learned_s = newest.time_s
        if self._forecaster:
            try:
                self._forecaster.observe(newest.time_s, newest.mgdl)
            except Exception as error:
                self.model_failed(error)
        self.learned.observe(*self._view())
        self._offer("glucose", newest.mgdl, newest.time_s)

    def _take_vital(self, vital: events.Vital) -> None:
        signal = vital.signal.lower()
        time_s = min(self.history.timeline.place(vital.t, vital.at), self.history.timeline.now_s)
        known = self._vitals.get(signal)
        if signal == "glucose" or (known and known[0] > time_s):
            return
        if known is None and len(self._vitals) >= MAX_VITALS:
            del self._vitals[min(self._vitals, key=lambda name: (self._vitals[name][0], name))]
        self._vitals[signal] = [time_s, vital.value]
        self._offer(signal, vital.value, time_s)

    def _offer(self, signal: str, value: float, time_s: float) -> None:
        until_s = self.history.timeline.now_s + BRIEF_S
        for violation in self.monitor.observe(time_s, signal, value):
            reason = Reason(violation.code, violation.message, {"policy": violation.name})
            self.conditions.start(reason, URGENCY_OF_SEVERITY[violation.severity], until_s)
            if violation.response != "alert":
                others = [each for each in self._latched if each[0].name != violation.name]
                self._latched = [*others, (violation, until_s)]

    def _take_fault(self, fault: events.Fault) -> None:
        if not fault.active:
            self.conditions.end(fault.code)
            return
        # Whatever insulin went unrecorded has acted by the end of its duration.
        duration_s = self.profile.therapy.insulin_duration_min * MINUTE_S
        until_s = self.history.timeline.now_s + duration_s if fault.code in NO_EXTRA else None
        text = fault.text or f"A device reports {fault.code}."
        self.conditions.start(Reason(fault.code, text), "warning", until_s)

    def situation(
        self, sensor: Sensor, low_feared: bool, owed_u: float, no_bolus: tuple[Reason, ...]
    ) -> Situation:
        history, profile = self.history, self.profile
        now_s = history.timeline.now_s
        scheduled_u_per_h, isf_mgdl_per_u, carb_ratio_g_per_u = history.settings()
        ahead = history.timeline.spans(
            profile.therapy.basal_u_per_h, now_s, now_s + OWN_RATE_MIN * MINUTE_S
        )
        order = history.insulin.rates.running()
        running = order and Dose(order.u_per_h, (order.end_s - now_s) / MINUTE_S)
        iob_u = history.insulin.on_board_u(now_s)
        caution = self.learned.sensitivity
        eventual = None
        if not sensor.stale:
            planned_g = sum(plan.g for plan in history.meals.open_plans(now_s))
            cob_g = history.meals.on_board_g(now_s)
            eventual = eventual_glucose(*self._view(), iob_u, cob_g, planned_g, caution)
        given_s = (bolus.time_s for bolus in reversed(history.insulin.boluses.all) if bolus.units)
        explained_u = history.explained_u()
        exercising = now_s < self._exercise[0]
        return Situation(
            profile=profile,
            now_s=now_s,
            sensor=sensor,
            scheduled_u_per_h=scheduled_u_per_h,
            least_scheduled_u_per_h=min(rate for _, _, rate in ahead),
            running=running or Dose(scheduled_u_per_h, 0.0),
            isf_mgdl_per_u=isf_mgdl_per_u,
            carb_ratio_g_per_u=carb_ratio_g_per_u,
            target_mgdl=max(profile.therapy.target_mgdl, self._exercise[1] * exercising),
            iob_u=iob_u,
            explained_u=explained_u,
            owed_u=min(owed_u, explained_u),
            minutes_since_bolus=(now_s - next(given_s, now_s - HOUR_S)) / MINUTE_S,
            eventual=eventual,
            sensitivity=caution,
            low_feared=low_feared,
            no_extra=self.conditions.among(NO_EXTRA) + self.learned.no_extra(),
            no_bolus=no_bolus + self.conditions.among(NO_BOLUS),
        )

    def _signals(self, situation: Situation, asked_u_per_h: float) -> dict[str, float]:
        history, now_s = self.history, situation.now_s
        signals = {
            k: v for k, (time_s, v) in self._vitals.items() if now_s - time_s < VITAL_FRESH_S
        }
        cob_g, earlier_g = (history.meals.on_board_g(now_s - ago_s) for ago_s in (0, STEP_S))
        iob_u = _unexplained_u(situation.iob_u, cob_g, situation)
        earlier_u = _unexplained_u(history.insulin.on_board_u(now_s - STEP_S), earlier_g, situation)
        asked_u = (asked_u_per_h - situation.scheduled_u_per_h) * ASKED_FOR_H
        measured = {
            "glucose": situation.sensor.glucose_mgdl,
            "glucose_change": situation.sensor.change_mgdl,
            "eventual_glucose": None,  # a vital must not pass for any of the guard's own signals
            "iob": iob_u,
            "iob_change": iob_u - earlier_u,
            "cob": cob_g,
            "isf": situation.isf_mgdl_per_u,
            "target": situation.target_mgdl,
            "time_of_day": history.timeline.minute_of_day(now_s) / 60,
            "exercising": 1.0 if now_s < self._exercise[0] else -1.0,
            "scheduled_rate": situation.scheduled_u_per_h,
            "asked_rate": asked_u_per_h,
            "asked_glucose": situation.eventual.under(asked_u) if situation.eventual else None,
        }
        return {name: value for name, value in (signals | measured).items() if value is not None}

    def state(self) -> dict[str, Any]:
        latched = [[asdict(v) | {"reads": sorted(v.reads)}, end_s] for v, end_s in self._latched]
        return {
            "history": self.history.state(),
            "conditions": self.conditions.state(),
            "monitor": self.monitor.state(),
            "learned": self.learned.state(),
            "forecaster": self._forecaster and self._forecaster.state(),
            "vitals": dict(self._vitals),
            "latched": latched,
            "exercise": self._exercise,
            "learned_s": self._learned_s,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.history.restore(state["history"])
        self.conditions.restore(state["conditions"])
        self.learned.restore(state["learned"])
        # These two can learn again, and must not keep the guard from starting.
        with suppress(InputError):
            self.monitor.restore(state["monitor"])
        if self._forecaster and state["forecaster"]:
            with suppress(InputError):
                self._forecaster.restore(state["forecaster"])
        self._vitals = dict(state["vitals"])
        self._latched = [
            (Violation(**stored | {"reads": frozenset(stored["reads"])}), end_s)
            for stored, end_s in state["latched"]
        ]
        self._exercise, self._learned_s = state["exercise"], state["learned_s"]
        self._seen = self._outlook = None


def _unexplained_u(iob_u: float, cob_g: float, situation: Situation) -> float:
    """The context rules were made for days without meals."""
    return iob_u - min(max(iob_u, 0.0), cob_g / situation.carb_ratio_g_per_u)
