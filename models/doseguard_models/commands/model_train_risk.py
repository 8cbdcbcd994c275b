"""Train the risk network that decides doses, on recordings of real people, one file a person.

Therapy settings come from NAME.toml beside NAME.csv, or else are estimated. The forecaster comes
from --bundle. Check the result with `model evaluate` and both kinds of `trial` before using it.
"""

import argparse
import json
from pathlib import Path

from doseguard.basics.arguments import check_output, whole_number
from doseguard.basics.progress import progress
from doseguard.basics.textfile import write_atomic
from doseguard.forecast import load_bundle
from doseguard.recording import ImportOptions, add_import_arguments
from doseguard_models.commands.arguments import FILES, check_distinct
from doseguard_models.risk_samples import load_course

EXAMPLE = "doseguard model train-risk recordings/*.csv --simulated faults/*.csv --out clinic.bundle"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", **FILES, help="tidy CSVs, or exports that doseguard reads")
    add("--out", type=Path, required=True, metavar="BUNDLE", help="the bundle to write")
    add("--bundle", type=Path, help="whose forecaster to keep (default: default)")
    add("--simulated", **FILES, default=[], help="simulated faults and wrong settings")
    add("--epochs", type=whole_number(1, 1000), metavar="N", help="passes over the data")
    add("--seed", type=whole_number(0, 2**32), default=0, metavar="N", help="default 0")
    add("--credit", action="append", metavar="TEXT", help="whom to credit for the data")
    add("--json", action="store_true", help="print the result as JSON")
    add_import_arguments(parser)


def run(args: argparse.Namespace) -> int:
    check_distinct([*args.files, *args.simulated])
    check_output(args.out, [*args.files, *args.simulated], ".bundle")
    parent, options = load_bundle(args.bundle), ImportOptions.from_args(args)
    people, simulated = (
        [load_course(path, options) for path in progress(paths, "reading")]
        for paths in (args.files, args.simulated)
    )
    from doseguard_models.training.risk import train_risk  # torch is slow to load

    bundle = train_risk(parent, people, simulated, args.credit or (), args.epochs, args.seed)
    write_atomic(args.out, bundle.data)
    report = {"bundle": str(args.out), "sha256": bundle.sha256, "bytes": len(bundle.data)}
    print(
        json.dumps(report)
        if args.json
        else f"Wrote {args.out} ({len(bundle.data):,} bytes, certified)."
    )
    return 0
