"""The account of one person's glucose, insulin and meals."""

from datetime import datetime
from typing import Any

import numpy as np

from doseguard import events
from doseguard.events import Event
from doseguard.history.insulin import Insulin
from doseguard.history.meals import Meal, Meals, Plan
from doseguard.history.readings import GAP_S, Readings
from doseguard.history.sensor import SLOWEST_INTERVAL_S, STALE_S, Sensor, assess
from doseguard.history.timeline import Jump, Timeline
from doseguard.history.view import EDGES_S, VIEW_STEPS, View, glucose_on_grid
from doseguard.profile import Profile
from doseguard.units import DAY_S, HOUR_S, MINUTE_S, STEP_S

# A device's clock may run a little ahead of the sender's. Such a time counts as now.
AHEAD_S = 60.0
CLOCKS_AGREE_S = 5 * MINUTE_S
LONG_SILENCE_S = 3 * HOUR_S
KEEP_READINGS_S = VIEW_STEPS * STEP_S + GAP_S
KEEP_RATES_S = 8 * HOUR_S  # the longest insulin duration
KEEP_DOSES_S = DAY_S  # longer, so that a late correction still finds its id


class History:
    def __init__(self, profile: Profile) -> None:
        self._therapy = profile.therapy
        self.timeline = Timeline(profile.timezone)
        self.readings = Readings()
        self.insulin = Insulin(self.timeline, profile.therapy)
        self.meals = Meals(profile.therapy.carb_absorption_min)
        self._tidied_s = 0.0

    def observe(self, event: Event) -> None:
        """Take an event as it stands, and a command as sent. For use without a guard."""
        self.advance(event.t)
        self.take(event)
        if isinstance(event, events.Command):
            self.insulin.sent(event.id, event.basal_u_per_h, event.minutes, event.bolus_u or 0.0)

    def advance(self, t: datetime) -> Jump | None:
        timeline = self.timeline
        jump = timeline.advance(t)
        if jump:
            self.readings.age_by(STEP_S)  # some time did pass, and the next reading is a new one
            self._undo_false_silence(-jump.by_s)
        if abs(timeline.now_s - self._tidied_s) >= HOUR_S:
            self._tidy()
        return jump

    def take(self, event: Event) -> bool:
        """Add what an event reports. False if it lies in the future, and is set aside."""
        now_s = self.timeline.now_s
        time_s = self.timeline.place(event.t, getattr(event, "at", None))
        if isinstance(event, events.MealPlan):
            self.meals.plan(Plan(time_s, event.g, event.id, event.early_bolus))
            return True
        if time_s > now_s + AHEAD_S:
            return False
        time_s = max(min(time_s, now_s), now_s - 365 * DAY_S)
        match event:
            case events.Glucose():
                self.readings.add(time_s, event.mgdl, event.status)
            case events.Carbs():
                self.meals.eat(Meal(time_s, event.g, event.id), event.at is not None)
            case events.Delivered():
                self._settle_time(event, time_s)
                self.insulin.report(event, time_s)
            case events.PumpState():
                self.insulin.pump_state(event.suspended, time_s)
            case events.Restart():
                self._restart()
        return True

    def sensor(self) -> Sensor:
        return assess(self.readings, self.timeline.now_s, self.expected_fall_mgdl)

    def settings(self) -> tuple[float, float, float]:
        """The scheduled basal, sensitivity and carb ratio now."""
        therapy, timeline = self._therapy, self.timeline
        return (
            timeline.setting(therapy.basal_u_per_h, timeline.now_s),
            timeline.setting(therapy.isf_mgdl_per_u, timeline.now_s),
            timeline.setting(therapy.carb_ratio_g_per_u, timeline.now_s),
        )

    def expected_fall_mgdl(self, since_s: float) -> float:
        """What the settings say that insulin, less carbs, has done to glucose since then."""
        now_s = self.timeline.now_s
        _, isf_mgdl_per_u, carb_ratio_g_per_u = self.settings()
        bolus_u, basal_u = self.insulin.totals_u(np.array([since_s, now_s]))
        given_u = float(bolus_u[1] - bolus_u[0] + basal_u[1] - basal_u[0])
        acted_u = self.insulin.on_board_u(since_s) + given_u - self.insulin.on_board_u(now_s)
        eaten_g = sum(meal.g for meal in self.meals.eaten if meal.time_s > since_s)
        absorbed_g = self.meals.on_board_g(since_s) + eaten_g - self.meals.on_board_g(now_s)
        return isf_mgdl_per_u * (acted_u - absorbed_g / carb_ratio_g_per_u)

    def explained_u(self) -> float:
        """The insulin that announced carbs still justify. Each gram does so once."""
        now_s = self.timeline.now_s
        owed = self.meals.uncovered(self.insulin.boluses.all, self.settings()[2], now_s)
        if not owed:
            return 0.0
        as_basal_u = self.insulin.excess_basal_u(min(time_s for time_s, _ in owed))
        return max(sum(units for _, units in owed) - as_basal_u, 0.0)

    def view(self) -> View | None:
        """None until there is a trusted reading."""
        newest = self.readings.newest_trusted()
        if newest is None:
            return None
        edges_s = newest.time_s + EDGES_S
        trusted = [r for r in self.readings.since(edges_s[1] - GAP_S) if not r.doubt]
        glucose_mgdl = glucose_on_grid(trusted, edges_s[1:])
        edges_s[-1] = self.timeline.now_s
        bolus_u, basal_u = self.insulin.totals_u(edges_s)
        carbs_g = np.zeros(VIEW_STEPS)
        for meal in self.meals.eaten:
            steps_ago = int(max(newest.time_s - meal.time_s, 0.0) // STEP_S)
            if steps_ago < VIEW_STEPS:
                carbs_g[-1 - steps_ago] += meal.g
        basal_u_per_h, isf_mgdl_per_u, carb_ratio_g_per_u = self.settings()
        return View(
            time_s=newest.time_s,
            minute_of_day=self.timeline.minute_of_day(newest.time_s),
            glucose_mgdl=glucose_mgdl,
            bolus_u=bolus_u[1:] - bolus_u[:-1],
            net_basal_u=basal_u[1:] - basal_u[:-1],
            carbs_g=carbs_g,
            isf_mgdl_per_u=isf_mgdl_per_u,
            carb_ratio_g_per_u=carb_ratio_g_per_u,
            basal_u_per_h=basal_u_per_h,
            curve=self.insulin.curve,
        )

    def _undo_false_silence(self, back_s: float) -> None:
        """A clock that was set hours ahead, and is now put back, never was silent."""
        if self.timeline.doubts:
            start_s, end_s = self.timeline.doubts[-1]
            silence_s = end_s - start_s
            if silence_s > LONG_SILENCE_S and -CLOCKS_AGREE_S <= silence_s - back_s <= HOUR_S:
                self._move_doses(start_s, min(back_s, silence_s))
                self.timeline.doubts[-1] = [end_s, end_s]

    def _restart(self) -> None:
        """Nobody knows how long the guard was down, so no reading from before it is fresh."""
        self.timeline.doubt_now()
        if newest := self.readings.newest_trusted():
            age_s = self.timeline.now_s - newest.time_s
            self.readings.age_by(max(max(STALE_S, SLOWEST_INTERVAL_S + STEP_S) - age_s, 0.0))

    def _settle_time(self, word: events.Delivered, time_s: float) -> None:
        """The pump's time for a bolus from before a silence says how long that really was."""
        doubts = self.timeline.doubts
        known = self.insulin.boluses.find(word.id, word.pump_id) if word.at and doubts else None
        since = [doubt for doubt in doubts if known and known.time_s <= doubt[0]]
        if known and since:
            error_s = min(time_s - known.time_s, self.timeline.now_s - since[0][0])
            if abs(error_s) > CLOCKS_AGREE_S:
                self._move_doses(since[0][0], error_s)
            self.timeline.doubts = [doubt for doubt in doubts if doubt not in since]

    def _move_doses(self, up_to_s: float, by_s: float) -> None:
        for part in (self.insulin.boluses, self.insulin.rates, self.meals):
            part.move(up_to_s, by_s)

    def _tidy(self) -> None:
        timeline = self.timeline
        self._tidied_s = timeline.now_s
        sure_s = timeline.doubts[0][0] if timeline.doubts else timeline.now_s
        self.readings.forget_before(timeline.now_s - KEEP_READINGS_S)
        self.insulin.rates.forget_before(sure_s - KEEP_RATES_S)
        self.insulin.boluses.forget_before(sure_s - KEEP_DOSES_S)
        self.meals.forget_before(sure_s - KEEP_DOSES_S)

    def state(self) -> dict[str, Any]:
        parts = {name: getattr(self, name).state() for name in _PARTS}
        return parts | {"tidied_s": self._tidied_s}

    def restore(self, state: dict[str, Any]) -> None:
        for name in _PARTS:
            getattr(self, name).restore(state[name])
        self._tidied_s = state["tidied_s"]


_PARTS = ("timeline", "readings", "insulin", "meals")
