"""Puts the papers' main results on the evidence page.

doseguard reproduce --full --seed 2000 --keep runs --json > papers.json
python -m hw_tests.benchmarks.papers papers.json
"""

import argparse
import json
from pathlib import Path

from hw_tests.benchmarks import evidence

OTHERS = """**Do the main results of Dong, Kushner and Pendyala reproduce?** Dong's monitor warns
    adults <0,1,0> minutes before a low or a high, where the paper has <0,2,0>. Its dosing keeps
    them in range for <1,1,0>% of the time, where the paper has <1,2,0>%. The last two rows set our
    verdicts beside those of the other two papers.

    The first three rows each give adults, adolescents and children. Kushner's three networks
    *conform* if more insulin never raises their forecast. In Pendyala's example a rule is judged
    after each of four events: CT means that it holds so far, and F that it is violated."""
OTHER_ROWS = (
    "Dong: minutes of warning",
    "Dong: time in range under the paper's dosing, %",
    "The same under the guard's adaptive mode, %",
    "Kushner: the networks M1, M2 and M3",
    "Pendyala: the verdicts in the worked example",
)
GRID = """**Do Avila and Martinez's findings on their [error grid](error-grid.md) reproduce?** Only
    in part. The paper gives no numbers, but makes 15 statements in words. On its plainest reading
    <0,1> of them hold, and <2,1> hold with two further guesses at what it leaves out.

    The statements say in which zones of the grid three loops end up: an optimal one, a PID
    controller and a fuzzy PID. Zone A is on target, B+ to F+ are ever higher, and C- to F- are ever
    lower. We found the two guesses by searching for what makes statements hold.

    - Four are on gain: each PID falls below A with a gain of 20, and rises into the high zones with
    a gain of 5.

    - Three are on a variable person: every loop is less often in A, the optimal one is never in E-
    or F-, the PID sometimes is, and the fuzzy one reaches D+.

    - Three are on a miscalibrated sensor: the optimal loop stays mostly in A and B+, the PID is
    mostly in D+, and the fuzzy one is often in C+ and sometimes in D+.

    - Three are on a lagging sensor: the first two loops do the same, and the fuzzy one reaches C+,
    D+, C- and E-.

    - Two are on the pump: a fifth less insulin takes the optimal loop to D+ and E+, and a coarse
    pump spreads its readings around 110 mg/dL."""
GRID_HEADER = ("how we filled the paper's gaps", "statements that hold, of 15")
GUESSES = (
    "Its noise is per √hour, and the pump has no top rate",
    "Its noise is per √minute, which is nearly eight times as large",
    "That, and the pump stops at twice the basal rate",
)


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
    measures = [
        "paper's F1",
        "F1 by the paper's text",
        "F1 by the labels of the authors' scripts",
        "the same, missing only what no alert preceded",
    ]
    rows = [[*row[:2], *row[4:7], *acted.pop(row[0], ["-", "-"])] for row in found.rows(padova)] + [
        [name, *["-"] * len(measures), *figures] for name, figures in acted.items()
    ]
    evidence.record(
        "trials",
        "The fault campaign",
        "**How well does the guard detect a faulty controller, beside the monitors of Zhou and "
        "others?** Its alerts about the controller have an F1 of <10,2>, and the whole guard, "
        "whose every change and warning counts as an alert, has <8,2>. Our copy of the paper's "
        "own monitor has <7,2>, where the paper reports <7,1>. An alert that simply comes on "
        "every three hours has <11,2>. F1 combines false alerts and missed *hazards*, which are "
        "sustained lows and highs, in one score, of which 1 is the best.\n\n"
        f"{found.runs(padova)} fasting runs of basal-bolus in ten UVA/Padova adults, with "
        "`--shared-noise`, under [three measures](reproduce.md#the-fault-campaigns-f1). CAWT is "
        "the paper's own monitor, built once as the paper prints it and once as its authors' "
        "scripts have it. CAWOT is that monitor without learned thresholds. In the paper, CAWT "
        "prevents 54% of hazards, with 0.09% new hazards. Guideline checks fixed limits, MPC "
        "predicts from a model of the person, and DT, MLP and LSTM are a decision tree and two "
        "neural networks. The last two columns say how many hazards a monitor prevented when it "
        "was allowed to act, and in how many safe runs it caused one.",
        ["monitor", *measures, "hazards prevented, %", "new hazards, %"],
        rows,
        found.command,
    )
    evidence.record(
        "trials",
        "The campaign on GlucoSym",
        "**How do the same monitors score on another simulator and controller?** The "
        "guard's alerts about the controller have an F1 of <10,2>, and the whole guard "
        "has <8,2>. Our copy of the paper's monitor has <7,2>, where the paper reports "
        "<7,1>.\n\n"
        f"{found.runs(glucosym)} runs of the real oref0 on the paper's other simulator."
        " The monitors and columns are those of [the fault "
        "campaign](#the-fault-campaign).",
        ["monitor", *measures],
        [[*row[:2], *row[4:7]] for row in found.rows(glucosym)],
        found.command,
    )
    evidence.record(
        "trials",
        "The campaign with meals",
        "**Does the guard still detect faults on days with meals?** For hazards that a "
        "fault caused, its alerts about the controller have an F1 of <2,2>. An alert that"
        " simply comes on every three hours has <3,2>.\n\n"
        f"F1 over {found.runs(meals)} days of basal-bolus in ten adults, with faults on boluses "
        "and carbs too. The paper has no such days.",
        ["monitor", "F1 for any hazard", "F1 for hazards that the fault caused"],
        [[row[0], row[1], row[4]] for row in found.rows(meals)],
        found.command,
    )


def record_others(found):
    def beside(what, table, ours, theirs, *labels):
        return [what, found.column(table, ours, *labels), found.column(table, theirs, *labels)]

    evidence.record(
        "trials",
        "Three other papers",
        OTHERS,
        ["result", "ours", "the paper's"],
        [
            beside(OTHER_ROWS[0], "Table 2", 3, 4, "overall", "STL-U"),
            beside(OTHER_ROWS[1], "Table 3", 2, 3, "its Algorithm 2"),
            [OTHER_ROWS[2], found.column("Table 3", 2, "adaptive"), "-"],
            [OTHER_ROWS[3]]
            + [", ".join(row[index] for row in found.rows("Table 1:")[:3]) for index in (5, 6)],
            beside(OTHER_ROWS[4], "The worked example", 1, 2),
        ],
        found.command,
    )
    rows = list(zip(GUESSES, found.rows("Does each")[-1][3:], strict=True))
    evidence.record("trials", "The error grid's paper", GRID, GRID_HEADER, rows, found.command)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    reports = Reports(parser.parse_args().files)
    record_campaigns(reports)
    record_others(reports)
