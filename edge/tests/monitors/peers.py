"""The same formulas, in rtamt's language."""

import math
import random

import numpy as np
import rtamt

from edge.tests.monitors.support import monitor, random_formula, random_trace, text_of

NAMES = "xy"


def rtamt_text(tree):
    operator, window, *sides = tree
    if operator == "atom":
        # rtamt has no negative literals, and reads a - b + c as a - (b + c).
        total = "0"
        for name, weight in window.items():
            total = f"({total} {'-' if weight < 0 else '+'} ({abs(weight)} * {name}))"
        return f"({total} {sides[0]} (0 {'-' if sides[1] < 0 else '+'} {abs(sides[1])}))"
    parts = [rtamt_text(side) for side in sides]
    bounded = window and window[1] < math.inf
    word = {"previously": "prev"}.get(operator, operator)
    word += f"[{window[0]}:{window[1]}]" if bounded else ""
    if operator in ("until", "since"):
        # rtamt does not ask the left side to hold at the moment that the right side does.
        return f"({parts[0]} {word} ({parts[0]} and {parts[1]}))"
    return f"({word} {parts[0]})" if len(parts) == 1 else f"({parts[0]} {word} {parts[1]})"


def rtamt_specification(text, online=False):
    kind = "Online" if online else "Offline"
    specification = getattr(rtamt, f"StlDiscreteTime{kind}Specification")()
    for name in NAMES:
        specification.declare_var(name, "float")
    specification.spec = text
    specification.parse()
    return specification


def _as_rtamt_can_say_it(tree):
    """Its unbounded operators all start now."""
    operator, window, *sides = tree
    if operator == "atom":
        return tree
    window = (0, math.inf) if window and window[1] == math.inf else window
    return operator, window, *map(_as_rtamt_can_say_it, sides)


def agrees_with_rtamt(seed):
    """On one random formula and trace. Where `next` is undecided, rtamt takes it to be true."""
    rng = random.Random(seed)
    tree = _as_rtamt_can_say_it(random_formula(rng, rng.randint(1, 3)))
    times, pipes = random_trace(rng, rng.randint(2, 40), width=0)
    values = {name: [v + rng.random() for v in lows] for name, (lows, _) in pipes.items()}
    ours = monitor(text_of(tree)).check({name: (v, v) for name, v in values.items()})
    theirs = rtamt_specification(rtamt_text(tree)).evaluate({"time": times, **values})
    expected = np.array([value for _, value in theirs])
    inside = ((ours.low - 1e-9 <= expected) & (expected <= ours.high + 1e-9)).all()
    return inside and ("next" in text_of(tree) or (ours.low == ours.high).all())
