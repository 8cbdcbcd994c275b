"""Results as tables of text, for the terminal and for reports."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from doseguard_host.trials.outcomes import POOLED


class Table(NamedTuple):
    """The first `labels` columns name each row, and the others hold numbers."""

    title: str
    heading: list[str]
    rows: list[list[str]]
    labels: int = 1

    def text(self) -> str:
        lines = [self.heading, *self.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        pads = [str.ljust if index < self.labels else str.rjust for index in range(len(widths))]
        aligned = (
            "  ".join(pad(cell, width) for pad, cell, width in zip(pads, line, widths, strict=True))
            for line in lines
        )
        return "\n".join([self.title, *(f"  {line}".rstrip() for line in aligned)])


def number(value: float | None, digits: int = 1, sign: str = "") -> str:
    return "-" if value is None else f"{round(value, digits) + 0.0:{sign}.{digits}f}"


def with_interval(estimate: Mapping[str, Any] | None, digits: int = 1, sign: str = "") -> str:
    if estimate is None:
        return "-"
    value, low, high = (number(estimate[key], digits, sign) for key in ("value", "low", "high"))
    return value if estimate["low"] is None else f"{value} ({low} to {high})"


_MEANS = {
    "in_range_percent": "70-180 %",
    "below_70_percent": "<70 %",
    "below_54_percent": "<54 %",
    "above_180_percent": ">180 %",
    "above_250_percent": ">250 %",
    "lbgi": "LBGI",
    "hbgi": "HBGI",
}


def trial_table(group: Mapping[str, Any], name_controller: bool = False) -> Table:
    rows = []
    for arm, results in group["arms"].items():
        mean = {name: estimate["value"] for name, estimate in results["mean"].items()}
        rows.append(
            [
                arm,
                *(number(mean[name], 2 if "below" in name else 1) for name in _MEANS),
                number(mean["low_hazards_per_day"] + mean["high_hazards_per_day"], 2),
                with_interval(results.get("change", {}).get("in_range_percent"), sign="+"),
                with_interval(results.get("below_70_removed_percent"), 0),
            ]
        )
    people = "1 person" if group["people"] == 1 else f"{group['people']} people"
    heading = ["arm", *_MEANS.values(), "hazards/day", "change in 70-180", "% of <70 removed"]
    scenario = "all scenarios" if group["scenario"] == POOLED else group["scenario"]
    cohort = "everybody" if group["cohort"] == POOLED else group["cohort"]
    controller = f"{group['controller']}, " if name_controller else ""
    return Table(f"{controller}{scenario}: {cohort} ({people})", heading, rows)


def overview_table(groups: Sequence[Mapping[str, Any]]) -> Table:
    """Every group in one table."""
    labels, tables = ["controller", "scenario", "cohort"], list(map(trial_table, groups))
    rows = [
        [*(group[label] for label in labels), *row]
        for group, table in zip(groups, tables, strict=True)
        for row in table.rows
    ]
    return Table("Trial", labels + (tables[0].heading if tables else []), rows, len(labels) + 1)


def failures_text(rows: Sequence[Mapping[str, Any]]) -> str:
    """Each controller's count of failed runs, with the first of them."""
    lines = []
    for name in dict.fromkeys(row["controller"] for row in rows if row["error"]):
        own = [row for row in rows if row["controller"] == name]
        first, *others = (row for row in own if row["error"])
        lines.append(
            f"{1 + len(others)} of the {len(own)} runs of {name} failed. "
            f"The first was {first['person']}'s: {first['error']}"
        )
    return "\n".join(lines)
