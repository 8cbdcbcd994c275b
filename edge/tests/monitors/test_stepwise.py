import math
import random
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doseguard.errors import InputError
from edge.tests.monitors.support import (
    LOGIC,
    PAST,
    monitor,
    random_formula,
    random_trace,
    streamed,
    text_of,
)

seeds = st.integers(0, 2**32).map(random.Random)


@settings(max_examples=200)
@given(seeds, st.booleans(), st.booleans())
@pytest.mark.slow
def test_step_by_step_equals_the_whole_trace(rng, uneven, past_only):
    tree = (
        random_formula(rng, 3, LOGIC + PAST) if past_only else random_formula(rng, 3, unbounded=0)
    )
    times, pipes = random_trace(rng, rng.choice((1, 5, 30)), uneven=uneven)
    stl = monitor(text_of(tree))
    whole = stl.check(pipes, times)
    assert streamed(stl, times, pipes) == [(time, whole[i]) for i, time in enumerate(times)]


@pytest.mark.slow
@given(seeds)
def test_an_unbounded_future_answers_for_the_first_time(rng):
    a, b, c = (text_of(random_formula(rng, 2, unbounded=0)) for _ in range(3))
    start = rng.choice((0, 3))
    shapes = f"always[{start}, inf] {a}", f"{a} until[{start}, inf] {b}", f"eventually {a}"
    stl = monitor(rng.choice(("{}", "not ({})", f"{c} or ({{}})")).format(rng.choice(shapes)))
    times, pipes = random_trace(rng, 20, uneven=True)
    assert streamed(stl, times, pipes) == [(0, stl.check(pipes, times)[0])]


def test_an_answer_comes_as_soon_as_its_window_closes():
    stream = monitor("always[0, 2] (x > 0)").stream()
    answers = [[time for time, _ in stream.step(t, {"x": 1})] for t in (0, 1, 2, 3, 10)]
    assert answers == [[], [], [0], [1], [2, 3]]


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        "historically (x > 0)",
        "x > 0 since[3, inf] x > 9",
        "always (once[2, 5] x > 0)",
        "x > 0 until[2, inf] x > 9",
        "x > 0 until[2, 9] always[0, 3] x > 9",
        "x > 0 and eventually x < 0",
    ],
)
def test_memory_does_not_grow_with_the_trace(text):
    stream = monitor(text).stream()
    tracemalloc.start()
    try:
        for time in range(3000):
            stream.step(time, {"x": time})
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held < 30_000


def test_what_cannot_run_in_bounded_memory_is_refused():
    with pytest.raises(InputError, match="give it a window"):
        monitor("always (x > 0 implies eventually y > 0)").stream()


@pytest.mark.parametrize(
    ("time", "signals"), [(0, {"x": 1}), (math.nan, {"x": 1}), (1, {}), (1, {"x": math.inf})]
)
def test_a_refused_step_changes_nothing(time, signals):
    stream = monitor("historically (x > 0)").stream()
    stream.step(0, {"x": 5})
    with pytest.raises(InputError):
        stream.step(time, signals)
    assert stream.step(1, {"x": 7}) == [(1, (5, 5, True, True))]
