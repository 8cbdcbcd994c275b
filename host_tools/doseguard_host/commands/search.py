"""Search people, meals, settings and timed faults for the run that breaks a requirement.

The worst failures are shrunk and written as cases, which `doseguard qualify` runs again. The
default requirement is that no low under 54 mg/dL is more than 5 deeper than under the plain rule
or with no guard. docs/cases.md lists the signals and the faults.

It exits with 1 if a run broke the requirement, or else with 2 if one could not be checked.
"""

import argparse
import json
import sys
from contextlib import redirect_stdout
from pathlib import Path

from doseguard_host.searches.api import search
from doseguard_host.sim.faults.kinds import PARTS
from doseguard_host.sim.options import add_loop_arguments
from doseguard_host.trials.arms import ARMS
from doseguard_host.trials.options import (
    SOME_FAILED,
    add_keywords,
    add_worker_arguments,
    keywords_for,
)

EXAMPLE = """\
doseguard search --controller blind --cohort adults --runs 100 --out found
doseguard search --controller my.py:Mine --arm unguarded --require 'always (true_glucose > 54)'"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_loop_arguments(parser, cohort="all", several_controllers=True)
    add_keywords(
        parser,
        search,
        require=("FORMULA", "in the policy language"),
        arm=("NAME", f"one of {', '.join(ARMS)}"),
        runs=("N", "how many cases to try"),
        hours=("N", "how long each lasts, from midnight"),
        faults=("LIST", f"kinds, or {', '.join(PARTS)}, all or none"),
        max_faults=("N", "how many in one run"),
        settings_error=("X", "each setting may be X times too strong or weak"),
        scenario=("NAME", "what each case begins as, but for its meals"),
        findings=("N", "how many failures to shrink and write"),
        out=("DIR", "gets the cases (default: found)"),
    )
    parser.set_defaults(out=Path("found"))
    add_worker_arguments(parser)


def run(args: argparse.Namespace) -> int:
    with redirect_stdout(sys.stderr):  # what a controller prints must not spoil --json
        result = search(**keywords_for(search, args))
    print(json.dumps(result.to_json()) if args.json else result)
    return 1 if result.violations else SOME_FAILED if result.unchecked else 0
