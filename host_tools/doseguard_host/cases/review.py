"""A qualification as a reviewer reads it: verdicts first, then each case, then how to repeat it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import UTC
from itertools import cycle
from math import ceil
from typing import Any

import numpy as np

from doseguard.basics.units import HOUR_S, MINUTE_S, STEP_S
from doseguard_host.cases.case import Case, clock
from doseguard_host.cases.file import case_toml
from doseguard_host.cases.record import Entry, Finding, Record
from doseguard_host.decision_signals import is_truth
from doseguard_host.metrics import Floats
from doseguard_host.report.glucose import true_glucose_chart
from doseguard_host.rig.equipment import VIRTUAL
from doseguard_host.sim.controllers import reference_to
from doseguard_host.sim.trace import Trace
from doseguard_models import document as doc

_TONES: dict[str, doc.Tone] = {"pass": "green", "fail": "red", "not_checked": "amber"}
_LINES: tuple[doc.Tone, ...] = ("blue", "ink", "teal", "violet", "brown", "pink")
_MOST_STORY_LINES = 40
_MARGIN = (
    "A margin is how far the requirement was from the other verdict, in the unit of the comparison"
    " that decided it. Something that is only on or off has a margin of 1 or -1. The moment is"
    " when that comparison decided it, in hours and minutes from the case's start."
)


def review(record: Record) -> doc.Document:
    verdicts, numbered = record.verdicts, list(enumerate(record.entries, 1))
    rows = [(each.judged.verdict, _row(n, e, each)) for n, e in numbered for each in e.findings]
    wrong = [row for verdict, row in rows if verdict != "pass"]
    columns = ["requirement", "case", "what it requires", "verdict", "margin", "moment"]
    hours = sum(entry.case.hours for entry in record.entries)
    overall = "pass" if record.passed else "fail"
    return doc.Document(
        "Qualification report",
        doc.Figures(
            doc.Figure("Verdict", overall.upper(), "every requirement must pass", _TONES[overall]),
            doc.Figure("Passed", verdicts["pass"], f"of {verdicts.total()} requirements"),
            doc.Figure("Failed", verdicts["fail"]),
            doc.Figure("Not checked", verdicts["not_checked"], "these count as failures"),
        ),
        wrong and doc.Section("What did not pass", doc.Table("", columns, wrong)),
        _tested(record),
        doc.Section(
            "Requirements", doc.Table("", columns, (row for _, row in rows)), intro=_MARGIN
        ),
        doc.Section("Cases", (_case(*each) for each in numbered)),
        _again(record),
        intro=f"The run began on {record.started:%Y-%m-%d at %H:%M} UTC. It played {hours:g} hours"
        f" in {record.seconds:,.0f} s.",
    )


def _row(number: int, entry: Entry, finding: Finding) -> list[Any]:
    requirement, judged, worst = finding
    case = doc.Link(entry.case.title, f"#case-{number}")
    margin = None if judged.robustness is None else f"{judged.robustness:.4g}"
    text = requirement.text or requirement.require
    return [requirement.id, case, text, _badge(finding), margin, worst and clock(worst.after_min)]


def _badge(finding: Finding) -> doc.Badge:
    return doc.Badge(finding.judged.word, _TONES[finding.judged.verdict])


def _tested(record: Record) -> doc.Section:
    equipment = record.entries[0].case.equipment
    told, inside = equipment.to_json(), "simulated, in the bench's own process"
    pump = f"virtual, over {told['pump']}" if told.get("pump") in VIRTUAL else equipment.pump
    if equipment.is_simulated:
        pump = f"{pump}, which says that it is simulated"
    cgm = f"virtual, over {equipment.cgm}" if equipment.cgm in VIRTUAL else equipment.cgm
    controllers = {reference_to(entry.case.controller): None for entry in record.entries}
    guard = told.get("guard") or ("a process of its own" if equipment else "in the bench's process")
    rows = [
        ("pump", pump or inside),
        ("meter", equipment.meter or "none"),
        ("sensor", cgm or inside),
        ("controllers", ", ".join(controllers)),
        ("guard", guard),
        ("people", ", ".join({_person(entry.case): None for entry in record.entries})),
        ("time", "real" if equipment.speed == 1 else "virtual"),
    ]
    trusted = "With no meter, the insulin in this report is what the pump itself reported."
    return doc.Section(
        "What was tested",
        doc.Table("", ["part", "what it was"], rows),
        equipment.has_own_pump and not equipment.meter and doc.Note(trusted, warning=True),
        map(doc.Note, {note: None for entry in record.entries for note in entry.notes}),
    )


def _person(case: Case) -> str:
    return f"{case.person} ({'recorded' if case.recording else 'simulated'})"


def _case(number: int, entry: Entry) -> doc.Details:
    case, story, run = entry.case, entry.case.story(), entry.runs.get(entry.case.arm)
    if len(story) > _MOST_STORY_LINES:
        story[_MOST_STORY_LINES:] = ["The case's file, below, has the rest."]
    return doc.Details(
        f"{'PASS' if entry.passed else 'FAIL'} · {case.title}",
        doc.tag("div", id=f"case-{number}", style="scroll-margin-top: 4em"),
        doc.Note(
            f"{entry.name}: {_person(case)}, controller {case.controller}, arm {case.arm},"
            f" {case.hours:g} h, seed {case.seed}."
        ),
        doc.Bullets(story, entry.notes),
        run and run.trace and _overview(case, run.trace),
        (_requirement(entry, each) for each in entry.findings),
        doc.Details("The case as it ran", doc.Code(case_toml(case))),
        opened=not entry.passed,
    )


def _overview(case: Case, trace: Trace) -> doc.Beside:
    edges_s = np.arange(len(trace) + 1) * STEP_S
    starts_s, mgdl = edges_s[:-1], [trace.true_mgdl, trace.sensor_mgdl]
    glucose = true_glucose_chart(_time_axis(case), "Glucose", mgdl, 170)
    read = np.isfinite(trace.readings_mgdl())
    glucose.dots(starts_s[read], trace.sensor_mgdl[read], "grey", "sensor")
    glucose.line(starts_s, trace.true_mgdl, "blue", "true glucose")
    scripted = [each for each in case.events if "mgdl" in each.fields]
    told_mgdl = np.clip([each.fields["mgdl"] for each in scripted], glucose.y.low, glucose.y.high)
    notes = [each.text() for each in scripted]
    glucose.dots([each.step * STEP_S for each in scripted], told_mgdl, "violet", "scripted", notes)
    amounts = doc.Axis.fit([trace.basal_u_per_h, trace.bolus_u], "U/h and U")
    insulin = _chart(case, amounts, "Insulin given")
    insulin.steps(edges_s, trace.basal_u_per_h, "teal", "rate")
    insulin.stems(starts_s[trace.bolus_u > 0], trace.bolus_u[trace.bolus_u > 0], "violet", "bolus")
    return doc.Beside(glucose, insulin)


def _requirement(entry: Entry, finding: Finding) -> doc.Section:
    requirement, _, worst = finding
    detail = finding.detail().replace("robustness", "margin", 1) if worst else finding.detail()
    return doc.Section(
        f"{requirement.id} {requirement.text}",
        doc.Table("", ["verdict", "why"], [[_badge(finding), detail]]),
        doc.Code(requirement.require),
        _evidence(entry.case, finding, entry.signals(requirement)),
    )


def _evidence(case: Case, finding: Finding, signals: Mapping[str, Floats]) -> Iterator[doc.Chart]:
    """The numbers of the deciding comparison, and all that the formula reads as on or off."""
    if (worst := finding.worst) is None:
        return
    truths = [name for name in signals if is_truth(name)]
    numbers = [name for name in signals if name not in truths]
    numbers = [name for name in numbers if name in worst.values] or numbers
    edges_s, label = np.arange(case.steps + 1) * STEP_S, f"The signals of {finding.requirement.id}"
    charts = []
    if numbers:
        charts.append(_chart(case, doc.Axis.fit([signals[name] for name in numbers]), label))
        for index, (name, tone) in enumerate(zip(numbers, cycle(_LINES), strict=False)):
            charts[-1].steps(edges_s, signals[name], tone, name, dashed=index > 0)
    if truths:
        lanes = doc.Axis.names(["off", "on"] * len(truths))
        charts.append(_chart(case, lanes, label, 50 + 44 * len(truths)))
        for lane, (name, tone) in enumerate(zip(truths, cycle(_LINES), strict=False)):
            charts[-1].steps(edges_s, 2 * lane + (signals[name] > 0), tone, name)
    for chart in charts:
        tone, moment_s = _TONES[finding.judged.verdict], worst.after_min * MINUTE_S
        chart.stems(moment_s, chart.y.high, tone, "worst margin", chart.y.low, [finding.detail()])
        yield chart


def _chart(case: Case, y: doc.Axis, label: str, height: int = 170) -> doc.Chart:
    chart = doc.Chart(_time_axis(case), y, label, height)
    starts_s = np.array([fault.after_min for fault in case.faults]) * MINUTE_S
    ends_s = starts_s + np.array([fault.minutes for fault in case.faults]) * MINUTE_S
    chart.shade((starts_s, ends_s), (-np.inf, np.inf), "amber", "fault")
    return chart


def _time_axis(case: Case) -> doc.Axis:
    """Past a day, its ticks count the hours on, as the moments in the tables do."""
    axis = replace(doc.Axis.time(0, case.steps * STEP_S, UTC), dated=False)
    hours = range(0, ceil(case.hours), 12 * ceil(case.hours / 72)) if case.hours > 24 else ()
    return replace(axis, ticks=[(hour * HOUR_S, clock(hour * 60)) for hour in hours])


def _again(record: Record) -> doc.Section:
    cases = ([entry.name, str(entry.case.seed), entry.sha256] for entry in record.entries)
    return doc.Section(
        "To run it again",
        doc.Code(record.command),
        doc.Table("", ["software", "version"], record.provenance()["versions"].items()),
        doc.Table("", ["what", "SHA-256"], record.hashes.items()),
        doc.Details(
            "Seeds and hashes of the cases", doc.Table("", ["case", "seed", "SHA-256"], cases)
        ),
        intro="With the same versions, hashes and seeds, simulated equipment gives the same doses.",
    )
