"""Carbohydrate eaten and planned, and how much insulin it still justifies."""

from dataclasses import astuple, dataclass
from operator import attrgetter
from typing import Any

from doseguard.history.boluses import Bolus
from doseguard.history.curves import carbs_remaining
from doseguard.units import HOUR_S, MINUTE_S

EARLY_S = 45 * MINUTE_S  # how long before a meal its bolus may come
PLAN_GRACE_S = 30 * MINUTE_S  # how long a plan is believed past its time
LATE_S = 2 * HOUR_S  # after this a meal has shown itself in glucose, which is the better guide
MAX_PLANS = 32


@dataclass(slots=True)
class Meal:
    time_s: float
    g: float
    id: str | None


@dataclass(slots=True)
class Plan:
    time_s: float
    g: float
    id: str
    early_bolus: bool
    eaten: bool = False
    #: The decision that gave its bolus early, and how much of that a proposal has made up for.
    bolus_id: str | None = None
    deducted_u: float = 0.0


class Meals:
    def __init__(self, absorption_min: float) -> None:
        self._absorption_min = absorption_min
        self.eaten: list[Meal] = []
        self.plans: list[Plan] = []

    def eat(self, meal: Meal, time_stated: bool) -> None:
        for plan in self.plans:
            if plan.id == meal.id:
                plan.eaten = meal.g > 0
                plan.g = meal.g
        known = next((m for m in self.eaten if m.id == meal.id is not None or m == meal), None)
        if known is None:
            self.eaten.append(meal)
        else:  # a correction does not make an old meal new
            known.time_s = meal.time_s if time_stated or known.g == 0 else known.time_s
            known.g = meal.g
        self.eaten.sort(key=attrgetter("time_s"))

    def plan(self, plan: Plan) -> None:
        known = next((other for other in self.plans if other.id == plan.id), None)
        if known:
            known.time_s, known.g, known.early_bolus = plan.time_s, plan.g, plan.early_bolus
        else:
            plan.eaten = any(meal.id == plan.id for meal in self.eaten)
            self.plans.append(plan)
        self.plans = sorted(self.plans, key=attrgetter("time_s"))[:MAX_PLANS]

    def on_board_g(self, time_s: float) -> float:
        return sum(
            meal.g * carbs_remaining((time_s - meal.time_s) / MINUTE_S, self._absorption_min)
            for meal in self.eaten
            if meal.time_s <= time_s
        )

    def open_plans(self, now_s: float) -> list[Plan]:
        """The plans that the wearer has agreed to insulin for now, ahead of eating."""
        return [
            plan
            for plan in self.plans
            if plan.early_bolus
            and plan.time_s - EARLY_S <= now_s <= plan.time_s + PLAN_GRACE_S
            and not self.is_eaten(plan)
        ]

    def is_eaten(self, plan: Plan) -> bool:
        """Carbs entered near its time without its id may well be that meal, so they count too."""
        return plan.eaten or any(m.g and m.time_s >= plan.time_s - EARLY_S for m in self.eaten)

    def uncovered(
        self, boluses: list[Bolus], carb_ratio_g_per_u: float, now_s: float
    ) -> list[list[float]]:
        """[time, U] that each recent meal still justifies, once the boluses near it are paid."""
        meals: list[Meal | Plan] = [*self.eaten, *self.open_plans(now_s)]
        owed = [[meal.time_s, meal.g / carb_ratio_g_per_u] for meal in meals]
        if not any(now_s - time_s <= LATE_S for time_s, _ in owed):
            return []
        early_s = {plan.bolus_id: plan.time_s for plan in self.plans if plan.bolus_id}
        for bolus in boluses:
            left_u = bolus.units
            # A bolus given for a plan stays that meal's, however late the meal comes.
            reach_s = LATE_S if bolus.id in early_s else EARLY_S
            for debt in owed:
                if left_u > 0 and debt[0] - reach_s <= bolus.time_s <= debt[0] + LATE_S:
                    paid_u = min(left_u, debt[1])
                    debt[1] -= paid_u
                    left_u -= paid_u
        return [debt for debt in owed if now_s - debt[0] <= LATE_S and debt[1] > 0]

    def move(self, up_to_s: float, by_s: float) -> None:
        for meal in self.eaten:
            if meal.time_s <= up_to_s:
                meal.time_s += by_s
        self.eaten.sort(key=attrgetter("time_s"))

    def forget_before(self, time_s: float) -> None:
        self.eaten = [meal for meal in self.eaten if meal.time_s >= time_s]
        self.plans = [plan for plan in self.plans if plan.time_s >= time_s]

    def state(self) -> list[Any]:
        return [[astuple(meal) for meal in self.eaten], [astuple(plan) for plan in self.plans]]

    def restore(self, state: list[Any]) -> None:
        self.eaten = [Meal(*row) for row in state[0]]
        self.plans = [Plan(*row) for row in state[1]]
