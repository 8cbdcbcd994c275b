"""Zhou, Ahmed, Aylor, Asare and Alemzadeh: Tables V to VII."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from doseguard_host.campaigns.baselines import NEEDING_TORCH
from doseguard_host.campaigns.campaign import Campaign, Finished
from doseguard_host.campaigns.outcomes import summarise
from doseguard_host.campaigns.plan import Plan
from doseguard_host.campaigns.scoring import count_samples
from doseguard_host.campaigns.store import open_store
from doseguard_host.reproduce import detection
from doseguard_host.reproduce.detection import Rates
from doseguard_host.reproduce.part import NO_TORCH, Part, Setup, has_torch
from doseguard_host.sim.oref0 import find_oref0
from doseguard_host.sim.people import select_people
from doseguard_host.trials.arms import UNGUARDED
from doseguard_host.trials.tables import Table, number
from doseguard_host.trials.workers import Workers

TITLE = "Context-aware monitor (Zhou and others, DSN 2021)"
ALL_RUNS = 882

_NAMES = {
    "guideline": "Guideline",
    "mpc": "MPC",
    "rules-unlearned": "CAWOT",
    "tree": "DT",
    "mlp": "MLP",
    "lstm": "LSTM",
    "rules-personal": "CAWT as printed",
    "rules-quiet": "CAWT as scripted",
}


class Platform(NamedTuple):
    name: str
    controller: str
    cohort: str
    sensor: str
    published_f1: tuple[float, ...]
    """In the order of `_NAMES`."""
    published_share: float
    """Of samples that are positive. It follows from the Guideline row of Table V."""
    quick_runs: int
    quick_scored: int


PADOVA = Platform(
    "UVA/Padova", "basal-bolus", "adults", "noisy",
    (0.41, 0.96, 0.87, 0.62, 0.67, 0.94, 0.98, 0.98), 0.25, 100, 8,
)  # fmt: skip
GLUCOSYM = Platform(
    "GlucoSym", "oref0", "bergman", "ideal",
    (0.73, 0.73, 0.84, 0.81, 0.86, 0.88, 0.97, 0.97), 0.10, 12, 12,
)  # fmt: skip
# Table VII: hazards stopped in percent, new hazards in 8,820 runs, and average risk.
_MITIGATION = {
    "mpc": (4.3, 123, 0.22),
    "tree": (40.3, 227, 0.76),
    "mlp": (39.0, 177, 0.68),
    "rules-personal": (54.0, 8, 0.02),
    "rules-quiet": (54.0, 8, 0.02),
}
_NOTES = (
    "FPR, FNR and F1 follow the paper's text and its Table IV, with a tolerance of 3 hours, which "
    "it does not state. Each later column changes one more thing in the measure, and nothing in "
    "the monitor. 'Scripts' labels' takes hazards as the authors' released scripts do: they "
    "average risk from the start of the run and not over an hour, so a brief high or low is no "
    "hazard. 'Warned' follows the caption of Figure 6, where a hazard is missed only if no alert "
    "comes before it. The last column is that F1 at the paper's share of positive samples.",
    "CAWT is the twelve rules with each person's thresholds, learned here on the text's labels. "
    "The authors' scripts keep it silent between 95 and 160 mg/dL, which the paper does not print. "
    "Their GlucoSym has no sensor noise.",
    "The paper's monitor only detects faults. The row 'protect' counts every trimmed dose and "
    "every warning of a high or a low, even a true one that does not become a hazard. The like of "
    "the paper's monitor is the guard's verdict on the controller: 'controller alerts only'. The "
    "last row reads no data at all, and shows how much this measure gives to a brief alert.",
    "With meals, the last three columns count only the hazards that the fault caused. Most of the "
    "verdicts on the controller are then silent notices.",
)


def reproduce(setup: Setup) -> Part:
    part = Part(notes=list(_NOTES))
    slow = NEEDING_TORCH if not (setup.full and has_torch()) else ()
    monitors = (*(name for name in _NAMES if name not in slow), "protect")
    if slow:
        part.left_out.append(
            f"MLP and LSTM: {NO_TORCH if setup.full else 'only in the full form'}."
        )
    for platform in (PADOVA, GLUCOSYM):
        if platform is GLUCOSYM and find_oref0() is None:
            part.left_out.append("GlucoSym: oref0 is not on PATH (npm install -g oref0@0.7.1).")
            continue
        runs, scored = setup.size((platform.quick_runs, platform.quick_scored), (ALL_RUNS,) * 2)
        plan = Plan(platform.controller, platform.sensor, "paper", setup.seed, shared_noise=True)
        design = Campaign(plan, select_people(platform.cohort), runs, scored, monitors)
        if platform is PADOVA:
            design = replace(design, monitors=(*monitors, "adaptive"))
        else:
            design = replace(design, only_watching=True)
        finished = _run(design, setup, platform.cohort, part)
        part.tables.append(detection_table(platform, finished))
        if not design.only_watching:
            part.tables.append(mitigation_table(finished))
    plan = Plan("basal-bolus", "noisy", "meals", setup.seed)
    runs = setup.size(6, 200)
    design = Campaign(plan, select_people("adults"), runs, runs, ("protect",), only_watching=True)
    part.tables.append(meals_table(_run(design, setup, "adults", part)))
    return part


def _run(design: Campaign, setup: Setup, cohort: str, part: Part) -> Finished:
    plan = design.plan
    part.commands.append(
        f"doseguard campaign --cohort {cohort} --controller {plan.controller}"
        f" --sensor {plan.sensor} --faults {plan.faults} --seed {plan.seed}"
        f"{' --shared-noise' * plan.shared_noise}"
        f" --runs {design.runs_per_person} --scored {design.scored_per_person}"
        f" --monitors {','.join(design.monitors)}"
    )
    with open_store(setup.folder / f"{cohort}-{plan.faults}-{plan.seed}.db", plan) as store:
        return design.run(store, Workers.chosen(setup.jobs, None, own_code=False))


def detection_table(platform: Platform, finished: Finished) -> Table:
    published = dict(zip(_NAMES, platform.published_f1, strict=True))
    traces = [finished.trace(UNGUARDED, run) for run in finished.scored]
    hazards = list(map(detection.hazard_of, traces))
    scripted = [detection.scripted_hazard(trace.sensor_mgdl) for trace in traces]
    rows, share = [], 0.0
    for name, alerts in detection.alerts_by_row(finished):
        if name == "adaptive":  # it watches just as protect does
            continue
        strict, *others = detection.by_each_measure(hazards, scripted, alerts)
        ours = strict.fpr, strict.fnr, strict.f1(), *(each.f1() for each in others)
        figures = published.get(name), *ours, others[-1].f1(platform.published_share)
        rows.append([_NAMES.get(name, name), *(number(x, 2) for x in figures)])
        share = strict.positive_share
    title = (
        f"Detection on {platform.name} with {platform.controller}: {len(hazards):,} runs, and "
        f"{share:.0%} of samples positive against the paper's {platform.published_share:.0%}"
    )
    measures = ["F1", "scripts' labels", "and warned", "at its share"]
    return Table(title, ["monitor", "paper's F1", "FPR", "FNR", *measures], rows)


def mitigation_table(finished: Finished) -> Table:
    rows = []
    for name, ours in summarise(finished)["monitors"].items():
        stopped, new, risk = _MITIGATION.get(name, (None, None, None))
        stopped_here, new_here = (ours[k] for k in ("recovered_percent", "new_hazards_percent"))
        rows.append(
            [
                _NAMES.get(name, name),
                number(stopped_here and stopped_here["value"]),
                number(stopped),
                number(new_here and new_here["value"], 2),
                number(new and 100 * new / (10 * ALL_RUNS), 2),
                number(ours["average_risk"], 2),
                number(risk, 2),
            ]
        )
    heading = ["monitor", "recovered %", "paper", "new hazards %", "paper", "average risk", "paper"]
    return Table(f"Mitigation on UVA/Padova: {len(finished.scored):,} runs", heading, rows)


def meals_table(finished: Finished) -> Table:
    hazards = [detection.hazard_of(finished.trace(UNGUARDED, run)) for run in finished.scored]
    ordinary = [detection.ordinary_hazards(finished, run) for run in finished.scored]
    rows = []
    for name, alerts in detection.alerts_by_row(finished):
        every = Rates.of(list(map(count_samples, hazards, alerts)))
        caused = Rates.of(list(map(detection.count_caused, hazards, ordinary, alerts)))
        rows.append(
            [name, *(number(x, 2) for x in (every.f1(), caused.fpr, caused.fnr, caused.f1()))]
        )
    share = np.sum(np.logical_and(hazards, ordinary)) / max(np.sum(hazards), 1)
    title = (
        f"With meals, which the paper has none of: {len(hazards):,} days, in which {share:.0%} of "
        "the hazardous samples also come with no fault"
    )
    return Table(title, ["monitor", "F1, any hazard", "FPR, the fault's", "FNR", "F1"], rows)
