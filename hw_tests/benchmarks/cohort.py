"""`doseguard study` against iglu on real people, and its time and memory on large cohorts.

python -m hw_tests.benchmarks.cohort iglu RECORDINGS     # pip install iglu-python first
python -m hw_tests.benchmarks.cohort speed
"""

import argparse
import gc
import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import sqlalchemy as sa
from fastapi.testclient import TestClient

from doseguard.basics.progress import progress
from doseguard.journal import JournalReader
from doseguard_host.server.app import create_app
from doseguard_host.server.store import schema
from doseguard_host.server.store.database import open_database
from doseguard_host.server.store.journals import DeviceJournals
from host_tools.tests.server.support import enrol, log_in, write_journal
from hw_tests.benchmarks import evidence, host, imports

SHARES = {
    "in_range_percent": "Time in range, %",
    "tight_range_percent": "Time in tight range, %",
    "below_70_percent": "Time below 70 mg/dL, %",
    "below_54_percent": "Time below 54 mg/dL, %",
    "above_180_percent": "Time above 180 mg/dL, %",
    "above_250_percent": "Time above 250 mg/dL, %",
    "night_below_70_percent": "Time below 70 mg/dL at night, %",
    "mean_mgdl": "Mean glucose, mg/dL",
    "cv_percent": "Coefficient of variation, %",
    "gmi_percent": "Glucose management indicator, %",
    "gri": "Glycemia risk index",
    "lbgi": "Low blood glucose index",
    "hbgi": "High blood glucose index",
}
EVENTS = {
    "lows": ("hypo", "lv1"),
    "level_2_lows": ("hypo", "lv2"),
    "extended_lows": ("hypo", "extended"),
    "highs": ("hyper", "lv1"),
    "level_2_highs": ("hyper", "lv2"),
}
# A process starts with the peak memory of its parent, so the command gets a small one.
_MEASURED = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print([used.ru_utime + used.ru_stime, used.ru_maxrss / 1024])
"""


def study(*words):
    """Its JSON, its wall and CPU seconds, and the peak megabytes of its largest process."""
    command = [sys.executable, "-m", "doseguard", "study", *map(str, words), "--json", "--jobs=1"]
    started_s = time.monotonic()
    printed = subprocess.check_output([sys.executable, "-c", _MEASURED, *command], text=True)
    found, used = map(json.loads, printed.splitlines())
    return found, time.monotonic() - started_s, *used


def by_iglu(table):
    """Its figures, and the regular readings in which it looked for events."""
    import iglu_python as iglu

    def one(result, column=-1):
        return float(result.iloc[0, column])

    episodes, grid = iglu.episode_calculation(table, return_data=True, tz="UTC")
    counts = episodes.set_index(["type", "level"]).total_episodes
    figures = [
        *(one(iglu.in_range_percent(table, [[70, top]])) for top in (180, 140)),
        *(one(iglu.below_percent(table, [level])) for level in (70, 54)),
        *(one(iglu.above_percent(table, [level])) for level in (180, 250)),
        one(iglu.below_percent(table[table.time.dt.hour < 6], [70])),
        *(one(f(table)) for f in (iglu.mean_glu, iglu.cv_glu, iglu.gmi, iglu.gri)),
        *(one(f(table)) for f in (iglu.lbgi, iglu.hbgi)),
        *(counts[kind] for kind in EVENTS.values()),
    ]
    return figures, grid.assign(time=grid.time.dt.tz_localize(None))[["id", "time", "gl"]]


def ours_of(folder):
    return np.array([[p[key] for key in (*SHARES, *EVENTS)] for p in study(folder)[0]["people"]])


def against_iglu(recordings):
    raw, regular = [], []
    with tempfile.TemporaryDirectory() as folder:
        for path in progress(sorted(recordings.glob("*.csv")), "iglu"):
            table = pd.read_csv(path, parse_dates=["time"]).rename(columns={"glucose_mgdl": "gl"})
            figures, grid = by_iglu(table.dropna(subset="gl").assign(id="a")[["id", "time", "gl"]])
            raw.append(figures)
            # Whole mg/dL as a sensor gives them, and no step that is shorter than the rest.
            grid = grid.assign(gl=grid.gl.round()).reset_index(drop=True)
            regular.append(by_iglu(grid)[0])
            grid.to_csv(Path(folder, path.name), index=False)
        ours, ours_regular = ours_of(recordings), ours_of(folder)
    raw, regular = np.array(raw), np.array(regular)
    apart, apart_regular = abs(ours - raw).max(axis=0), abs(ours_regular - regular).max(axis=0)
    names = [*SHARES.values(), *(f"{key.replace('_', ' ').capitalize()}, count" for key in EVENTS)]
    columns = ours.mean(axis=0), raw.mean(axis=0), apart, apart_regular
    rows = [(name, *(f"{x:.2f}" for x in xs)) for name, *xs in zip(names, *columns, strict=True)]
    lows = len(SHARES)
    same = int((ours_regular[:, lows:] == regular[:, lows:]).all(axis=1).sum())
    evidence.record(
        "files",
        "A study against iglu",
        f"""**Does `doseguard study` give the same figures as a published implementation?** On
        readings at regular times, every count of events equals iglu's for {same} of {len(raw)}
        people. On the files as they are, time in range differs by at most {apart[0]:.2f} points,
        and doseguard finds {ours[:, lows].sum():,.0f} lows where iglu finds
        {raw[:, lows].sum():,.0f}.

        The people are those of the three open data sets, and iglu is iglu-python 0.4.3. The two
        [treat irregular readings differently](study.md#where-iglu-differs). So both were also given
        the readings as iglu had put them on a regular grid, which is the last column. iglu does not
        count extended highs.""",
        (
            "figure",
            "doseguard's mean",
            "iglu's mean",
            "largest difference for one person",
            "the same, on regular readings",
        ),
        rows,
        "python -m hw_tests.benchmarks.cohort iglu RECORDINGS",
    )


def fill_host(database, journal, people):
    """Carrying one journal over takes seconds, so the others' rows are copies of it."""
    engine = open_database(str(database))
    device, *others = (enrol(engine, f"Person {number}")[1] for number in range(people))
    DeviceJournals(engine, device).carry_over("benchmark", journal)
    with engine.begin() as db:
        first = db.execute(sa.select(schema.journals)).one()._asdict()
        segments = [row._asdict() for row in db.execute(sa.select(schema.segments))]
        for number, other in enumerate(others, first["id"] + 1):
            db.execute(schema.journals.insert(), first | {"id": number, "device_id": other.id})
            db.execute(schema.segments.insert(), [s | {"journal_id": number} for s in segments])
    return engine


def page_s(database, engine, path):
    client = log_in(engine, TestClient(create_app(str(database))), path, admin=True)
    gc.set_threshold(200_000)  # as `serve` has it
    started_s, used_s = time.monotonic(), time.process_time()
    client.get(path).raise_for_status()
    return time.monotonic() - started_s, time.process_time() - used_s


def parsing_s(journal):
    """What no study of a journal can do without."""
    started_s, used_s = time.monotonic(), time.process_time()
    with JournalReader(journal) as reader:
        assert all(record.data for record in reader.records())
    return time.monotonic() - started_s, time.process_time() - used_s


def speed():
    rows = []

    def add(what, *figures):
        rows.append([what, *(f"{x:.1f}" for x in figures[:2]), *(f"{x:.0f}" for x in figures[2:])])

    with tempfile.TemporaryDirectory() as scratch:
        tidy, journal = Path(scratch, "a.csv"), Path(scratch, "a.db")
        tidy.write_text("\n".join(imports.tidy(imports.days(90))) + "\n")
        write_journal(journal, host.ninety_days())
        for file, kind, counts in ((tidy, "tidy CSVs", (10, 100)), (journal, "journals", (1, 3))):
            for people in counts:
                (folder := Path(scratch, f"{kind}-{people}")).mkdir()
                for number in range(people):
                    shutil.copy(file, folder / f"{number}{file.suffix}")
                found, *figures = study(folder)
                assert len(found["people"]) == people
                add(f"{kind}: {people}", *figures)
        for people in (10, 100):
            engine = fill_host(database := Path(scratch, f"host-{people}.db"), journal, people)
            add(f"people on a host: {people}", *study("--database", database)[1:])
        for what, path in (("as it opens", "/study"), ("with its tables", "/study?periods=")):
            add(f"the Study page of those 100, {what}", *page_s(database, engine, path))
            rows[-1].append("-")
        add("one journal's chain and JSON alone", *parsing_s(journal))
        rows[-1].append("-")
    evidence.record(
        "files",
        "The speed of a study",
        """**How long does a study of 100 people take, and how much memory?** With 90 days each, it
        takes <1,2> s of CPU time from tidy CSVs, and <5,2> s from a host. The aim is a minute. The
        CSVs need <1,3> MB, against <0,3> MB for 10 people. Journal files miss the aim, as they hold
        every decision: one takes <2,2> s, of which <8,2> s go on checking its chain and parsing its
        JSON.

        The command runs on one core, and its start is included. By default it uses all
        cores. The CSVs are made up, with a reading and a rate every five minutes. The journals,
        which the host has too, are a guard's 9 simulated days, repeated to 90. Memory is the peak
        of the largest process. The page shows 14 days.""",
        ("what is studied", "wall seconds", "CPU seconds", "peak MB"),
        rows,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("iglu", "speed"))
    parser.add_argument("recordings", nargs="?", type=Path)
    args = parser.parse_args()
    against_iglu(args.recordings) if args.part == "iglu" else speed()
