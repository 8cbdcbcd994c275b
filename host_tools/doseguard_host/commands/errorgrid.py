"""Judge a whole loop against its specification: the closed-loop error grid.

FILE is any recording, export or journal, or a run that `trial --out` kept. Several files are taken
as one person's.

--paper redoes the experiments of Avila and Martinez, whose parts docs/error-grid.md lists.
"""

import argparse
from dataclasses import replace
from pathlib import Path

from doseguard.basics.arguments import check_output
from doseguard.basics.progress import progress
from doseguard.errors import InputError
from doseguard.journal import is_journal
from doseguard.profile import load_profile
from doseguard.recording import ImportOptions, add_import_arguments, estimate_profile
from doseguard.recording.loading import GLUCOSE_UNITS, load_and_tell
from doseguard_host.account import Account
from doseguard_host.errorgrid import experiments, pages, watching
from doseguard_host.errorgrid.causes import likely_cause
from doseguard_host.errorgrid.grid import error_grid
from doseguard_host.replay import replay_journal
from doseguard_models.document import Document, save, show

EXAMPLE = """
doseguard errorgrid export.csv --report grid.html
doseguard errorgrid journal.db --alerts --profile profile.toml --json
doseguard errorgrid --paper --report paper.html
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="*", type=Path, metavar="FILE")
    add("--alerts", action="store_true", help="also run the device's loop watch over the data")
    add(
        "--profile",
        type=Path,
        metavar="FILE",
        help="for --alerts (default: a journal's, or estimated)",
    )
    add("--paper", action="store_true", help="redo the paper's experiments, in place of a FILE")
    add("--units", choices=GLUCOSE_UNITS, help="for display (default: the file's own)")
    add("--report", type=Path, metavar="FILE.html", help="write an offline page with the plots")
    add("--json", action="store_true", help="print the result as JSON")
    add_import_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.paper == bool(args.files):
        raise InputError("name a recording, journal or trial run, or else give --paper")
    check_output(args.report, [*args.files, *filter(None, [args.profile])])
    report = pages.paper_report(experiments.Days()) if args.paper else _recording(args)
    if args.report:
        save(report, args.report, private=True)
    show(report, args.json)
    return 0


def _recording(args: argparse.Namespace) -> Document:
    profile = load_profile(args.profile) if args.profile else None
    options = ImportOptions.from_args(args).for_profile(profile)
    recording, account = load_and_tell(args.files, options), None
    if len(args.files) == 1 and args.files[0].is_file() and is_journal(args.files[0]):
        journal = replay_journal(args.files[0])
        profile, account = profile or journal.periods[-1].profile, journal.account
    units = args.units or (profile.units if profile else recording.units) or "mg/dL"
    alerts = []
    if args.alerts:
        profile = replace(profile or estimate_profile(recording), units=units)
        recording = recording.in_zone(profile.timezone.key)
        standing = watching.findings(recording, profile)
        alerts = watching.alerts(progress(standing, "watching", len(recording.readings)))
    grid, when = error_grid(recording), recording.clock.text
    if not grid:
        raise InputError("the grid needs more than two hours of readings", args.files[0])
    account = account or Account.of_recording(recording)
    excursions = [
        {
            "start": when(excursion.start_s),
            "end": when(excursion.end_s),
            "minutes": round(excursion.minutes),
            "zone": excursion.worst_zone,
            "extreme_mgdl": round(excursion.worst_mgdl, 1),
            "likely_cause": likely_cause(excursion, account, alerts),
        }
        for excursion in grid.excursions()
    ]
    found = [
        {"start": when(alert.start_s), "end": when(alert.end_s)}
        | {name: getattr(alert.finding, name) for name in ("cause", "text", "values")}
        for alert in alerts
    ]
    report = {"name": recording.name, **grid.summary(), "excursions": excursions}
    report["alerts"] = found if args.alerts else None
    return pages.recording_report(report, grid, units)
