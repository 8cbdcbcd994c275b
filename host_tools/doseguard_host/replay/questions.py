"""The three questions that a replay's report opens with."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from statistics import median
from typing import Any

import numpy as np

from doseguard.basics.units import DAY_S, HOUR_S, LOW_MGDL, MINUTE_S, URGENT_LOW_MGDL, glucose_text
from doseguard.ledger.readings import FLOOR_MGDL
from doseguard.recording.clock import utc
from doseguard.recording.series import Floats
from doseguard.wearer.words import span_text
from doseguard_host.replay import lows
from doseguard_host.replay.cost import ARMS
from doseguard_host.replay.result import Replay
from doseguard_host.report.glucose import EVERYWHERE, TIME_OF_DAY, level
from doseguard_host.report.timeline_view import link_to
from doseguard_host.report.wording import counted, listed
from doseguard_host.trials.realdays.report import LIMITS
from doseguard_models.document import (
    Axis,
    Block,
    Chart,
    Column,
    Figure,
    Figures,
    Note,
    Number,
    Section,
    Table,
)
from doseguard_models.document.values import glucose_scale

Row = dict[str, Any]

_BRIEF = 3
_IN_TIME_MIN = 15  # about what carbs need to act
_SOME_U = 0.05
_MOMENTS = {
    "any_moment": "Any moment",
    "warning": "A warning of a low",
    "lowered_basal": "The guard lowers or stops the basal",
    "any_bolus": "Any bolus",
    "reduced_bolus": "A bolus that the guard cuts",
}
_COSTS = {
    "below_70_percent": ("Time below {low}", Number(None, 1, "%")),
    "below_54_percent": ("Time below {urgent}", Number(None, 1, "%")),
    "above_180_percent": ("Time above {high}", Number(None, 1, "%")),
    "suspensions_per_day": ("Stops of the basal, a day", Number(None, 1)),
    "suspended_min_per_day": ("Basal stopped, a day", Number(None, 0, "min")),
    "cut_percent": ("Your boluses that are cut", Number(None, 0, "%")),
    "warnings_per_day": ("Warnings a day, beyond a sensor's own", Number(None, 1)),
}
_ARMS = dict(zip(ARMS, ("As it was", "With the guard", "A plain suspend"), strict=True))


def when_was_i_low(replay: Replay) -> Section:
    found, units = replay.lows, replay.profile.units
    title, rows = "When was I low, and what came before?", found.rows
    low, urgent = (glucose_text(mgdl, units) for mgdl in (LOW_MGDL, URGENT_LOW_MGDL))
    if not rows:
        return Section(title, f"Glucose was never below {low} for 15 minutes or more.")
    deep, figures = sum(row["lowest_mgdl"] < URGENT_LOW_MGDL for row in rows), replay.consensus
    recurring = listed([f"from {group.name}" for group in found.groups])
    others = [place for place, row in enumerate(rows) if not row["recurs"]]
    pattern = "They gather at no time of day."
    if recurring:
        pattern = f"{len(rows) - len(others) if others else 'All'} of them recur {recurring}."
    return Section(
        title,
        f"You had {counted(len(rows), 'low')} of 15 minutes or more below {low}. "
        + (
            f"Half lasted {span_text(MINUTE_S * median(row['minutes'] for row in rows))} or more, "
            f"{deep or 'none'} went below {urgent}, and {figures['night_lows'] or 'none'} began "
            "between midnight and 06:00. " + pattern
        )
        * (len(rows) >= lows.RECURRING_DAYS),
        _by_time_of_day(replay),
        _what_came_before(replay),
        (
            _listed(
                replay,
                f"From {group.name}: {len(group.members)} lows on {group.days} days, where an even "
                f"spread would put {len(rows) * lows.GROUP_H / 24:.1f}",
                group.members,
            )
            for group in found.groups
        ),
        others and _listed(replay, "At other times" if recurring else "Each low", others),
        Note(
            f"Boluses, meals and basal are those of the {lows.BEFORE_H} hours before a low. Of "
            "several, the largest is given with its time. The usual basal is your mean for those "
            "hours of the day." + " Exercise is given by its end." * _logged(replay)["exercise"]
        ),
    )


def _by_time_of_day(replay: Replay) -> Chart:
    (start_s, _, lowest_mgdl), units = replay.lows.events, replay.profile.units
    ticks = [(mgdl, level(mgdl, units)) for mgdl in (40, URGENT_LOW_MGDL, LOW_MGDL)]
    bottom_mgdl = min(35.0, float(lowest_mgdl.min()) - 4)
    y = Axis(bottom_mgdl, 74, ticks, f"Lowest reading, {units}", *glucose_scale(units))
    x = replace(TIME_OF_DAY, title="The time of day at which it began")
    chart = Chart(x, y, "Each low by its time of day and its depth", 150)
    hours = np.array([g.hour + day for g in replay.lows.groups for day in (-24, 0)]) * HOUR_S
    if len(hours := hours[hours > -lows.GROUP_H * HOUR_S]):
        chart.shade((hours, hours + lows.GROUP_H * HOUR_S), EVERYWHERE, "amber", "Lows recur")
    days = [f"{utc(local_s):%a %d %b}" for local_s in replay.clock.local_s(start_s)]
    chart.dots(replay.clock.local_s(start_s) % DAY_S, lowest_mgdl, "red", "A low", days)
    return chart


def _logged(replay: Replay) -> dict[str, bool]:
    whole = replay.whole
    return {
        "boluses": bool(whole.given),
        "meals": bool(whole.carbs),
        "basal": bool(whole.basal.hours().any()),
        "exercise": bool(replay.lows.exercised_until or "hr" in whole.signals),
    }


def _what_came_before(replay: Replay) -> Iterator[Block]:
    def signs(before: dict[str, Floats]) -> list[tuple[str, str, Any]]:
        bolus, meal = before["bolus_u"] > 0, before["carbs_g"] > 0
        raised = before["basal_u_per_h"] > lows.RAISED_BASAL * before["usual_basal_u_per_h"]
        return [
            ("boluses", "A bolus", bolus),
            ("meals", "A meal", meal),
            ("meals", "A bolus, and no meal entered", bolus & ~meal),
            ("basal", "Basal a fifth or more above your usual", raised),
            ("exercise", f"Exercise, within {lows.EXERCISE_H} hours", before["exercise_min"] >= 0),
        ]

    found, logged = replay.lows, _logged(replay)
    pairs = zip(signs(found.before(found.events[0])), signs(found.at_any_moment), strict=True)
    rows = [
        (name, int(at_lows.sum()), 100 * at_lows.mean(), 100 * always.mean())
        for (needs, name, at_lows), (_, _, always) in pairs
        if logged[needs] and (at_lows.any() or always.mean() >= 0.01)
    ]
    shares = Column("Of all lows", 0, "%"), Column("Of all moments", 0, "%")
    if rows:
        yield Table("", [f"In the {lows.BEFORE_H} hours before", "Lows", *shares], rows)
        yield Note("Something stands out only where it precedes lows more often than any moment.")
    if missing := [name for name, is_logged in logged.items() if not is_logged]:
        pump = " To say what the guard would withhold, a pump is assumed." * ("basal" in missing)
        yield Note(f"No {listed(missing, 'or')} could be read from the data.{pump}")


def _listed(replay: Replay, title: str, places: list[int]) -> Table:
    found, logged = replay.lows, _logged(replay)
    rows = []
    for place in places:
        row, (start_s, end_s, _) = found.rows[place], found.events[:, place]
        began = datetime.fromisoformat(row["start"])
        when = f"{began:%a} {began.day} {began:%b %H:%M}"
        rows.append(
            {
                "Began": link_to(when, start_s - lows.BEFORE_H * HOUR_S, end_s + 2 * HOUR_S),
                "Lowest": _depth(row["lowest_mgdl"], replay.profile.units),
                "Lasted": span_text(end_s - start_s),
                "Boluses": _amount(
                    Number(row["bolus_u"], 1, "U"), row["largest_bolus_u"], row["largest_bolus_min"]
                ),
                "Meals": _amount(
                    Number(row["carbs_g"], 0, "g"), row["largest_meal_g"], row["largest_meal_min"]
                ),
                "Basal": _basal(row),
                "Exercise": _ago(row["exercise_min"]),
                "Warning": _warning(row["warned_min"]),
                "Withheld": _withheld(row),
            }
        )
    names = {name: name for name in rows[0] if logged.get(name.lower(), True)}
    if replay.is_hypothetical:
        names |= {"Warning": "Would have warned", "Withheld": "Would have withheld"}
    return Table(title, [Column(heading, key=key) for key, heading in names.items()], rows, _BRIEF)


def _depth(mgdl: float, units: str) -> Number | str:
    """A sensor that shows only Low is recorded as its floor."""
    return (
        f"<{glucose_text(mgdl + 1, units)}" if mgdl == FLOOR_MGDL else Number.glucose(mgdl, units)
    )


def _ago(minutes: float | None) -> str | None:
    if minutes is None:
        return None
    return f"{span_text(minutes * MINUTE_S)} before" if minutes >= 1 else "at the time"


def _amount(total: Number, largest: float, largest_min: float | None) -> str | None:
    if largest_min is None:
        return None
    part = total.of(largest)
    return f"{total}{'' if str(part) == str(total) else f' in all; {part}'}, {_ago(largest_min)}"


def _basal(row: Row) -> str | None:
    rate, usual = row["basal_u_per_h"], row["usual_basal_u_per_h"]
    if rate is None:
        return None
    is_unusual = usual is not None and abs(rate - usual) > 0.1 * usual
    return f"{rate:.2f} U/h" + (f" (usual {usual:.2f})" if is_unusual else "")


def _warning(minutes: float | None) -> str:
    if minutes is None:
        return "no"
    return f"{minutes:.0f} min ahead" if minutes < lows.LONGEST_LEAD_MIN else "1 h or more ahead"


def _withheld(row: Row) -> str:
    parts = [f"{row['withheld_bolus_u']:.1f} U of bolus"] * (row["withheld_bolus_u"] >= _SOME_U)
    if row["withheld_basal_u"] >= _SOME_U:
        parts.append(f"{row['withheld_basal_u']:.1f} U of basal")
    elif row["lowered_basal_min"] >= 1 and row["basal_u_per_h"] is None:
        parts.append(f"basal for {span_text(row['lowered_basal_min'] * MINUTE_S)}")
    return ", ".join(parts) or "nothing"


def would_it_have_helped(replay: Replay, false_alerts_per_day: float) -> Section:
    found, would = replay.lows, replay.is_hypothetical
    leads_min = [row["warned_min"] for row in found.rows if row["warned_min"]]
    in_time, count = sum(lead >= _IN_TIME_MIN for lead in leads_min), len(found.rows)
    at_lows, always = (
        before["withheld_bolus_u"] + before["withheld_basal_u"]
        for before in (found.before(found.events[0]), found.at_any_moment)
    )
    doses = _logged(replay)["boluses"] or _logged(replay)["basal"]
    followed = (
        (_MOMENTS[name], each["times"], each["lows"], 100 * each["lows"] / each["times"])
        for name, each in found.followed.items()
        if each["times"]
    )
    return Section(
        "Would the guard have helped?" if would else "Did the guard help?",
        Figures(
            count
            and Figure(
                "Lows with a warning before",
                f"{len(leads_min)} of {count}",
                leads_min and f"{in_time} of them {_IN_TIME_MIN} min or more ahead",
            ),
            leads_min and Figure("Time to act", Number(median(leads_min), 0, "min"), "the median"),
            Figure(
                "Needless warnings",
                Number(false_alerts_per_day),
                "a day, with no low in the next hour",
            ),
            count
            and doses
            and Figure(
                f"Withheld in the {lows.BEFORE_H} hours before a low",
                Number(float(at_lows.mean()), 1, "U"),
                f"on average; {always.mean():.1f} U before any moment",
            ),
        ),
        count
        and Table(
            f"How often a low began in the next {lows.FOLLOWS_H} hours",
            ["After", "Times", "A low followed", Column("Share", 0, "%")],
            followed,
        ),
        Note(
            "Every dose went in as recorded, whatever the guard made of it. So this shows whether "
            "it picks the right moments, and not which lows it would have prevented."
            if would
            else "The guard acted, so a low that did not follow may be one that it prevented, or "
            "one that was never coming. A journal cannot tell the two apart."
        ),
        count
        and Note("Moments that were low already, or have few readings after them, are left out."),
    )


def what_would_it_cost(replay: Replay, boluses: dict[str, Any]) -> Section:
    if not replay.is_hypothetical:
        return Section("What did it cost me?", _burden(replay, boluses))
    title, cost, units = "What would it cost me?", replay.cost, replay.profile.units
    if "arms" not in cost:
        why = cost.get(
            "why_not",
            "it needs --report, and is not run with other policies, models or journal settings",
        )
        return Section(
            title,
            _burden(replay, boluses),
            Note(
                f"These overstate, as what was withheld did not raise later readings. The "
                f"real-day trial allows for that, but {why}."
            ),
        )
    arms = [cost["arms"][name] for name in _ARMS]
    levels = {"low": LOW_MGDL, "urgent": URGENT_LOW_MGDL, "high": 180}
    words = {name: glucose_text(mgdl, units) for name, mgdl in levels.items()}
    rows = [
        [name.format(**words), *(like.of(arm[key]) for arm in arms)]
        for key, (name, like) in _COSTS.items()
    ]
    rows.insert(3, ["Mean glucose", *(Number.glucose(arm["mean_mgdl"], units) for arm in arms)])
    fewer_s, more_s = (
        arms[1][f"{k}_points"] / 100 * DAY_S for k in ("lows_removed", "highs_added")
    )
    return Section(
        title,
        f"In a rough model of your days from {cost['first'][:10]} to {cost['last'][:10]}, the "
        f"guard takes {span_text(max(fewer_s, 0))} a day off the time below {words['low']}, and "
        f"adds {span_text(max(more_s, 0))} a day above {words['high']}.",
        Table("", ["", *_ARMS.values()], rows),
        not cost["has_basal"]
        and Note(
            "The data has no basal rates, so a pump on a flat schedule is assumed. A long-acting "
            "injection cannot be withheld, and with one these figures do not apply.",
            warning=True,
        ),
        Note(
            "This is the real-day trial: your doses are played again, and what is withheld raises "
            "the later readings. It takes a gap in the readings for a silent sensor and, with no "
            "profile, estimates the settings from these days. A plain suspend stops the basal when "
            f"the trend heads for a low, as many pumps do. {LIMITS}"
        ),
    )


def _burden(replay: Replay, boluses: dict[str, Any]) -> Figures:
    account, would = replay.account, replay.is_hypothetical
    days = max(account.totals().sensor_h / 24, 1.0)
    stops_s = [
        phase.end_s - phase.start_s
        for each in account.interventions
        for phase in each.phases()
        if phase.action == "suspend" and each.acted != would
    ]
    seen = boluses["seen"] - boluses["in_gaps"]
    stopped = Number(sum(stops_s) / MINUTE_S / days, 0, "min")
    return Figures(
        Figure("Basal stopped, a day", stopped, f"in {len(stops_s) / days:.1f} stops"),
        seen
        and Figure(
            "Boluses cut",
            f"{boluses['would_reduce']} of {seen}",
            f"by {boluses['withheld_u']:.1f} U in all",
        ),
        Figure("Alerts that sound, a day", Number(replay.tally.sounded / days), "with reminders"),
    )
