"""Avila and Martinez: fifteen statements in words, as the paper has no numbers."""

from dataclasses import replace

from doseguard.progress import progress
from doseguard_host.errorgrid.experiments import EXPERIMENTS, WHOLE_READINGS, Days
from doseguard_host.reproduce.part import Part, Setup
from doseguard_host.trials.tables import Table

TITLE = "Closed-loop error grid (Avila and Martinez)"


def reproduce(setup: Setup) -> Part:
    days, rows = Days(setup.size(10, 50), setup.seed), []
    stated = [
        (experiment.title, arm, words, claim)
        for experiment in EXPERIMENTS
        for arm, words, claim in experiment.arms
        if claim and not arm.reading
    ]
    for title, arm, words, claim in progress(stated, "statements"):
        holds = [days.agrees(replace(arm, reading=reading), claim) for reading in WHOLE_READINGS]
        rows.append([title, arm.controller, words, *("yes" if each else "no" for each in holds)])
    counts = (str(column.count("yes")) for column in list(zip(*rows, strict=True))[3:])
    somewhere = sum("yes" in row[3:] for row in rows)
    rows.append(["Statements that hold", "", f"{somewhere} under some reading", *counts])
    heading = ["fault", "loop", "the paper says", *(name or "plain" for name in WHOLE_READINGS)]
    return Part(
        [Table(f"Does each statement hold? {days.runs} days of each loop", heading, rows, 3)],
        [
            "The paper leaves out the unit of its noise, the pump's top rate, the person and the "
            "fuzzy sets. 'Plain' takes noise per √hour and no top rate. 'Per √min' takes it per "
            "√minute, the unit of the paper's other rates. 'Capped' also stops the pump at twice "
            "basal, where the paper's grid of states ends. The last two were found by searching "
            "for what makes statements hold, so they only show what the paper may have done.",
            *(f"{experiment.title}. {experiment.remark}" for experiment in EXPERIMENTS[1:]),
        ],
        ["doseguard errorgrid --paper"],
    )
