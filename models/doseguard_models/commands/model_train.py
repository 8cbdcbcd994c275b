"""Train a forecaster on recordings, one file a person, or personalise a bundle with --from.

Therapy settings come from NAME.toml beside NAME.csv, or else are estimated. With --from, all the
files are one person's, and the result is written only if it wins on their last days (else exit 1).
"""

import argparse
import json
from pathlib import Path
from typing import Any

from doseguard.basics.arguments import check_output, whole_number
from doseguard.basics.textfile import write_atomic
from doseguard.errors import InputError, shown
from doseguard.forecast import Bundle
from doseguard.recording import ImportOptions, add_import_arguments
from doseguard_models.commands.arguments import FILES, check_distinct, usable_bundle
from doseguard_models.document import Number
from doseguard_models.masks import ARCHITECTURES, TECHNIQUES, Masking
from doseguard_models.samples import load_people, load_person

EXAMPLE = """
doseguard model train recordings/*.csv --out clinic.bundle
doseguard model train simulated/*.csv --architecture lstm --out lstm.bundle
doseguard model train --from default me.csv --profile me.toml --out me.bundle
"""
_FROM_SCRATCH = ("validate", "simulated", "architecture", "technique", "keep", "credit")


def _keep(text: str) -> float:
    if not 0.1 <= float(text) <= 0.99:
        raise argparse.ArgumentTypeError(f"{shown(text)} is not from 0.1 to 0.99")
    return float(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", **FILES, help="tidy CSVs, or exports that doseguard reads")
    add("--out", type=Path, required=True, metavar="BUNDLE", help="its stem names the bundle")
    add("--epochs", type=whole_number(1, 1000), metavar="N", help="passes over the data")
    add("--seed", type=whole_number(0, 2**32), default=0, metavar="N", help="default 0")
    add("--json", action="store_true", help="print the result as JSON")
    add = parser.add_argument_group("from scratch").add_argument
    add("--validate", **FILES, default=[], help="calibrate on these (default: people in turn)")
    add("--simulated", **FILES, default=[], help="add a small share of these to the training")
    add("--architecture", choices=ARCHITECTURES, help="default dense")
    add("--technique", choices=TECHNIQUES, help="default bernoulli-dropout")
    add("--keep", type=_keep, metavar="P", help="probability of keeping (default 0.9)")
    add("--credit", action="append", metavar="TEXT", help="whom to credit for the data")
    add = parser.add_argument_group("personalising").add_argument
    add("--from", dest="parent", type=Path, metavar="BUNDLE", help="a file, or a shipped name")
    add("--profile", type=Path, metavar="FILE", help="the person's settings")
    add_import_arguments(parser)


def run(args: argparse.Namespace) -> int:
    recordings = [*args.files, *args.validate, *args.simulated]
    check_distinct(recordings)
    check_output(args.out, recordings, ".bundle")
    name = "".join(filter(str.isprintable, args.out.stem))[:80] or "unnamed"
    bundle, report = _personalise(args, name) if args.parent else _train(args, name)
    if bundle is not None:
        write_atomic(args.out, bundle.data)
        report |= {"bundle": str(args.out), "sha256": bundle.sha256, "bytes": len(bundle.data)}
    print(json.dumps(report) if args.json else _describe(report))
    return 1 if bundle is None else 0


def _train(args: argparse.Namespace, name: str) -> tuple[Bundle | None, dict[str, Any]]:
    from doseguard_models.training.train import Recipe, train  # torch is slow to load

    if args.profile:
        raise InputError("--profile needs --from; else put NAME.toml beside each NAME.csv")
    masking = Masking(args.technique or Masking.technique, args.keep or Masking.keep)
    architecture = args.architecture or "dense"
    if masking.technique not in ARCHITECTURES[architecture]:
        raise InputError(f"--technique {masking.technique} needs --architecture lstm")
    options = ImportOptions.from_args(args)
    groups = [load_people(files, options) for files in (args.files, args.validate, args.simulated)]
    recipe = Recipe(name, architecture, masking, args.epochs, args.seed, args.credit or ())
    bundle = train(recipe, *groups)
    return bundle, {
        "split": bundle.manifest["training"]["split"],
        "alert_events": bundle.manifest["alert"]["events"],
    }


def _personalise(args: argparse.Namespace, name: str) -> tuple[Bundle | None, dict[str, Any]]:
    from doseguard_models.training.retune import personalise  # torch is slow to load

    for option in _FROM_SCRATCH:
        if getattr(args, option):
            raise InputError(f"--{option} cannot be used with --from")
    parent = usable_bundle(args.parent)
    person = load_person(args.files, ImportOptions.from_args(args), args.profile)
    result = personalise(parent, person, name, args.epochs, args.seed)
    return None if result.objection else result.bundle, result.to_json()


def _describe(report: dict[str, Any]) -> str:
    lines = [
        f"{when:6} on the held-out days: RMSE {Number(held['rmse_30'])} mg/dL at 30 min and "
        f"{Number(held['rmse_60'])} at 60, coverage {Number.share(held['coverage_95'])}"
        for when in ("before", "after")
        if (held := report.get(when))
    ]
    if "split" in report:
        events = report["alert_events"]
        alert = f"tuned on {events} lows" if events else "not tuned: there were too few lows"
        lines.append(f"It was {report['split']}. Its alert is {alert}.")
    if "bundle" in report:
        lines.append(f"Wrote {report['bundle']} ({report['bytes']:,} bytes, certified).")
    else:
        lines.append(f"Nothing written: {report['objection']}. Keep the bundle that you have.")
    return "\n".join(lines)
