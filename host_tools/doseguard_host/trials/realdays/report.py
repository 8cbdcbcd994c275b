"""The real-day trial's report."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import UTC
from itertools import cycle
from typing import Any

import numpy as np

from doseguard.basics.units import HOUR_S
from doseguard_host.report import glucose_chart
from doseguard_host.report.wording import counted
from doseguard_host.trials.realdays.arms import RECORDED
from doseguard_host.trials.realdays.loop import Run
from doseguard_models.days import STEPS_PER_DAY
from doseguard_models.document import Axis, Chart, Column, Details, Document, Section, Table, Tone

LIMITS = (
    "The model is linear, and the person does not react: a rescue snack that a prevented low would "
    "have made needless is still eaten. So it ranks policies, overstates both effects, and does "
    "not predict a clinic. In the PROLOG trial (Forlenza et al., 2018) a predictive suspend cut "
    "the time below 70 by 31% and left the mean unchanged. Recordings hold few overdoses, so read "
    "this beside a simulated trial with faults."
)
_METHOD = (
    "The recorded doses are the proposals. Each unit that an arm withholds raises the later "
    "readings by the insulin sensitivity, over six hours, and the rise fades with a time constant "
    "of four. The plain suspend stops the basal below 70 mg/dL, or when the trend reaches 80 "
    "within 30 minutes. Cost is the time above 180 that an arm adds, over what the plain suspend "
    "adds. A bolus is cut when less than 95% of it is given."
)
_COLUMNS = (
    Column("arm"),
    Column("<70 %", 2, key="below_70_percent"),
    Column(">180 %", 1, key="above_180_percent"),
    Column("mean", 0, key="mean_mgdl"),
    Column("cost", 2),
    Column("boluses cut %", 1, key="cut_percent"),
    Column("suspensions/day", 1, key="suspensions_per_day"),
    Column("min/day", 0, key="suspended_min_per_day"),
    Column("of them >180", 1, key="suspended_high_min_per_day"),
    Column("warnings/day", 1, key="warnings_per_day"),
)
_TONES: tuple[Tone, ...] = ("amber", "blue", "green", "violet", "pink", "teal")


def real_days_table(results: Mapping[str, Any]) -> Table:
    return Table("", _COLUMNS, ({"arm": arm, **x} for arm, x in results["arms"].items()))


def real_days_report(results: Mapping[str, Any], runs: Mapping[tuple[str, str], Run]) -> Document:
    design = results["trial"]
    by_person = Table(
        "",
        ["person", *(column for column in _COLUMNS if column.heading != "cost")],
        sorted(results["runs"], key=lambda run: run["person"]),
    )
    settings = "estimated settings" if results["settings"] == "estimated" else "the profile given"
    return Document(
        "Real-day trial",
        Section(
            "Lows removed against highs added",
            Section(
                "",
                cost_chart(results["arms"]),
                intro="Higher and further left is better. A line joins an arm's cautions.",
            ),
            real_days_table(results),
            results["notes"],
            Details("Each person", by_person),
        ),
        _lowest_day(design, runs),
        Section("Method and limits", _METHOD, LIMITS),
        intro=f"{counted(len(design['people']), 'person')}, up to "
        f"{counted(design['days'], 'day')} each, {settings}",
        data=results,
    )


def cost_chart(arms: Mapping[str, Mapping[str, Any]]) -> Chart:
    families = defaultdict(list)
    for arm, figures in arms.items():
        if arm != RECORDED:
            point = figures["highs_added_points"], figures["lows_removed_points"]
            families[arm.partition("@")[0]].append(point)
    highs, lows = np.array([point for points in families.values() for point in points]).T
    chart = Chart(
        Axis.fit(highs * 1.05, "time above 180 added, percentage points"),
        Axis.fit(lows * 1.05, "time below 70 removed, points"),
        "Lows removed against highs added",
        320,
    )
    for (family, points), tone in zip(families.items(), cycle(_TONES)):
        xs, ys = np.array(sorted(points)).T
        if len(points) > 1:
            chart.line(xs, ys, tone)
        chart.dots(xs, ys, tone, family)
    return chart


def _lowest_day(design: Mapping[str, Any], runs: Mapping[tuple[str, str], Run]) -> Section:
    """The day with most readings below 70, under each arm that sets no caution of its own."""

    def lows(person: str) -> Any:
        low = runs[person, RECORDED].trace.readings_mgdl() < 70
        return np.add.reduceat(low.astype(int), np.arange(0, len(low), STEPS_PER_DAY))

    person = max(design["people"], key=lambda name: lows(name).max())
    day = int(lows(person).argmax())
    steps = slice(day * STEPS_PER_DAY, (day + 1) * STEPS_PER_DAY)
    arms = [arm for arm in design["arms"] if "@" not in arm and arm != RECORDED]
    recorded = runs[person, RECORDED].trace
    time_s = recorded.times_s()[steps]
    axis = Axis.time(time_s[0], time_s[-1], UTC)
    tones: dict[str, Tone] = {RECORDED: "grey", **dict(zip(arms, cycle(_TONES)))}
    mgdl = {arm: runs[person, arm].trace.readings_mgdl()[steps] for arm in tones}
    top_mgdl = float(np.nanmax(list(mgdl.values())))
    glucose = glucose_chart(axis, "mg/dL", "Glucose under each arm", top_mgdl)
    rates = Chart(axis, Axis.fit(recorded.basal_u_per_h[steps], "U/h"), "Basal rate", 140)
    for arm, tone in tones.items():
        read, trace = ~np.isnan(mgdl[arm]), runs[person, arm].trace
        glucose.line(time_s[read], mgdl[arm][read], tone, arm, gap=HOUR_S / 2)
        rates.steps(np.r_[time_s, time_s[-1]], trace.basal_u_per_h[steps], tone, arm)
    title = f"The day with most lows: {person}, day {day + 1}"
    return Section(title, glucose, rates, intro="Times are in UTC if the file names a zone.")
