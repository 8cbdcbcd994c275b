"""An account's totals, worded once for every page and report."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo

import numpy as np

from doseguard.basics.units import HIGH_MGDL, HOUR_S, LOW_MGDL, URGENT_LOW_MGDL, glucose_text
from doseguard.wearer.words import span_text
from doseguard_host.account import Account, Totals
from doseguard_host.report.glucose import level
from doseguard_host.report.wording import ACTIONS, counted, listed, local
from doseguard_models.document import Figure, Figures, Number

_WORTH_TELLING_H = 0.25  # the last reading stands for a few minutes past the last rate


@dataclass(frozen=True, eq=False)
class Day:
    date: date
    start_s: float
    end_s: float
    account: Account

    @property
    def name(self) -> str:
        return day_name(self.date)


def day_name(day: date) -> str:
    return f"{day:%a} {day.day} {day:%b %Y}"


def midnight_s(day: date, zone: tzinfo, hour: int = 0) -> float:
    return datetime.combine(day, time(hour), zone).timestamp()


def days_of(account: Account, zone: tzinfo) -> Iterator[Day]:
    """Each day on which anything happened, by the zone's clock."""
    moments_s, index = account.moments_s(), 0
    while index < len(moments_s):
        day = local(moments_s[index], zone).date()
        span_s = midnight_s(day, zone), midnight_s(day + timedelta(1), zone)
        yield Day(day, *span_s, account.between(*span_s))
        index = max(index + 1, int(np.searchsorted(moments_s, span_s[1])))


def summary_tiles(totals: Totals, units: str) -> Figures:
    made, would = totals.made, totals.would
    return Figures(
        _glucose_tiles(totals, units),
        Figure("Insulin", insulin_text(totals), insulin_detail(totals)),
        _daily_tile(totals),
        Figure("Carbs", Number(totals.carbs_g or None, 0, "g"), "as entered"),
        (made or not would)
        and Figure("Interventions", made.total(), _by_action(made) or "made by the guard"),
        Figure("Would have intervened", would.total(), _by_action(would)) if would else None,
    )


def contents(account: Account) -> str:
    """As in "288 readings, 3 boluses and basal rates"."""
    counts = {"reading": account.readings, "bolus": account.given, "meal": account.carbs}
    parts = [counted(len(series), noun) for noun, series in counts.items() if series]
    parts += ["basal rates"] * bool(account.basal.hours().any()) + sorted(account.signals)
    return listed(parts) or "nothing"


def insulin_text(totals: Totals) -> str | None:
    if totals.basal_u is None and not totals.bolus_u:
        return None
    return f"{totals.insulin_u:,.1f} U"


def insulin_detail(totals: Totals) -> str:
    """As in "boluses 12.0 U, basal 20.5 U; 3.2 U assumed"."""
    basal = "unknown" if totals.basal_u is None else f"{totals.basal_u:,.1f} U"
    parts = [f"boluses {totals.bolus_u:,.1f} U, basal {basal}"]
    if assumed_u := round(totals.basal_assumed_u + totals.bolus_assumed_u, 1):
        parts.append(f"{assumed_u:,.1f} U assumed")
    if totals.basal_u is not None and basal_has_gaps(totals):
        parts.append(f"basal unknown for {span_text(totals.basal_unknown_h * HOUR_S)}")
    return "; ".join(parts)


def basal_has_gaps(totals: Totals) -> bool:
    return totals.basal_u is None or totals.basal_unknown_h > _WORTH_TELLING_H


def interventions_text(totals: Totals) -> str:
    made, would = totals.made.total(), totals.would.total()
    held_back = f" (the guard would have made {would:,}{' more' * bool(made)})"
    return counted(made, "intervention") + held_back * bool(would)


def _glucose_tiles(totals: Totals, units: str) -> list[Figure]:
    if (glucose := totals.glucose) is None:
        return [Figure("In range", None, "no readings")]
    target = f"{level(LOW_MGDL, units)} to {glucose_text(HIGH_MGDL, units)}"
    urgent = f"{glucose.below_54_percent:.1f}% below {level(URGENT_LOW_MGDL, units)}"
    return [
        Figure("In range", Number(glucose.in_range_percent, 1, "%"), target),
        Figure(
            f"Below {glucose_text(LOW_MGDL, units)}",
            Number(glucose.below_70_percent, 1, "%"),
            urgent,
        ),
        Figure(
            "Mean", Number.glucose(glucose.mean_mgdl, units), counted(totals.readings, "reading")
        ),
        Figure(
            "GMI", Number(glucose.gmi_percent, 1, "%"), f"variation (CV) {glucose.cv_percent:.1f}%"
        ),
    ]


def _daily_tile(totals: Totals) -> Figure:
    if totals.daily_insulin_u is None:
        return Figure("Daily insulin", None, "too little basal is known")
    return Figure("Daily insulin", Number(totals.daily_insulin_u, 1, "U"), "basal and boluses")


def _by_action(counts: Counter[str]) -> str:
    return ", ".join(f"{n:,} {ACTIONS[action][0].lower()}" for action, n in counts.most_common())
