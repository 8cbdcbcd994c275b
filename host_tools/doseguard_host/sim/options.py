"""The flags that `simulate`, `trial` and `campaign` have in common."""

import argparse

from doseguard.basics.arguments import whole_number
from doseguard_host.sim.controllers import CONTROLLERS, PROGRAM_PREFIX
from doseguard_host.sim.people import COHORTS
from doseguard_host.sim.sensors import SENSORS

MAX_DAYS = 366
MAX_SEED = 2**31 - 1


def add_loop_arguments(
    parser: argparse.ArgumentParser, cohort: str, several_controllers: bool = False
) -> None:
    parser.add_argument(
        "--cohort",
        default=cohort,
        metavar="LIST",
        help=f"{', '.join(COHORTS)}, all (UVA/Padova's 30) or people such as adult-01,child-03 "
        "(default: %(default)s)",
    )
    parser.add_argument(
        "--controller",
        action="append" if several_controllers else "store",
        default=None if several_controllers else "basal-bolus",
        metavar="NAME",
        help=f"{', '.join(CONTROLLERS)}, FILE.py:CLASS, MODULE:CLASS or {PROGRAM_PREFIX}COMMAND"
        f"{'; may be repeated' if several_controllers else ''} (default: basal-bolus)",
    )
    parser.add_argument("--sensor", default="noisy", choices=SENSORS, help="default: %(default)s")
    parser.add_argument(
        "--seed", type=whole_number(0, MAX_SEED), default=0, help="default: %(default)s"
    )
    parser.add_argument("--json", action="store_true", help="print the results as JSON")
