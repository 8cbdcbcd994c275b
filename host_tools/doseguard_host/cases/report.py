"""Judged cases, for the terminal and as JSON."""

from collections.abc import Iterable
from typing import Any

from doseguard_host.cases.case import Case, clock
from doseguard_host.cases.judging import Outcome
from doseguard_host.cases.record import Entry, Finding, Record
from doseguard_host.sim.person import STEP_MIN
from doseguard_models.document import Bullets, Document, Section, Table

# Among more cases than this, one that passes gets one line.
MOST_IN_FULL = 5


def outcome_json(case: Case, outcome: Outcome) -> dict[str, Any]:
    pairs = zip(case.requirements, outcome.requirements, strict=True)
    requirements = [{"id": requirement.id, **judged._asdict()} for requirement, judged in pairs]
    arms = {arm: extremes._asdict() for arm, extremes in outcome.arms.items()}
    return {"title": case.title, "requirements": requirements, "arms": arms}


def outcome_blocks(case: Case, outcome: Outcome, findings: Iterable[Finding] = ()) -> list[Any]:
    lines = case.story()
    for arm, each in outcome.arms.items():
        is_last = each.lowest_after_min == (case.steps - 1) * STEP_MIN
        when = "the run's end" if is_last else clock(each.lowest_after_min)
        lowest, highest = f"{each.lowest_mgdl:.0f} mg/dL at {when}", f"{each.highest_mgdl:.0f}"
        lines.append(f"{arm}: lowest true glucose {lowest}, highest {highest}")
    rows = (
        [f"{each.judged.word.upper()} {each.requirement.id}", each.detail(), each.requirement.text]
        for each in findings or map(Finding, case.requirements, outcome.requirements)
    )
    return [Bullets(lines), Table("", ["verdict", "why", "requirement"], rows)]


def record_report(record: Record) -> Document:
    entries, verdicts = record.entries, record.verdicts
    is_brief = len(entries) > MOST_IN_FULL
    told = {
        "cases": list(map(_entry_json, entries)),
        "equipment": entries[0].case.equipment.to_json(),
    }
    return Document(
        "",
        Bullets(f"PASS {each.case.title}" for each in entries if is_brief and each.passed),
        (_entry_section(each) for each in entries if not (is_brief and each.passed)),
        f"{verdicts['pass']} of {verdicts.total()} requirements passed.",
        data=told | record.provenance(),
    )


def _entry_section(entry: Entry) -> Section:
    blocks = outcome_blocks(entry.case, entry.outcome, entry.findings)
    return Section(f"{entry.case.title} ({entry.name})", blocks, entry.notes)


def _entry_json(entry: Entry) -> dict[str, Any]:
    told = outcome_json(entry.case, entry.outcome)
    for requirement, finding in zip(told["requirements"], entry.findings, strict=True):
        requirement["worst"] = finding.worst and finding.worst._asdict()
    own = {"name": entry.name, "seed": entry.case.seed, "sha256": entry.sha256}
    return told | own | {"notes": entry.notes}
