"""Turn one person's exports, in any supported formats, into one tidy CSV."""

import argparse
import json
import sys
from pathlib import Path

from doseguard.recording import ImportOptions, add_import_arguments, load_recording
from doseguard_host.importers import tidy_csv
from doseguard_host.importers.telling import describe, tell_what_was_left_out, write_output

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
    tell_what_was_left_out(recording)
    if args.output:
        write_output(args.output, tidy_csv(recording), args.files)
    if args.json:
        print(json.dumps(recording.summary()))
    elif args.output:
        print(f"{describe(recording)}\nWrote {args.output}")
    else:
        sys.stdout.write(tidy_csv(recording))
    return 0
