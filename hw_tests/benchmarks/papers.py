"""Puts the papers' main results on the evidence page.

doseguard reproduce --full --seed 2000 --keep runs --json > papers.json
python -m hw_tests.benchmarks.papers papers.json
"""

import argparse
import json
from pathlib import Path

from hw_tests.benchmarks import evidence


class Reports:
    """One report, or one for each `--paper`."""

    def __init__(self, paths):
        reports = [json.loads(path.read_text()) for path in paths]
        (design,) = {(each["form"], each["seed"]) for each in reports}
        self.command = "doseguard reproduce --{} --seed {}".format(*design)
        self._tables = [
            table
            for each in reports
            for paper in each["papers"].values()
            for table in paper["tables"]
        ]

    def table(self, title):
        return next(table for table in self._tables if table["title"].startswith(title))

    def rows(self, title):
        return self.table(title)["rows"]

    def column(self, title, index, *labels):
        return ", ".join(row[index] for row in self.rows(title) if set(labels) <= set(row))

    def runs(self, title):
        return self.table(title)["title"].partition(": ")[2].split()[0]


def record_campaigns(found):
    padova, glucosym, meals = "Detection on UVA", "Detection on GlucoSym", "With meals"
    acted = {row[0]: [row[1], row[3]] for row in found.rows("Mitigation")}
    measures = ["paper's F1", "F1", "scripts' labels", "and warned"]
    rows = [[*row[:2], *row[4:7], *acted.pop(row[0], ["-", "-"])] for row in found.rows(padova)] + [
        [name, *["-"] * len(measures), *figures] for name, figures in acted.items()
    ]
    evidence.record(
        "trials",
        "The fault campaign",
        f"{found.runs(padova)} fasting runs of basal-bolus in ten UVA/Padova adults, with "
        "`--shared-noise`, under [three measures](reproduce.md#the-fault-campaigns-f1). CAWT is "
        "the paper's own monitor, and CAWOT is that without learned thresholds. In the paper, CAWT "
        "recovers 54%, with 0.09% new hazards.",
        ["monitor", *measures, "recovered %", "new hazards %"],
        rows,
        found.command,
    )
    evidence.record(
        "trials",
        "The campaign on GlucoSym",
        f"{found.runs(glucosym)} runs of the real oref0 on the paper's other simulator.",
        ["monitor", *measures],
        [[*row[:2], *row[4:7]] for row in found.rows(glucosym)],
        found.command,
    )
    evidence.record(
        "trials",
        "The campaign with meals",
        f"F1 over {found.runs(meals)} days of basal-bolus in ten adults, with faults on boluses "
        "and carbs too. The paper has no such days.",
        ["monitor", "any hazard", "hazards that the fault caused"],
        [[row[0], row[1], row[4]] for row in found.rows(meals)],
        found.command,
    )


def record_others(found):
    def beside(what, table, ours, theirs, *labels):
        return [what, found.column(table, ours, *labels), found.column(table, theirs, *labels)]

    evidence.record(
        "trials",
        "The other four papers",
        "The first three rows are Dong's, for adults, adolescents and children. Then come "
        "Kushner's three networks, Pendyala's worked example, and how many of Avila's statements "
        "hold under three readings of that paper.",
        ["result", "ours", "paper"],
        [
            beside("STL-U warning, min", "Table 2", 3, 4, "overall", "STL-U"),
            beside("STL-U dosing, % in range", "Table 3", 2, 3, "its Algorithm 2"),
            ["The guard's adaptive mode", found.column("Table 3", 2, "adaptive"), "-"],
            ["Conformance of M1, M2, M3"]
            + [", ".join(row[index] for row in found.rows("Table 1:")[:3]) for index in (5, 6)],
            beside("VSMoN verdicts", "The worked example", 1, 2),
            ["Error grid statements", ", ".join(found.rows("Does each")[-1][3:]), "15"],
        ],
        found.command,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    reports = Reports(parser.parse_args().files)
    record_campaigns(reports)
    record_others(reports)
