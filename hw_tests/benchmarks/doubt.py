"""Invariant 10 on many more random stories than the tests have time for.

python -m hw_tests.benchmarks.doubt --stories 200000
"""

import argparse
import sys
from collections import Counter

from doseguard.basics.progress import progress
from edge.tests.ledger.checker import WAYS
from edge.tests.ledger.stories import KINDS
from hw_tests.benchmarks import evidence

#: Of the stories on the guard's own clock. Those through the runtime take four times as long.
SHARES = dict(zip(WAYS, (1.0, 0.2, 0.01), strict=True))
MIX = [*KINDS, "wrong clocks", "all at once", "all at once"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stories", type=int, default=200_000, help="on the guard's own clock")
    parser.add_argument("--seed", type=int, default=1_000_000, help="that of the first story")
    args = parser.parse_args()
    told, failed = Counter(), Counter()
    for way, check in WAYS.items():
        count = round(args.stories * SHARES[way])
        for seed in progress(range(args.seed, args.seed + count), f"stories on {way}", count):
            kind = MIX[seed % len(MIX)]
            told[way] += 1
            try:
                check(seed, KINDS[kind])
            except AssertionError as error:
                failed[way] += 1
                print(f"{way}, {kind}, seed {seed}: {error}", flush=True)
    evidence.record(
        "guard",
        "Doubt",
        "**Can late, repeated or wrongly dated events make the guard break a safety rule?** A "
        "checker found <0,2> failures in <0,1> random stories on the guard's own clock, <1,2> in "
        "<1,1> on the sender's clock, and <2,2> in <2,1> through the live runtime.\n\n"
        "A *story* is a random hour of events, with edits, planned meals and ids that come "
        "again. Each sender has a clock that may step or drift either way, events are held up, "
        "reordered and repeated, and the guard restarts. In half of the stories, the guard's "
        "advice is replaced by one that asks for unsafe doses. A checker that knows the true "
        "times looks for a limit passed, insulin forgotten, a meal dosed twice, and a low or a "
        "stop overridden. The stories leave out wrong events that no program could tell from "
        "true ones. Once the sender's clock has jumped ahead, only ids, stops and the first ten "
        "minutes of a low are checked.",
        ["time is told by", "stories", "failures"],
        [[way, f"{told[way]:,}", str(failed[way])] for way in WAYS],
    )
    return int(any(failed.values()))


if __name__ == "__main__":
    sys.exit(main())
