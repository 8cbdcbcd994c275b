import math
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doseguard.errors import InputError
from doseguard.monitors.scans import Timeline, clamp_scan
from edge.tests.monitors.peers import agrees_with_rtamt
from edge.tests.monitors.support import (
    monitor,
    random_formula,
    random_trace,
    robustness_by_definition,
    satisfaction_by_definition,
    text_of,
)

seeds = st.integers(0, 2**32).map(random.Random)


def test_the_papers_worked_example():
    result = monitor("always (BG > 70)").check({"BG": ([60, 40], [80, 65])})
    assert result[0] == (-30, -5, False, False)
    atom = monitor("BG > 70").check({"BG": ([60, 40], [80, 65])})
    assert [atom[0], atom[1]] == [(-10, 10, False, True), (-30, -5, False, False)]


@settings(max_examples=400)
@given(seeds, st.booleans())
@pytest.mark.slow
def test_robustness_and_satisfaction_follow_their_definitions(rng, uneven):
    """The soundness theorem: low > 0 is strong satisfaction, and high > 0 is weak."""
    tree = random_formula(rng, 3)
    times, pipes = random_trace(rng, rng.choice((1, 2, 9, 20, 45)), uneven=uneven)
    result = monitor(text_of(tree)).check(pipes, times)
    assert list(zip(result.low, result.high, strict=True)) == robustness_by_definition(
        tree, times, pipes
    )
    satisfaction = satisfaction_by_definition(tree, times, pipes)
    assert list(zip(result.strong, result.weak, strict=True)) == satisfaction
    for low, high, (strong, weak) in zip(result.low, result.high, satisfaction, strict=True):
        assert low == 0 or strong == (low > 0)
        assert high == 0 or weak == (high > 0)


@pytest.mark.slow
@given(seeds)
def test_every_trace_in_a_flowpipe_has_its_robustness_inside_the_interval(rng):
    extra = rng.choice(("true", "abs(x) * y > 1", "x / (y + 0.5) < 2", "min(x, y) < max(x * x, 1)"))
    stl = monitor(f"{text_of(random_formula(rng, 2))} and always[0, 2] ({extra})")
    _, pipes = random_trace(rng, 15)
    trace = {name: list(map(rng.uniform, *pipe)) for name, pipe in pipes.items()}
    bounds, one = stl.check(pipes), stl.check(trace)
    assert (bounds.low <= one.low + 1e-9).all() and (one.high <= bounds.high + 1e-9).all()


@pytest.mark.slow
def test_agrees_with_rtamt():
    assert [seed for seed in range(150) if not agrees_with_rtamt(seed)] == []


@pytest.mark.parametrize("width", [1, 2, 255, 256, 257, 300, 999, 1000, 5000])
@pytest.mark.parametrize("step", [[1], [1, 2, 3]])
def test_wide_windows(width, step):
    rng = np.random.default_rng(width)
    values, ticks = rng.normal(size=1000), np.cumsum(rng.choice(step, 1000))
    inside = [(ticks >= tick + 3) & (ticks <= tick + 2 + width) for tick in ticks]
    expected = [values[window].max(initial=-np.inf) for window in inside]
    assert Timeline(ticks).extreme(values, 3, 2 + width, least=False).tolist() == expected


@pytest.mark.parametrize("count", [1, 31, 32, 33, 64, 1001])
def test_the_clamp_scan_is_its_recurrence(count):
    floors, ceilings = np.sort(np.random.default_rng(count).normal(size=(2, count)), axis=0)
    expected = [0.0]
    for floor, ceiling in zip(floors, ceilings, strict=True):
        expected.append(min(max(expected[-1], floor), ceiling))
    assert clamp_scan(floors, ceilings, 0.0).tolist() == expected[1:]


@pytest.mark.parametrize(
    ("text", "holds"),
    [("x > 70", False), ("x >= 70", True), ("not x < 70", True), ("not x <= 70", False),
     ("x = 70", True), ("x != 70", False), ("x > 70 implies false", True)],
)  # fmt: skip
def test_a_tie_is_decided_by_the_comparison(text, holds):
    assert monitor(text).check({"x": [70]})[0] == (0, 0, holds, holds)


def test_weak_satisfaction_is_per_atom():
    assert monitor("x > 100 and x < 90").check({"x": ([80], [110])})[0].weak


def test_a_linear_atom_is_exact_where_a_signal_comes_twice():
    assert monitor("2 * x - x > 1").check({"x": ([2], [4])})[0][:2] == (1, 3)


def test_an_atoms_confidence_rescales_the_flowpipe_about_its_centre():
    pipe = {"x": ([100 - 19.6], [100], [100 + 39.2])}
    assert monitor("x > 70 @ 99%").check(pipe)[0][:2] == pytest.approx((4.24, 81.52), abs=0.01)
    assert monitor("x > 70 @ 0.95").check(pipe)[0][:2] == pytest.approx((10.4, 69.2))
    assert monitor("x < 70 @ 68.27%").check(pipe)[0][:2] == pytest.approx((-50, -20), abs=0.01)


def test_a_window_that_excludes_now_does_not_see_it():
    assert monitor("always[1, 2] (x > 0)").check({"x": [-5, 1, 2]}).low.tolist() == [1, 2, math.inf]


def test_times_with_decimals_land_on_a_windows_edge():
    times = [1700000000 + 0.1 * i for i in range(4)]
    assert monitor("always[0.3, 0.3] (x > 0)").check({"x": [1, 2, 3, 4]}, times)[0].low == 4


def test_dividing_by_zero_satisfies_nothing_strongly():
    assert monitor("x / y > 1").check({"x": [1], "y": [0]})[0] == (-math.inf, math.inf, False, True)


@pytest.mark.parametrize(
    ("signals", "times", "cause"),
    [({}, None, "missing"), ({"x": []}, None, "non-empty"), ({"x": [math.nan]}, None, "finite"),
     ({"x": ([2], [1])}, None, "low to high"), ({"x": [1, 2]}, [0], "as long as"),
     ({"x": [1, 2]}, [1, 1], "must rise")],
)  # fmt: skip
def test_bad_input_is_refused(signals, times, cause):
    with pytest.raises(InputError, match=cause):
        monitor("x > 0").check(signals, times)
