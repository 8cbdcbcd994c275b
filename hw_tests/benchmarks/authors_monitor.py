"""Zhou and others' own monitor, on their own runs, under each of our measures.

python -m hw_tests.benchmarks.authors_monitor FOLDER

FOLDER is `Reseult/simulationCollectdata_hardware` of github.com/gitguige/openaps_monitor at
976a271, after their evaluation script `bgrisk_monitor_constrain.py` (in `scripts-12rules`) has
added its alerts and labels to each file.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from doseguard.basics.progress import progress
from doseguard_host.metrics import hazards
from doseguard_host.reproduce.context_monitor import GLUCOSYM
from doseguard_host.reproduce.detection import by_each_measure, scripted_hazard
from hw_tests.benchmarks import evidence


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    paths = sorted(parser.parse_args().folder.rglob("*.csv"))
    runs = [pd.read_csv(path, keep_default_na=False) for path in progress(paths, "reading")]
    labels = [np.logical_or(*hazards(run.bg)) for run in runs]
    scripted = [scripted_hazard(run.CGM_glucose.to_numpy()) for run in runs]
    alerts = [(run.alert_msg != "N/A").to_numpy() for run in runs]
    same = np.concatenate(scripted) == np.concatenate([run.hazard_flag for run in runs])
    rates = by_each_measure(labels, scripted, alerts)
    figures = [*(each.f1() for each in rates), rates[-1].f1(GLUCOSYM.published_share)]
    evidence.record(
        "trials",
        "The authors' own monitor",
        "**Does the monitor of Zhou and others score low only because we copied it badly?** The "
        "authors' own monitor, on their own runs, has an F1 of <0,1> by the definitions in their "
        "paper, and <0,2> by the labels of their scripts. The paper reports <0,0>.\n\n"
        f"Zhou and others released {len(runs):,} GlucoSym runs, and a script with their monitor. "
        "These are its alerts under [our measures](reproduce.md#the-fault-campaigns-f1). Our "
        f"copy of the scripts' labels agrees with theirs on {same.mean():.2%} of samples. The "
        "last column also assumes the paper's share of positive samples.",
        [
            "paper's F1",
            "F1 by the paper's text",
            "F1 by the labels of the authors' scripts",
            "the same, missing only what no alert preceded",
            "the same, at the paper's share of hazards",
        ],
        [[GLUCOSYM.published_f1[-1], *(f"{each:.2f}" for each in figures)]],
        "python -m hw_tests.benchmarks.authors_monitor FOLDER",
    )


if __name__ == "__main__":
    main()
