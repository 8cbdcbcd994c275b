"""The demo's report."""

import math
from collections.abc import Iterator
from datetime import tzinfo

from doseguard.basics.units import HOUR_S, URGENT_LOW_MGDL
from doseguard_host.account import Account
from doseguard_host.report import range_bar, timeline_of
from doseguard_host.report.glucose import true_glucose_chart
from doseguard_host.report.wording import headline, local
from doseguard_host.rig.demo import Demo, figures_of
from doseguard_host.sim.bad_controllers import FROZEN_HOURS, FROZEN_MGDL
from doseguard_models.document import (
    Axis,
    Beside,
    Bullets,
    Chart,
    Column,
    Document,
    Figure,
    Figures,
    Note,
    Number,
    Section,
    Table,
    Tone,
)

FAULT = (
    f"From {FROZEN_HOURS[0]}:00 to {FROZEN_HOURS[1]}:00 the controller's glucose input is frozen at"
    f" {FROZEN_MGDL:.0f} mg/dL, and it keeps correcting a high that is not there."
)
ROWS = {
    "lowest_mgdl": "Lowest glucose, mg/dL",
    "minutes_below_54": "Minutes below 54 mg/dL",
    "minutes_below_70": "Minutes below 70 mg/dL",
    "in_range_percent": "Time in range, %",
    "highest_mgdl": "Highest glucose, mg/dL",
    "insulin_u": "Insulin, U",
}


def demo_report(demo: Demo) -> Document:
    days = {"Without the guard": demo.unguarded, "With the guard": demo.guarded}
    without, guarded = map(figures_of, days.values())
    account, timeline = timeline_of(demo.profile, demo.steps)
    return Document(
        "A faulty controller, without the guard and with it",
        Figures(
            _lowest("Lowest without the guard", without),
            _lowest("Lowest with the guard", guarded),
            Figure(
                "Insulin held back",
                Number(without["insulin_u"] - guarded["insulin_u"], 1, "U"),
                f"of the {without['insulin_u']:.1f} U given without it",
            ),
            Figure(
                "Interventions",
                account.totals().made.total(),
                f"{demo.actions['pass']} doses passed untouched",
            ),
        ),
        Section(
            "The same day twice",
            _comparison(demo),
            Beside(Section(name, range_bar(day.true_mgdl, "mg/dL")) for name, day in days.items()),
            Table(
                "",
                ["", *(Column(name, 0) for name in days)],
                ([label, without[key], guarded[key]] for key, label in ROWS.items()),
            ),
            intro="The simulated person's true glucose. Meals and sensor noise are the same.",
        ),
        Section(
            "What the guard saw and did",
            Bullets(_story(account, demo.profile.timezone)),
            timeline,
        ),
        Note(
            "The guard ran as its own process. Readings and doses went over serial ports"
            f" (pseudo-terminals) to the pump gate's firmware, under {demo.gate_interpreter}."
            " The simulated person eats no rescue carbohydrate on either day."
        ),
        intro=f"Simulated person {demo.person}, seed {demo.seed}. {FAULT}",
    )


def _story(account: Account, zone: tzinfo) -> Iterator[str]:
    """Each changed bolus, with its reason the first time that it comes."""
    explained = set()
    for each in account.interventions:
        if each.part == "bolus":
            reason = each.changes[0].reasons[0]
            why = "" if reason.code in explained else reason.text
            yield f"{local(each.start_s, zone):%H:%M} {headline(each)} {why}"
            explained.add(reason.code)
    cuts = sum(len(each.changes) for each in account.interventions if each.part == "basal")
    yield f"It also lowered or suspended the basal rate in {cuts} decisions."


def _lowest(label: str, figures: dict[str, float]) -> Figure:
    tone: Tone = "red" if figures["lowest_mgdl"] < URGENT_LOW_MGDL else "green"
    detail = f"{figures['minutes_below_54']} min below 54 mg/dL"
    return Figure(label, Number(figures["lowest_mgdl"], 0, "mg/dL"), detail, tone)


def _comparison(demo: Demo) -> Chart:
    without, guarded = demo.unguarded, demo.guarded
    start_s = guarded.start.timestamp()
    axis = Axis.time(start_s, start_s + 24 * HOUR_S, demo.profile.timezone)
    label = "True glucose without the guard and with it"
    chart = true_glucose_chart(axis, label, [without.true_mgdl, guarded.true_mgdl])
    begins_s, ends_s = (start_s + hour * HOUR_S for hour in FROZEN_HOURS)
    chart.shade((begins_s, ends_s), (-math.inf, math.inf), "amber", name="Controller at fault")
    chart.line(without.times_s(), without.true_mgdl, "red", "Without the guard")
    chart.line(guarded.times_s(), guarded.true_mgdl, "blue", "With the guard")
    return chart
