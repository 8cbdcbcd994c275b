"""The STL-U monitors against rtamt and reelay: agreement, and CPU time for the same work.

python -m hw_tests.benchmarks.stl_peers
"""

import argparse
import time

import numpy as np
import reelay

from doseguard.basics.progress import progress
from edge.tests.monitors.peers import agrees_with_rtamt, rtamt_specification
from edge.tests.monitors.support import monitor
from hw_tests.benchmarks import evidence

# Ours, rtamt's and reelay's words for each formula. reelay has no future operators.
FORMULAS = {
    "always": ("always[0,12] (x > 70)", "always[0:12] (x > 70)", None),
    "until": ("x > 70 until[0,24] y > 150", "(x > 70) until[0:24] ((x > 70) and (y > 150))", None),
    "once": ("once[0,288] (x < 70)", "once[0:288] (x < 70)", "once[0:288]{x < 70}"),
}


def timed(work, *arguments):
    started = time.process_time()
    result = work(*arguments)
    return time.process_time() - started, result


def run_reelay(pattern, rows):
    peer = reelay.discrete_timed_monitor(pattern=pattern, semantics="robustness", condense=False)
    return [peer.update(row)["value"] for row in rows]


def run_ours(stream, rows):
    for step, row in enumerate(rows):
        stream.step(step, row)


def run_rtamt(specification, rows):
    for step, row in enumerate(rows):
        specification.update(step, row)


def speeds(formula, signals, lists, rows):
    """Microseconds a sample: ours and rtamt's on the whole trace, then all three stepwise."""
    (ours, theirs, pattern), count = formula, len(rows)
    stl = monitor(ours)
    whole_s, result = timed(stl.check, signals)
    trace = {"time": list(range(count)), **lists}
    rtamt_s, expected = timed(rtamt_specification(theirs).evaluate, trace)
    assert np.allclose(result.low, [value for _, value in expected])
    reelay_s, peer = None, rtamt_specification(theirs, online=True)
    if pattern:
        reelay_s, expected = timed(run_reelay, pattern, rows)
        assert np.allclose(result.low, expected)
    else:
        peer.pastify()
    step_s, _ = timed(run_ours, stl.stream(), rows)
    rtamt_step_s, _ = timed(run_rtamt, peer, [list(row.items()) for row in rows])
    spent_s = (whole_s, rtamt_s, step_s, rtamt_step_s, reelay_s)
    return [f"{float(f'{s / count * 1e6:.2g}'):g}" if s else "" for s in spent_s]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--formulas", type=int, default=3000)
    parser.add_argument("--samples", type=int, default=50_000)
    args = parser.parse_args()
    differing = [s for s in progress(range(args.formulas), "formulas") if not agrees_with_rtamt(s)]
    rng, phase = np.random.default_rng(0), np.arange(args.samples) / 40
    signals = {
        name: 125 + 60 * np.sin(phase * rate) + rng.normal(0, 10, args.samples)
        for name, rate in (("x", 1), ("y", 1.7))
    }
    lists = {name: values.tolist() for name, values in signals.items()}
    rows = [{"x": x, "y": y} for x, y in zip(lists["x"], lists["y"], strict=True)]
    evidence.record(
        "policies",
        "Formulas against rtamt and reelay",
        "**How fast is the policy monitor, beside other monitors of temporal logic?** For "
        "`always`, it takes <0,1> µs a sample over a whole trace, where rtamt takes <0,2>, and "
        "<0,3> µs when it is fed one sample at a time, where rtamt takes <0,4>.\n\n"
        f"{args.formulas - len(differing):,} of {args.formulas:,} random formulas agree with "
        "rtamt wherever the trace decides them. The table gives µs of CPU a sample, over "
        f"{args.samples:,} samples. Its first two figures are for a whole trace at once, and the "
        "rest for one sample at a time. reelay has only operators that look back.",
        ["operator", "whole trace", "rtamt", "stepwise", "rtamt", "reelay"],
        [[name, *speeds(formula, signals, lists, rows)] for name, formula in FORMULAS.items()],
    )
    if differing:
        raise SystemExit(f"these seeds differ: {differing}")


if __name__ == "__main__":
    main()
