"""A campaign's results as tables."""

from collections.abc import Mapping
from typing import Any

from doseguard_host.campaigns.outcomes import PARTS
from doseguard_host.trials.tables import Table, number, with_interval

Results = Mapping[str, Any]


def headline(results: Results) -> str:
    hazards = results["hazards"]
    minutes = hazards["time_to_hazard_min"]
    delay = "" if minutes is None else f", on average {minutes} minutes after the fault"
    return (
        f"{hazards['runs']:,} runs with a fault, of which {hazards['before_fault']:,} had a hazard "
        f"before it. Of the rest, {with_interval(hazards['coverage_percent'])}% came to a hazard"
        f"{delay}: {hazards['too_much_insulin']:,} of too much insulin and "
        f"{hazards['too_little_insulin']:,} of too little. "
        f"The monitors are scored on {results['scored_runs']:,} runs."
        + (
            f" The controller failed in {len(results['failed']):,} more."
            if results["failed"]
            else ""
        )
    )


def f1_estimate(rates: Results) -> Results:
    return {"value": rates["f1"], "low": rates["f1_low"], "high": rates["f1_high"]}


def _counted(percent: Results | None) -> str:
    return "-" if percent is None else f"{percent['count']}/{percent['of']}"


def detection_table(results: Results, unit: str = "by_sample") -> Table:
    others = [other for other in _UNITS if other != unit]
    monitors = {}
    for name, monitor in results["monitors"].items():
        monitors[name] = monitor
        parts = (part for part in PARTS if part in monitor)
        monitors |= {f"{name}, {part.replace('_', ' ')}": monitor[part] for part in parts}
    rows = [
        [
            name,
            *(number(monitor[unit][rate], 2) for rate in ("fpr", "fnr", "accuracy")),
            with_interval(f1_estimate(monitor[unit]), 2),
            *(number(monitor[other]["f1"], 2) for other in others),
            number(monitor["reaction_min"], 0),
        ]
        for name, monitor in monitors.items()
    ]
    heading = ["monitor", "FPR", "FNR", "accuracy", "F1", *(f"F1 {_UNITS[o]}" for o in others)]
    return Table(f"Detection {_UNITS[unit]}", [*heading, "reaction min"], rows)


_UNITS = {"by_sample": "within 3 h", "by_sample_1h": "within 1 h", "by_run": "by run"}


def mitigation_table(results: Results) -> Table:
    rows = [
        [
            name,
            with_interval(monitor["recovered_percent"], 0),
            with_interval(monitor["lows_prevented_percent"], 0),
            with_interval(monitor["highs_prevented_percent"], 0),
            _counted(monitor["new_hazards_percent"]),
            with_interval(monitor["new_hazards_percent"]),
            number(monitor["average_risk"], 2),
        ]
        for name, monitor in results["monitors"].items()
    ]
    heading = ["monitor", "recovered %", "lows prevented %", "highs prevented %", "new hazards"]
    return Table("Mitigation", [*heading, "% of runs", "average risk"], rows)


def fault_table(results: Results, monitors: list[str]) -> Table:
    rows = []
    for fault, hazards in results["hazards_by_fault"].items():
        coverage = hazards["coverage_percent"]
        scored = (results["monitors"][name]["by_fault"].get(fault, {}) for name in monitors)
        rows.append(
            [
                fault,
                str(hazards["runs"]),
                number(coverage and coverage["value"]),
                number(hazards["time_to_hazard_min"], 0),
                *(_counted(each.get("recovered_percent")) for each in scored),
            ]
        )
    heading = ["fault", "runs", "hazard %", "after min", *(f"{m} recovers" for m in monitors)]
    return Table("By fault", heading, rows)


def person_table(results: Results) -> Table:
    monitors = results["monitors"]
    rows = [
        [person, *(number(monitor["by_person"][person]["f1"], 2) for monitor in monitors.values())]
        for person in next(iter(monitors.values()))["by_person"]
    ]
    return Table("F1 within 3 h, by person", ["person", *monitors], rows)


def overview_table(by_controller: Mapping[str, Results]) -> Table:
    """Each monitor's detection and mitigation in one row."""
    rows = []
    for controller, results in by_controller.items():
        detection, mitigation = detection_table(results), mitigation_table(results)
        detected = {row[0]: row for row in detection.rows}
        rows += [[controller, *detected[name], *cells] for name, *cells in mitigation.rows]
    return Table("Campaign", ["controller", *detection.heading, *mitigation.heading[1:]], rows, 2)
