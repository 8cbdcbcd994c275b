"""Puts the papers' main results on the evidence page.

python -m hw_tests.benchmarks.papers campaign runs.db     # the full campaign, which resumes
python -m hw_tests.benchmarks.papers quick papers.json    # from `doseguard reproduce --json`
"""

import argparse
import json
from pathlib import Path

from doseguard_host.campaigns.campaign import Campaign
from doseguard_host.campaigns.plan import Plan
from doseguard_host.campaigns.store import open_store
from doseguard_host.reproduce import context_monitor
from doseguard_host.sim.people import select_people
from doseguard_host.trials.workers import Workers
from hw_tests.benchmarks import evidence

BASELINES = ("guideline", "mpc", "tree", "rules-personal", "rules-quiet")


def campaign(args):
    plan = Plan("basal-bolus", "noisy", "paper", 2000, shared_noise=True)
    people, runs, rows = select_people("adults"), context_monitor.ALL_RUNS, []
    for monitors, scored in ((BASELINES, runs), (("protect",), args.scored)):
        with open_store(args.files[0], plan) as store:
            workers = Workers.chosen(args.jobs, None, own_code=False)
            finished = Campaign(plan, people, runs, scored, monitors).run(store, workers)
        detection = context_monitor.detection_table(context_monitor.PADOVA, finished)
        mitigation = context_monitor.mitigation_table(finished)
        print(detection.text(), mitigation.text(), sep="\n\n")
        acted = {row[0]: [row[1], row[3]] for row in mitigation.rows}
        rows += [[*row[:2], *row[4:], *acted.get(row[0], ["-", "-"])] for row in detection.rows]
    evidence.record(
        "trials",
        "The fault campaign",
        f"The paper's monitors on all {len(people) * runs:,} runs of basal-bolus in ten UVA/Padova "
        f"adults, and the guard on {len(people) * args.scored:,}. "
        '"Warned" is F1 by the paper\'s other definition of a miss. "Reweighted" is that at its '
        "share of hazardous samples. CAWT is its own monitor, which there "
        "recovers 54%, with 0.09% new hazards.",
        ["monitor", "paper's F1", "F1", "warned", "reweighted", "recovered %", "new hazards %"],
        rows,
        "python -m hw_tests.benchmarks.papers campaign runs.db"
        + f" --scored {args.scored}" * (args.scored != runs),
    )


def quick(args):
    reports = [json.loads(path.read_text()) for path in args.files]
    tables = [t for each in reports for paper in each["papers"].values() for t in paper["tables"]]

    def rows(title):
        return next(table["rows"] for table in tables if table["title"].startswith(title))

    def column(table, index, *labels):
        return ", ".join(row[index] for row in rows(table) if set(labels) <= set(row))

    def beside(what, table, ours, theirs, *labels):
        return [what, column(table, ours, *labels), column(table, theirs, *labels)]

    verdict = "protect, controller alerts only"
    meals = ", ".join(column("With meals", index, "protect") for index in (1, 4))
    evidence.record(
        "trials",
        "The five papers",
        "[The papers](reproduce.md), on small samples. The first three rows are Zhou's campaign: "
        "CAWT is its monitor, and GlucoSym its simulator under OpenAPS. The next three are Dong's, "
        "for adults, adolescents and children. Then come Kushner's three networks, Pendyala's "
        "worked example, and how many of Avila's statements hold under three readings of "
        "that paper.",
        ["result", "ours", "paper"],
        [
            beside("GlucoSym F1, CAWT", "Detection on GlucoSym", 4, 1, "CAWT as scripted"),
            ["GlucoSym F1, controller alerts", column("Detection on GlucoSym", 4, verdict), "-"],
            ["Guard's F1 with meals: any hazard, the fault's", meals, "-"],
            beside("STL-U warning, min", "Table 2", 3, 4, "overall", "STL-U"),
            beside("STL-U dosing, % in range", "Table 3", 2, 3, "its Algorithm 2"),
            ["The guard's adaptive mode", column("Table 3", 2, "adaptive"), "-"],
            ["Conformance of M1, M2, M3"]
            + [", ".join(row[index] for row in rows("Table 1:")[:3]) for index in (5, 6)],
            beside("VSMoN verdicts", "The worked example", 1, 2),
            ["Error grid statements, by reading", ", ".join(rows("Does each")[-1][3:]), "15"],
        ],
        f"doseguard reproduce --{reports[0]['form']} --seed {reports[0]['seed']}",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("campaign", "quick"))
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--scored", type=int, default=context_monitor.ALL_RUNS)
    parser.add_argument("--jobs", type=int)
    args = parser.parse_args()
    {"campaign": campaign, "quick": quick}[args.what](args)
