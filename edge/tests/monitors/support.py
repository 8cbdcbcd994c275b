"""Random formulas, and STL-U's definitions written out directly to judge the evaluators by."""

import math
from functools import cache

from doseguard.monitors import StlMonitor
from doseguard_host.policy import compile_pack

FUTURE = ("always", "eventually", "until", "next")
PAST = ("historically", "once", "since", "previously")
LOGIC = ("not", "and", "or", "implies")
EVERY = LOGIC + FUTURE + PAST


def monitor(text):
    return StlMonitor(compile_pack(text))


def random_formula(rng, depth, operators=EVERY, names="xy", unit=1, unbounded=0.2):
    """A tree of tuples. An atom is ("atom", {signal: weight}, relation, bound)."""
    if depth == 0 or rng.random() < 0.1:
        chosen = rng.sample(list(names), rng.randint(1, min(2, len(names))))
        weights = {name: rng.choice((1, 1, -1, 2, 0.5)) for name in chosen}
        return "atom", weights, rng.choice(("<", "<=", ">", ">=")), rng.randint(-4, 4)
    operator = rng.choice(operators)
    count = 2 if operator in ("and", "or", "implies", "until", "since") else 1
    sides = [
        random_formula(rng, depth - 1, operators, names, unit, unbounded) for _ in range(count)
    ]
    if operator in (*LOGIC, "next", "previously"):
        return operator, None, *sides
    start = rng.choice((0, 0, 1, 2, 4))
    end = math.inf if rng.random() < unbounded else start + rng.choice((0, 1, 2, 3, 7))
    return operator, (start * unit, end * unit), *sides


def text_of(tree):
    operator, window, *sides = tree
    if operator == "atom":
        total = " + ".join(f"{weight} * {name}" for name, weight in window.items())
        return f"({total} {sides[0]} {sides[1]})"
    word = operator + (f"[{window[0]}, {window[1]}]" if window else "")
    parts = [text_of(side) for side in sides]
    return f"({word} {parts[0]})" if len(parts) == 1 else f"({parts[0]} {word} {parts[1]})"


def random_trace(rng, length, names="xy", width=3, uneven=False):
    """Times, and (lows, highs) by signal. Whole numbers make ties common."""
    times = [0]
    for _ in range(length - 1):
        times.append(times[-1] + (rng.choice((0.25, 0.5, 1, 1, 2, 5)) if uneven else 1))
    lows = {name: [rng.randint(-6, 6) for _ in times] for name in names}
    pipes = {n: (lows[n], [low + rng.randint(0, width) for low in lows[n]]) for n in names}
    return times, pipes


def _corners(weights, pipes, i):
    ends = [sorted(weight * side[i] for side in pipes[name]) for name, weight in weights.items()]
    return sum(end[0] for end in ends), sum(end[1] for end in ends)


def _by_definition(tree, times, atom, negate, top, bottom):
    """A pair for each sample. Conjunction is min and disjunction max, on each half apart."""

    def fold(pick, pairs):
        seed = top if pick is min else bottom
        return tuple(pick((pair[half] for pair in pairs), default=seed) for half in (0, 1))

    def evaluate(node):
        operator, window, *sides = node
        if operator == "atom":
            return cache(lambda i: atom(window, *sides, i))
        first, last = (evaluate(side) for side in (sides[0], sides[-1]))
        way = -1 if operator in PAST else 1

        def inside(i):
            return [
                j for j, t in enumerate(times) if window[0] <= way * (t - times[i]) <= window[1]
            ]

        def held(i, j):
            return fold(min, [last(j), *map(first, range(min(i, j), max(i, j) + 1))])

        meanings = {
            ("not",): lambda i: negate(first(i)),
            ("and",): lambda i: fold(min, [first(i), last(i)]),
            ("or",): lambda i: fold(max, [first(i), last(i)]),
            ("implies",): lambda i: fold(max, [negate(first(i)), last(i)]),
            ("always", "historically"): lambda i: fold(min, [first(j) for j in inside(i)]),
            ("eventually", "once"): lambda i: fold(max, [first(j) for j in inside(i)]),
            ("until", "since"): lambda i: fold(max, [held(i, j) for j in inside(i)]),
            ("next",): lambda i: first(i + 1) if i + 1 < len(times) else (bottom, top),
            ("previously",): lambda i: first(i - 1) if i else (top, top),
        }
        return cache(next(meaning for words, meaning in meanings.items() if operator in words))

    return list(map(evaluate(tree), range(len(times))))


def robustness_by_definition(tree, times, pipes):
    def atom(weights, relation, bound, i):
        low, high = _corners(weights, pipes, i)
        return (low - bound, high - bound) if ">" in relation else (bound - high, bound - low)

    return _by_definition(tree, times, atom, lambda p: (-p[1], -p[0]), math.inf, -math.inf)


def satisfaction_by_definition(tree, times, pipes):
    """(strong, weak): every value of the flowpipe, or some. Negation swaps them."""

    def atom(weights, relation, bound, i):
        holds = [
            {"<": value < bound, "<=": value <= bound, ">": value > bound, ">=": value >= bound}[
                relation
            ]
            for value in _corners(weights, pipes, i)
        ]
        return all(holds), any(holds)

    return _by_definition(tree, times, atom, lambda p: (not p[1], not p[0]), True, False)


def streamed(stl, times, pipes):
    stream, settled = stl.stream(flowpipes=pipes), []
    for i, time in enumerate(times):
        settled += stream.step(
            time, {name: (lows[i], highs[i]) for name, (lows, highs) in pipes.items()}
        )
    return settled + stream.finish()
