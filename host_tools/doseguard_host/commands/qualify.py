"""Run cases in the simulator or on equipment, and judge their requirements (docs/cases.md).

`standard` is the suite that comes with doseguard (docs/suite.md). Its parts are standard:pump,
standard:controller and standard:guard.

It exits with 0 only if every requirement passes. A case names its controller, which may be any
program or Python file, so read a stranger's case before you run it.
"""

import argparse
import shlex
import sys
from contextlib import redirect_stdout
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from time import monotonic
from typing import Any

from doseguard.basics.arguments import check_output
from doseguard.basics.folders import make_folder
from doseguard.basics.textfile import write_atomic
from doseguard.basics.values import require
from doseguard.errors import InputError
from doseguard_host.cases.case import Case
from doseguard_host.cases.file import load_case
from doseguard_host.cases.junit import junit_xml
from doseguard_host.cases.qualifying import qualify
from doseguard_host.cases.record import Record, files_named, hashes_of
from doseguard_host.cases.report import record_report
from doseguard_host.cases.review import review
from doseguard_host.cases.sources import Source, sources_of, write_example
from doseguard_host.rig.equipment import Equipment
from doseguard_host.rig.options import OPTIONS
from doseguard_host.sim.controllers import candidates
from doseguard_host.sim.profiles import parse_override
from doseguard_host.trials.options import add_worker_arguments
from doseguard_host.trials.steps import step_columns, steps_csv
from doseguard_host.trials.workers import Workers
from doseguard_models.document import save, show

EXAMPLE = """
doseguard qualify --example bench
doseguard qualify bench/cases --pump "exec:python bench/pump.py" --not-on-a-person --report r.html
doseguard qualify standard:controller --controller pid --junit results.xml
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("cases", nargs="*", metavar="CASE", help="a TOML file, a folder of them, or standard")
    add("--controller", metavar="NAME", help="in place of each case's own, as for trial")
    add("--arm", metavar="NAME", help="in place of each case's own")
    add("--report", type=Path, metavar="FILE", help="write a reviewer's report, as one HTML file")
    add("--junit", type=Path, metavar="FILE", help="write the verdicts as JUnit XML")
    add("--out", type=Path, metavar="DIR", help="keep the steps of each case and arm as a CSV")
    add("--json", action="store_true", help="print the results as JSON")
    add("--example", type=Path, metavar="DIR", help="only write an example driver and cases here")
    equipment = parser.add_argument_group("equipment")
    for name, option in OPTIONS.items():
        equipment.add_argument(f"--{name.replace('_', '-')}", **option)
    add_worker_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.example:
        require(not args.cases, "--example runs no case, so give it alone")
        return _start_with(args.example)
    require(args.cases, "name a case, or standard; --example DIR writes some to start from")
    sources = [source for argument in args.cases for source in sources_of(argument)]
    with redirect_stdout(sys.stderr):  # what a controller prints must not spoil --json
        record = _record(sources, args)
    try:
        _write_files(record, sources, args)
    finally:  # neither a full disk nor a closed pipe may cost all of a long run's results
        show(record_report(record), args.json)
    return 0 if record.passed else 1


def _write_files(record: Record, sources: list[Source], args: argparse.Namespace) -> None:
    is_private = any(entry.case.recording for entry in record.entries)
    mode = 0o600 if is_private else 0o644
    if args.report:
        save(review(record), args.report, private=is_private)
    if args.junit:
        write_atomic(args.junit, junit_xml(record).encode(), mode)
    for number, (source, entry) in enumerate(zip(sources, record.entries, strict=True), 1):
        for arm, each in entry.runs.items() if args.out else ():
            steps = steps_csv(step_columns({"arm": arm}, each.trace))
            write_atomic(args.out / f"{number}-{source.path.stem}-{arm}.csv", steps.encode(), mode)


def _record(sources: list[Source], args: argparse.Namespace) -> Record:
    if args.controller and not any(source.takes_controller for source in sources):
        raise InputError("these cases set the doses themselves; try standard:controller")
    equipment = Equipment(**{name: getattr(args, name) for name in OPTIONS})
    cases = [_loaded(source, equipment, args) for source in sources]
    _prepare_files(cases, args)
    workers = Workers.chosen(args.jobs, args.cluster, any(c.controller.is_own for c in cases))
    hashes, started, began_s = hashes_of(cases), datetime.now(UTC), monotonic()
    entries = qualify([source.name for source in sources], cases, workers)
    return Record(entries, _command(args), started, monotonic() - began_s, hashes)


def _loaded(source: Source, equipment: Equipment, args: argparse.Namespace) -> Case:
    changes: dict[str, Any] = {"settings": tuple(map(parse_override, args.set))}
    changes["equipment"] = equipment
    if args.controller and source.takes_controller:
        changes["controller"] = candidates(args.controller)[0]
    if args.arm:
        changes["arm"] = args.arm
    case = load_case(source.path, **changes)
    return replace(case, controller=candidates(case.controller.source, args.timeout_s)[0])


def _prepare_files(cases: list[Case], args: argparse.Namespace) -> None:
    """A run on real equipment takes hours, so a wrong path must show before it."""
    if args.out:
        make_folder(args.out)
    require(not args.report or args.report != args.junit, "--report and --junit name one file")
    for path in filter(None, (args.report, args.junit)):
        make_folder(path.parent)
        check_output(path, (Path(name) for case in cases for name in files_named(case)))
        if path.suffix.lower() == ".toml":
            raise InputError("is named like a case, which a report would replace", path)


def _command(args: argparse.Namespace) -> str:
    """With every flag that bears on a verdict."""
    words = ["doseguard", "qualify", *args.cases]
    names = ["controller", "arm", "timeout_s", *OPTIONS]
    flags = [(name, getattr(args, name)) for name in names]
    for name, value in [*flags, *(("set", each) for each in args.set)]:
        if value:
            words += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
    return shlex.join(words)


def _start_with(folder: Path) -> int:
    written = write_example(folder)
    driver = f"exec:{shlex.join([sys.executable, str(folder / 'pump.py')])}"
    words = ["standard:pump", folder / "cases", "--pump", driver, "--not-on-a-person"]
    command = shlex.join(map(str, [*words, "--report", folder / "report.html"]))
    print("Wrote:", *written, sep="\n  ")
    print(f"To qualify the driver:\n  doseguard qualify {command}")
    return 0
