"""Random VSMoN policies, and an interpreter that runs their source with no automaton."""

import operator
from dataclasses import dataclass

from doseguard.cli.main import main

BANDS = ("low", "normal", "high")
RELATIONS = {
    "<": operator.lt,
    "<=": operator.le,
    "=": operator.eq,
    ">=": operator.ge,
    ">": operator.gt,
}
PAPER = (
    "begin:= if ({}, TIME = 0) then if ({}, TIME {}) then return unsafe; "
    "else return safe; end if; else return safe; end if; end;"
)
TACHYCARDIA = PAPER.format("HR = HIGH", "HR = HIGH", "> 10")
LOW_THEN_HIGH = PAPER.format("HR = LOW", "BP = HIGH", "<= 20")


@dataclass
class Check:
    signal: str
    band: str
    relation: str
    time: int
    then: object
    otherwise: object


def random_policy(rng, depth=3, first=True):
    if depth == 0 or (not first and rng.random() < 0.2):
        return "unsafe" if rng.random() < 0.7 else "safe"
    signal = rng.choice(("HR", "BP"))
    band = "high/low" if signal == "BP" and rng.random() < 0.2 else rng.choice(BANDS)
    starts = first and rng.random() < 0.8
    relation, time = ("=", 0) if starts else (rng.choice(list(RELATIONS)), rng.randint(0, 5))
    otherwise = rng.choice((None, None, "safe", "unsafe", random_policy(rng, depth - 1, False)))
    return Check(signal, band, relation, time, random_policy(rng, depth - 1, False), otherwise)


def source_of(policy):
    def statement(node):
        if isinstance(node, str):
            return f"return {node};"
        rest = f" else {statement(node.otherwise)}" if node.otherwise else ""
        test = f"{node.signal} = {node.band}, time {node.relation} {node.time}"
        return f"if ({test}) then {statement(node.then)}{rest} endif;"

    return f"begin := {statement(policy)} end;"


def random_events(rng, count):
    symbols = [f"{signal}-{band}" for signal in ("HR", "BP") for band in BANDS]
    symbols += ["BP-high/low", "BP-low/normal", "TEMP-high"]
    time, events = 0, []
    for _ in range(count):
        time += rng.choice((0, 0.5, 1, 1, 2, 4))
        events.append((time, rng.choice(symbols)))
    return events


def _is(test, symbol):
    signal, band = symbol.split("-")
    if "/" in band and "/" not in test.band:
        band = "high" if "high" in band else "low" if "low" in band else "normal"
    return (signal, band) == (test.signal, test.band)


class Interpreter:
    """Walks the `if`s, as docs/policy-language.md describes."""

    def __init__(self, policy):
        self.policy, self.path, self.since = policy, [], 0

    def is_unsafe(self, time, symbol):
        clock = time - self.since
        tests = [self.path[-1].then if self.path else self.policy]
        while isinstance(tests[-1].otherwise, Check):
            tests.append(tests[-1].otherwise)
        for test in tests:
            starts = not self.path and (test.relation, test.time) == ("=", 0)
            if _is(test, symbol) and (starts or RELATIONS[test.relation](clock, test.time)):
                if isinstance(test.then, Check):
                    self.path, self.since = [*self.path, test], time
                    return False
                return test.then == "unsafe" or self._stays(tests, time, symbol)
        failed = symbol.startswith(tests[-1].signal) and tests[-1].otherwise == "unsafe"
        return failed or self._stays(tests, time, symbol)

    def _stays(self, tests, time, symbol):
        if not self.path:
            return False
        clock, runs = time - self.since, [test for test in tests if ">" in test.relation]
        if runs:
            tested = any(symbol.startswith(test.signal) for test in runs)
            over = tested and not any(_is(test, symbol) for test in runs)
        else:
            over = all(clock > t.time or (clock == t.time and t.relation == "<") for t in tests)
        if over:
            self.path = []
            return self.is_unsafe(time, symbol)
        if not runs and len(self.path) == 1 and _is(self.path[0], symbol):
            self.since = time
        return False


def automaton_xml(locations, transitions, declaration="clock x, y; chan a, b;"):
    """Transitions are (source, channel, guard, assignment, target). The first location starts."""
    places = "".join(
        f'<location id="{name}"><name>{name}</name></location>\n' for name in locations
    )
    edges = "".join(
        f'<transition><source ref="{source}"/><target ref="{target}"/>'
        f'<label kind="guard">{guard.replace("&", "&amp;").replace("<", "&lt;")}</label>'
        f'<label kind="synchronisation">{channel}?</label>'
        f'<label kind="assignment">{assignment}</label></transition>\n'
        for source, channel, guard, assignment, target in transitions
    )
    template = f'<template><name>T</name>\n{places}<init ref="{locations[0]}"/>\n{edges}</template>'
    return f"<nta><declaration>{declaration}</declaration>\n{template}</nta>"


def doseguard(capsys, *words):
    status = main([str(word) for word in words])
    return status, *capsys.readouterr()
