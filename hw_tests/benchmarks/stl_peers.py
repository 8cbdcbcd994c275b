"""The STL-U monitors against rtamt and reelay: agreement, and CPU time for the same work.

python -m hw_tests.benchmarks.stl_peers agreement
python -m hw_tests.benchmarks.stl_peers speed
"""

import argparse
import time

import numpy as np
import reelay

from doseguard.progress import progress
from edge.tests.monitors.peers import compare_with_rtamt, rtamt_specification
from edge.tests.monitors.support import monitor

# Ours, rtamt's and reelay's words for each formula. reelay has no future operators.
FORMULAS = [
    ("always[0,12] (x > 70)", "always[0:12] (x > 70)", None),
    (
        "always[0,288] (x < 70 implies eventually[0,6] (x > 80))",
        "always[0:288] ((x < 70) implies (eventually[0:6] (x > 80)))",
        None,
    ),
    ("x > 70 until[0,24] y > 150", "(x > 70) until[0:24] ((x > 70) and (y > 150))", None),
    ("historically[0,12] (x > 70)", "historically[0:12] (x > 70)", "historically[0:12]{x > 70}"),
    (
        "once[0,288] (x < 70) implies y < 150",
        "(once[0:288] (x < 70)) implies (y < 150)",
        "(once[0:288]{x < 70}) implies {y < 150}",
    ),
    (
        "x > 70 since[0,24] y > 150",
        "(x > 70) since[0:24] ((x > 70) and (y > 150))",
        "{x > 70} since[0:24] ({x > 70} and {y > 150})",
    ),
]


def timed(work, *arguments):
    started = time.process_time()
    result = work(*arguments)
    return time.process_time() - started, result


def agreement(count):
    differing = 0
    for seed in progress(range(count), "formulas"):
        text, low, high, theirs = compare_with_rtamt(seed)
        if not (np.allclose(low, theirs, 0, 1e-9) and np.allclose(high, theirs, 0, 1e-9)):
            differing += 1
            print(f"seed {seed} differs: {text}")
    print(f"{count - differing} of {count} random formulas agree with rtamt at every sample")
    return differing


def run_reelay(pattern, rows):
    peer = reelay.discrete_timed_monitor(pattern=pattern, semantics="robustness", condense=False)
    return [peer.update(row)["value"] for row in rows]


def run_ours(stream, rows):
    for step, row in enumerate(rows):
        stream.step(step, row)


def run_rtamt(specification, rows):
    for step, row in enumerate(rows):
        specification.update(step, row)


def beside(peer, peer_s, own_s, samples):
    return f", {peer} {peer_s / samples * 1e6:.1f} ({peer_s / own_s:.1f}×)"


def speed(samples, steps):
    rng = np.random.default_rng(0)
    phase = np.arange(samples) / 40
    signals = {
        name: 125 + 60 * np.sin(phase * rate) + rng.normal(0, 10, samples)
        for name, rate in (("x", 1), ("y", 1.7))
    }
    lists = {name: values.tolist() for name, values in signals.items()}
    rows = [{"x": x, "y": y} for x, y in zip(lists["x"], lists["y"], strict=True)]
    print(f"µs of CPU for a sample: {samples:,} samples whole, {steps:,} step by step")
    for ours, theirs, pattern in FORMULAS:
        stl, peer = monitor(ours), rtamt_specification(theirs)
        own_s, result = timed(stl.check, signals)
        peer_s, expected = timed(peer.evaluate, {"time": list(range(samples)), **lists})
        assert np.allclose(result.low, [value for _, value in expected])
        line = f"  whole: ours {own_s / samples * 1e6:.3f}" + beside(
            "rtamt", peer_s, own_s, samples
        )
        if pattern:
            peer_s, expected = timed(run_reelay, pattern, rows)
            assert np.allclose(result.low, expected)
            line += beside("reelay", peer_s, own_s, samples)
        peer = rtamt_specification(theirs, online=True)
        if not pattern:
            peer.pastify()
        own_s, _ = timed(run_ours, stl.stream(), rows[:steps])
        peer_s, _ = timed(run_rtamt, peer, [list(row.items()) for row in rows[:steps]])
        stepwise = f"ours {own_s / steps * 1e6:.1f}" + beside("rtamt", peer_s, own_s, steps)
        print(f"{ours}\n{line}\n  step by step: {stepwise}", flush=True)
    for window in (10, 1000, 100_000):
        seconds, _ = timed(monitor(f"x > 70 until[0,{window}] y > 150").check, signals)
        print(f"until[0,{window}]: ours {seconds / samples * 1e6:.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("agreement", "speed"))
    parser.add_argument("--formulas", type=int, default=10_000)
    parser.add_argument("--samples", type=int, default=1_000_000)
    parser.add_argument("--steps", type=int, default=50_000)
    args = parser.parse_args()
    if args.what == "speed":
        speed(args.samples, args.steps)
    else:
        raise SystemExit(bool(agreement(args.formulas)))
