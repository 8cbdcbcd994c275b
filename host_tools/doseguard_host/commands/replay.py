"""Report on a recording, an export or a journal: the lows, and what the guard makes of them.

Several files of one person are merged. On a journal, --verify makes every decision again, and
--profile, --policies or --model show what would have changed. The manual lists the JSON keys.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path

from loky import cpu_count

from doseguard.basics.arguments import check_output
from doseguard.errors import InputError
from doseguard.forecast import load_bundle
from doseguard.journal import BrokenChain, is_journal
from doseguard.monitors import Pack, load_pack
from doseguard.profile import load_profile
from doseguard.recording import (
    ImportOptions,
    add_import_arguments,
)
from doseguard.recording.loading import GLUCOSE_UNITS, glucose_unit, load_and_tell
from doseguard_host.replay import Replay, replay_journal, replay_recording
from doseguard_host.replay.report import agp_page, replay_report
from doseguard_host.study.plan import Dates, day_of
from doseguard_models.document import save, show

EXAMPLE = """doseguard replay clarity.csv --report replay.html
doseguard replay pump.csv --from 2026-03-01 --to 2026-03-28 --compare 2026-03-15
doseguard replay journal.db --verify
doseguard replay journal.db --profile stricter.toml"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="one person's files, or a journal")
    add("--from", dest="first", metavar="DATE", help="the first day, as 2026-03-01")
    add("--to", dest="last", metavar="DATE", help="the last day")
    add(
        "--compare",
        metavar="DATE",
        help="compare the days before it with the rest (default: halves)",
    )
    add("--profile", type=Path, metavar="FILE", help="default: estimated, or the journal's own")
    add("--policies", metavar="FILE", help="a policy pack or source, in place of the profile's")
    add("--model", type=Path, metavar="FILE", help="a model bundle, in place of the profile's")
    add(
        "--verify",
        action="store_true",
        help="exit 1 unless a journal's decisions come out the same",
    )
    add("--report", type=Path, metavar="FILE.html", help="write a report that works offline")
    add("--agp", type=Path, metavar="FILE.html", help="write the one-page AGP report, to print")
    add("--units", type=glucose_unit, choices=GLUCOSE_UNITS, help="the unit to show glucose in")
    add("--json", action="store_true", help="print the figures as JSON")
    add_import_arguments(parser)


def run(args: argparse.Namespace) -> int:
    for output in filter(None, (args.report, args.agp)):
        check_output(output, args.files)
    dates, compared = Dates.of_flags(args.first, args.last), args.compare and day_of(args.compare)
    try:
        replay = _replay(args, dates)
    except BrokenChain as error:
        if not args.verify:
            raise
        failure = {"same": False, "broken_record": error.seq, "message": str(error)}
        print(json.dumps({"comparison": failure}) if args.json else f"NOT VERIFIED: {error}")
        return 1
    replay = replace(
        replay, profile=replace(replay.profile, units=args.units or replay.profile.units)
    )
    if compared and not replay.days.first < compared <= replay.days.last:
        raise InputError("--compare needs a day after {} and up to {}".format(*replay.days))
    if args.report:
        save(replay_report(replay, compared, drawn=True), args.report, private=True)
    if args.agp:
        save(agp_page(replay), args.agp, private=True)
    show(replay_report(replay, compared, drawn=False), args.json)
    for output in filter(None, () if args.json else (args.report, args.agp)):
        print(f"\nWrote {output}")
    return int(args.verify and replay.comparison is not None and not replay.comparison.same)


def _replay(args: argparse.Namespace, dates: Dates) -> Replay:
    profile, pack = load_profile(args.profile) if args.profile else None, _pack(args.policies)
    with_cost = bool(args.report and not (args.model or pack))
    # A profile that names no model or policies leaves a journal's own in force.
    model = args.model or (profile and profile.model.bundle)
    bundle = load_bundle(model) if model else None
    if pack is None and profile and profile.policy.pack:
        pack = load_pack(profile.policy.pack)
    path, *others = args.files
    if not others and path.is_file() and is_journal(path):
        return replay_journal(
            path, profile, bundle, pack, verify=args.verify, dates=dates, with_cost=with_cost
        )
    recording = load_and_tell(args.files, ImportOptions.from_args(args).for_profile(profile))
    if args.verify:
        raise InputError("--verify needs one journal, as nothing else holds decisions", path)
    return replay_recording(
        recording, profile, bundle, pack, dates=dates, with_cost=with_cost, jobs=cpu_count()
    )


def _pack(policies: str | None) -> Pack | None:
    if policies is None:
        return None
    # Imported late: most replays need no compiler, and a plain install lacks its XML reader.
    from doseguard_host.policy.loading import compile_or_load

    return compile_or_load([policies]).require()
