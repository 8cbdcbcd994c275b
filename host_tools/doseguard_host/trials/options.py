"""The flags that `trial` and `campaign` have in common."""

import argparse
from pathlib import Path

from doseguard_host.sim.options import whole_number
from doseguard_host.trials.workers import local_cores


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change the guard's profile, as in limits.max_iob_u=6; may be repeated",
    )
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="write an offline report")
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs",
        type=whole_number(1, 1024),
        default=local_cores(),
        help="processes to use (default: one for each core)",
    )
    where.add_argument("--cluster", metavar="ADDRESS", help="run on this Dask scheduler instead")
