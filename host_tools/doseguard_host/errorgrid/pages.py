"""The `errorgrid` command's reports."""

from datetime import datetime
from typing import Any

import numpy as np

from doseguard.advice.loopwatch.states import ACTION_DECAY_PER_MIN, BASAL_ACTION
from doseguard.basics.progress import progress
from doseguard_host.errorgrid.experiments import EXPERIMENTS, Days
from doseguard_host.errorgrid.grid import Grid
from doseguard_host.errorgrid.plot import grid_chart, zones
from doseguard_host.sim.testbed import mdp
from doseguard_models.document import (
    Axis,
    Badge,
    Chart,
    Column,
    Document,
    Figure,
    Figures,
    Number,
    Section,
    Table,
    Tone,
)

Json = dict[str, Any]

VERSION = 1
_TITLE = "Closed-loop error grid"
_LISTED_EXCURSIONS = 15
_AGREEMENT = {
    True: Badge("agrees", "green"),
    False: Badge("differs", "amber"),
    None: Badge("baseline"),
}
_ABOUT = (
    "Each reading is set against the glucose that the optimal loop would have reached from the "
    "reading two hours before, with the same announced meals. Zones A and B+ are acceptable."
)


def recording_report(report: Json, grid: Grid, units: str) -> Document:
    excursions, alerts = sorted(report["excursions"], key=lambda e: -e["minutes"]), report["alerts"]
    longest = f"the longest {excursions[0]['minutes']} min" if excursions else ""
    columns = "From", Column("For", 0, "min"), "Worst zone", "Extreme", "Likely cause"
    left = Table("", columns, (_excursion_row(e, units) for e in excursions), _LISTED_EXCURSIONS)
    rows = ((_when(a["start"]), _when(a["end"]), a["text"]) for a in alerts or ())
    found = Table("", ["From", "To", "Finding"], rows)
    return Document(
        _TITLE,
        Figures(
            Figure("Acceptable", Number(report["acceptable_percent"], 1, "%"), "in zones A and B+"),
            Figure("Readings judged", report["points"]),
            Figure("Times outside", len(excursions), longest),
        ),
        Section("Zones", zones(grid, units), intro=_ABOUT),
        excursions and Section("When the loop left the acceptable zones, the longest first", left),
        alerts is not None
        and Section("Alerts that the device would have raised", found if alerts else "None."),
        intro=report["name"],
        data={"version": VERSION, **report},
    )


def _when(stamp: str) -> str:
    return f"{datetime.fromisoformat(stamp):%d %b %Y %H:%M}".lstrip("0")


def _excursion_row(found: Json, units: str) -> list[object]:
    extreme = Number.glucose(found["extreme_mgdl"], units)
    return [_when(found["start"]), found["minutes"], found["zone"], extreme, found["likely_cause"]]


def paper_report(days: Days) -> Document:
    columns = "Loop", "Ours", Column("Mean", 0), Column("SD", 0), Column("U a day", 0), "The paper"
    sections, experiments = [], []
    for each in progress(EXPERIMENTS, "experiments"):
        arms = [days.compared(*arm) for arm in each.arms]
        chart = grid_chart({arm.label: days.grid(arm) for arm, _, _ in each.arms})
        table = Table("", [*columns, "Verdict"], map(_arm_row, arms))
        sections.append(Section(each.title, chart, table, intro=each.remark))
        experiments.append({"title": each.title, "arms": arms, "remark": each.remark})
    return Document(
        _TITLE,
        Section("The optimal policy", _policy_chart(), intro="Before the pump's limits."),
        sections,
        intro=f"Avila and Martinez's experiments, redone with {days.runs} days for each loop, "
        "against the nominal optimal loop on the same meals. Mean and SD are of glucose, in mg/dL.",
        data={"version": VERSION, "experiments": experiments},
    )


def _arm_row(arm: Json) -> list[object]:
    shares = arm["zones_percent"].items()
    ours = ", ".join(f"{zone} {share:.1f}%" for zone, share in shares if share >= 0.05)
    told = (arm[key] for key in ("mean_mgdl", "sd_mgdl", "insulin_u_per_day", "paper"))
    return [arm["label"], ours, *told, _AGREEMENT[arm["agrees"]]]


def _policy_chart() -> Chart:
    levels: dict[int, Tone] = {15: "blue", 30: "green", 45: "red"}
    controls = [[mdp.solve().control(g, level) for g in mdp.GLUCOSE_MGDL] for level in levels]
    rates = np.maximum(1 + np.array(controls) / (BASAL_ACTION * ACTION_DECAY_PER_MIN), 0)
    x, y = Axis.fit(mdp.GLUCOSE_MGDL, "Glucose, mg/dL"), Axis.fit(rates, "× basal")
    chart = Chart(x, y, "The optimal policy's rate against glucose")
    for (level, tone), rate in zip(levels.items(), rates, strict=True):
        chart.line(mdp.GLUCOSE_MGDL, rate, tone, f"insulin action {level} mU/L")
    return chart
