"""Turn one person's exports, in any supported formats, into one tidy CSV."""

import argparse
from pathlib import Path

from doseguard.recording import ImportOptions, add_import_arguments, load_recording
from doseguard_host.importers.telling import deliver_tidy

EXAMPLE = "doseguard convert clarity.csv carelink.csv --output me.csv"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="one person's files")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE.csv", help="where to write (default: stdout)"
    )
    parser.add_argument("--json", action="store_true", help="print the totals as JSON instead")
    add_import_arguments(parser)


def run(args: argparse.Namespace) -> int:
    recording = load_recording(args.files, ImportOptions.from_args(args))
    deliver_tidy(recording, args.output, args.files, as_json=args.json)
    return 0
