"""Make a study's tables: a row for each person and period, and a summary of the cohort.

Each file is one person: a journal, an export or a tidy CSV. In a folder, each file is one person,
and so is each folder inside it, whose files are merged. With --database, the people are a host's.
docs/study.md defines the figures, which are those of the international consensus for trials.
"""

import argparse
import gc
import sys
import time
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

from doseguard.basics.arguments import check_output
from doseguard.errors import InputError
from doseguard.recording import ImportOptions, add_import_arguments
from doseguard.recording.loading import GLUCOSE_UNITS, glucose_unit
from doseguard_host.importers.telling import write_output
from doseguard_host.study.files import holders, people_in
from doseguard_host.study.person import Person
from doseguard_host.study.plan import Dates, Plan
from doseguard_host.study.tables import Study
from doseguard_host.trials.workers import Workers
from doseguard_models.document import save, show, to_csv

EXAMPLE = """doseguard study journals --csv people.csv --table cohort.tex
doseguard study sam.db kim.csv --periods 'baseline=1..14, treatment=15..90'
doseguard study --database doseguard-host.db --from 2026-03-01 --report study.html"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("paths", nargs="*", type=Path, metavar="FILE|FOLDER", help="one person to a file")
    add("--database", metavar="FILE|URL", help="a host's database, in place of files")
    add("--from", dest="first", metavar="DATE", help="default: each person's first reading")
    add("--to", dest="last", metavar="DATE", help="included; default: their last reading")
    add(
        "--periods",
        default="",
        metavar="DAYS|LIST",
        help="a length in days, or a list such as 'run-in=1..14, spring=2026-03-01..2026-05-31'. "
        "Day 1 is each person's first",
    )
    add("--only-enough", action="store_true", help="summarise only people with enough data")
    add("--csv", type=Path, metavar="FILE", help="write every figure of each person and period")
    add("--table", type=Path, metavar="FILE", help="write the cohort's table: .tex or .csv")
    add("--log", type=Path, metavar="FILE", help="write each alert, intervention and adverse event")
    add("--report", type=Path, metavar="FILE.html", help="write all tables; or as .md or .tex")
    add("--units", type=glucose_unit, choices=GLUCOSE_UNITS, default="mg/dL", help="in the tables")
    add("--jobs", type=int, help="processes (default: one for each core)")
    add("--json", action="store_true", help="print the figures as JSON, in mg/dL")
    add_import_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if bool(args.paths) == bool(args.database):
        raise InputError("give files or folders, or else a host's --database")
    plan = Plan.of(Dates.of_flags(args.first, args.last), args.periods, bool(args.log))
    everyone = holders(args.paths)
    inputs = [*(path for each in everyone for path in each.files()), Path(args.database or "")]
    for output in filter(None, (args.csv, args.table, args.log, args.report)):
        check_output(output, inputs)
    workers = Workers.chosen(args.jobs, None, own_code=False)
    if args.database:
        read = _on_the_host(args.database, plan, workers)
    else:
        read = people_in(everyone, ImportOptions.from_args(args), plan, workers)
    people = sorted(read, key=attrgetter("name"))
    for remark in (remark for person in people for remark in person.remarks):
        print(f"doseguard: {remark}", file=sys.stderr)
    study = Study(people, args.units, args.only_enough)
    if not study.rows:
        raise InputError("holds nobody's data", None if args.database else args.paths[0])
    document = study.document()
    for path, table in ((args.csv, study.data), (args.log, study.log)):
        if path:
            write_output(path, to_csv(table()), inputs)
    for path, block in ((args.table, study.for_a_paper()), (args.report, document)):
        if path:
            save(block, path, private=True)
    show(document, args.json)
    return 0


def _on_the_host(database: str, plan: Plan, workers: Workers) -> list[Person]:
    from doseguard_host.server.store import audit, people
    from doseguard_host.server.store.database import opened

    if "://" not in database and not Path(database).is_file():
        raise InputError("there is no such database", database)
    with opened(database) as engine, engine.begin() as db:
        audit.record(db, "(command line)", "exported", "the study's tables")
        everyone = people.everyone(db)
    read = partial(_one_on_the_host, database, plan, time.time())
    return workers.map(read, everyone, "reading people")


def _one_on_the_host(database: str, plan: Plan, now_s: float, person: Any) -> Person:
    from doseguard_host.server.store.database import connect
    from doseguard_host.server.store.history import studied

    engine = connect(database)
    gc.disable()  # It would take half the time, among lists that hold no cycle.
    try:
        with engine.connect() as db:
            return studied(db, person, plan, now_s)
    finally:
        gc.enable()
        engine.dispose()
