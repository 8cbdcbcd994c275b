"""Learn a person's thresholds for the twelve context rules, and write them as a policy pack.

It learns from the hazards in a campaign's store, or in one person's own recordings.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from doseguard.basics.folders import make_folder
from doseguard.errors import InputError
from doseguard.monitors import load_pack
from doseguard.profile import load_profile
from doseguard.recording import ImportOptions, add_import_arguments, estimate_profile
from doseguard.recording.loading import load_and_tell
from doseguard_host.campaigns.baselines import labelled
from doseguard_host.campaigns.learning import Example
from doseguard_host.campaigns.personal import learn_pack
from doseguard_host.campaigns.recorded import recorded_days
from doseguard_host.campaigns.store import is_store, open_store
from doseguard_host.importers.telling import write_output
from doseguard_host.sim.registry import choose
from doseguard_models.document import Column, Document, Number, Table, show

EXAMPLE = """\
doseguard policy learn recording.csv --profile profile.toml -o mine.json
doseguard policy learn campaign.db -o packs"""
_MEASURES = (
    *(Column(key.upper(), 2, key=key) for key in ("fpr", "fnr", "f1")),
    Column("false alerts/day", 2, key="false_alerts_per_day"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", type=Path, nargs="+", metavar="FILE", help="a campaign's store, or recordings"
    )
    parser.add_argument(
        "-o",
        "--out",
        type=Path,
        metavar="PATH",
        help="the pack, if it ends in .json, or else a folder that gets one for each person",
    )
    parser.add_argument("--pack", type=Path, help="the pack to start from (default: the shipped)")
    parser.add_argument("--person", help="only this person of a campaign")
    parser.add_argument("--profile", type=Path, help="the settings for recordings")
    parser.add_argument("--json", action="store_true", help="print the results as JSON")
    add_import_arguments(parser)


def run(args: argparse.Namespace) -> int:
    base = load_pack(args.pack)
    from_campaign = any(map(is_store, args.files))
    people = _campaign_people(args) if from_campaign else _recorded_person(args)
    learned = {name: learn_pack(examples, base) for name, examples in people}
    results = {name: found for name, (_, found) in learned.items()}
    if not any(each["hazards"] for each in results.values()):
        raise InputError("holds no hazard to learn from", args.files[0])
    if args.out and args.out.suffix == ".json" and len(learned) > 1:
        raise InputError("is one pack, for several people: give a folder, or --person", args.out)
    for name, (pack, _) in learned.items() if args.out else ():
        path = args.out if args.out.suffix == ".json" else args.out / f"{name}.json"
        make_folder(path.parent)
        write_output(path, pack.to_text(), args.files)
    estimated = not from_campaign and args.profile is None
    data = {"version": 1, "settings_estimated": estimated, "people": results}
    show(Document("", _tables(results), data=data), args.json)
    return 0


def _campaign_people(args: argparse.Namespace) -> Iterator[tuple[str, list[Example]]]:
    if len(args.files) > 1 or args.profile:
        raise InputError("a campaign has its own settings: give it alone, with no --profile")
    with open_store(args.files[0]) as store:
        runs = store.injected()
        if args.person:
            runs = {args.person: choose(runs, args.person, "person in this campaign called")}
        for person, theirs in runs.items():
            yield person, [labelled(store, run) for run in theirs]


def _recorded_person(args: argparse.Namespace) -> Iterator[tuple[str, list[Example]]]:
    if args.person:
        raise InputError("--person is for campaigns; recordings are all one person's")
    given = load_profile(args.profile) if args.profile else None
    recording = load_and_tell(args.files, ImportOptions.from_args(args).for_profile(given))
    profile = given or estimate_profile(recording)
    days = recorded_days(recording, profile)
    if not args.profile:
        print("No --profile, so the settings are estimated from the first days.", file=sys.stderr)
    yield recording.name, days


def _tables(results: dict[str, Any]) -> Iterator[Table]:
    for name, person in results.items():
        rows = [
            [threshold, Number(x["before"], 2), Number(x["learned"], 2), x["hazards"]]
            for threshold, x in person["thresholds"].items()
        ]
        title = f"{name}: {person['hazards']} hazards. beta21 is in mg/dL, and the rest are in U."
        yield Table(title, ["threshold", "before", "learned", "hazards used"], rows)
        scores = {"before": person["before"], "learned, on unseen folds": person["cross_validated"]}
        lines = (score | {"thresholds": label} for label, score in scores.items())
        yield Table(f"{name}: alerts within 3 h of a hazard", ["thresholds", *_MEASURES], lines)
