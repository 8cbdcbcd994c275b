import random
from itertools import product as every
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doseguard.errors import InputError
from doseguard.monitors import EventMonitor
from doseguard.monitors.ticks import to_ticks
from doseguard_host.policy import compile_files, compile_pack, draw, to_xml, with_product
from doseguard_host.policy.checking.lanes import VERDICTS, runner_for
from host_tools.tests.policy.support import (
    LOW_THEN_HIGH,
    TACHYCARDIA,
    Interpreter,
    automaton_xml,
    random_events,
    random_policy,
    source_of,
)

seeds = st.integers(0, 2**32).map(random.Random)


def verdicts(pack, events, name=None):
    monitor = EventMonitor(compile_pack(pack) if isinstance(pack, str) else pack, name)
    return " ".join(monitor.step(time, symbol) for time, symbol in events)


@pytest.mark.parametrize(
    ("source", "trace", "expected"),
    [
        (TACHYCARDIA, "1 HR-high, 3 BP-low, 5 BP-low, 14 HR-high", "CT CT CT F"),
        (TACHYCARDIA, "1 HR-high, 5 HR-normal, 20 HR-high", "CT CT CT"),
        (TACHYCARDIA, "1 HR-high, 11 HR-high, 11.5 HR-high, 12 HR-low", "CT CT F F"),
        (
            LOW_THEN_HIGH,
            "0 HR-low, 30 BP-high, 40 HR-low, 45 BP-normal, 55 BP-high",
            "CT CT CT CT F",
        ),
        (LOW_THEN_HIGH, "0 HR-low, 15 HR-low, 30 BP-high", "CT CT F"),
        (LOW_THEN_HIGH, "0 hr_LOW, 20 BP-low/high", "CT F"),
        (
            LOW_THEN_HIGH.replace("= HIGH", "= high/low"),
            "0 HR-low, 1 BP-high, 2 BP-low/high, 3 BP-high/low",
            "CT CT CT F",
        ),
        (TACHYCARDIA.replace("> 10", "< 0"), "1 HR-high", "T"),
        (TACHYCARDIA.replace("> 10", "> 90 s"), "0 HR-high, 1.5 HR-high, 1.51 HR-high", "CT CT F"),
        (
            "begin := if (HR = low, time <= 5) then return unsafe; endif; end;",
            "5 HR-high, 6 BP-low",
            "CT T",
        ),
        ("begin := return unsafe; end;", "1 HR-high", "F"),
    ],
)
def test_worked_examples(source, trace, expected):
    events = [(float(event.split()[0]), event.split()[1]) for event in trace.split(",")]
    assert verdicts(source, events) == expected


def test_declared_signals_and_glucose_are_banded():
    source = """signal ketones: none < 0.6, some <= 1.5, many
    begin := if (glucose = high, time = 0) then
        if (ketones = many, time <= 2 h) then return unsafe; endif;
    endif; end;"""
    monitor = EventMonitor(compile_pack(source))
    measured = [
        ("glucose", 180),
        ("ketones", 2),
        ("glucose", 181),
        ("ketones", 1.5),
        ("ketones", 1.6),
    ]
    assert [monitor.measure(i, *m) for i, m in enumerate(measured)] == ["CT"] * 4 + ["F"]


@settings(max_examples=200)
@given(seeds)
@pytest.mark.slow
def test_the_automaton_agrees_with_an_interpreter_of_the_source(rng):
    policy = random_policy(rng)
    pack = compile_pack(source_of(policy))
    for _ in range(8):
        interpreter, monitor, unsafe, settled = (
            Interpreter(policy),
            EventMonitor(pack),
            False,
            False,
        )
        for time, symbol in random_events(rng, 25):
            unsafe = unsafe or interpreter.is_unsafe(time, symbol)
            verdict = monitor.step(time, symbol)
            assert verdict == ("F" if unsafe else "T" if settled else verdict)
            assert (verdict == "F") == unsafe and verdict != "CF"
            settled = verdict == "T"


def random_xml(rng):
    names = ["Final0", "Final1", "waits2", rng.choice(("Final3", "waits3"))]
    transitions = []
    for source, channel in every(names, "ab"):
        clock, bound = rng.choice("xy"), rng.randint(0, 3)
        for relation in ("<=", ">"):
            extra = rng.choice(("", "", " && x <= 3", " && y >= 2"))
            if rng.random() < 0.8:
                assignment = rng.choice(("", "", "x=0", "y := 0"))
                guard = f"{clock} {relation} {bound}{extra}"
                transitions.append(
                    (source, channel, guard, assignment, rng.choice(names[names.index(source) :]))
                )
    return automaton_xml(names, transitions)


@settings(max_examples=40)
@given(seeds)
@pytest.mark.slow
def test_verdicts_are_conclusive_exactly_when_a_search_of_all_futures_says_so(rng):
    """Two clocks have the same regions on a grid of thirds as in dense time, from whole values."""
    automaton = compile_pack(random_xml(rng)).policies[0].automaton
    grid, cap = to_ticks(1 / 3), 10
    states = list(every(range(len(automaton.locations)), range(cap + 1), range(cap + 1)))
    after_event = {}
    for location, x, y in states:
        edges = [automaton.edge(location, symbol, [x * grid, y * grid]) for symbol in (0, 1)]
        after_event[location, x, y] = {
            (e.target, x * (0 not in e.resets), y * (1 not in e.resets)) for e in edges
        }
    for start in (s for s in states if s[1] % 3 == s[2] % 3 == 0):
        seen, waiting = {start}, [start]
        while waiting:
            location, x, y = waiting.pop()
            new = (
                after_event[location, x, y] | {(location, min(x + 1, cap), min(y + 1, cap))}
            ) - seen
            seen |= new
            waiting += new
        outcomes = {automaton.locations[location].accepting for location, _, _ in seen}
        accepted = "T" if automaton.locations[start[0]].accepting else "F"
        expected = "C" + accepted if len(outcomes) == 2 else accepted
        assert automaton.verdict(start[0], [start[1] * grid, start[2] * grid]) == expected


def test_an_imported_automaton_can_give_all_four_verdicts():
    answer_within_5 = automaton_xml(
        ["Final_idle", "asked", "Final_done"],
        [
            ("Final_idle", "a", "", "x=0", "asked"),
            ("asked", "b", "x <= 5", "", "Final_done"),
            ("asked", "a", "", "", "asked"),
            *(("Final_done", c, "", "", "Final_done") for c in "ab"),
        ],
    )
    assert verdicts(answer_within_5, [(0, "c"), (1, "a"), (6, "b")]) == "CT CF T"
    assert verdicts(answer_within_5, [(1, "a"), (6, "a"), (6.5, "a")]) == "CF CF F"
    assert verdicts(answer_within_5, [(1, "a"), (7, "unrelated")]) == "CF F"
    assert verdicts(answer_within_5, [(1, "b")]) == "F"


@settings(max_examples=60)
@given(seeds)
@pytest.mark.slow
def test_the_product_is_its_parts_side_by_side(rng):
    pack = compile_pack(" ".join(source_of(random_policy(rng, 2)) for _ in range(3)))
    joined = with_product(pack, "all")
    for _ in range(8):
        events = random_events(rng, 12)
        parts = zip(*(verdicts(pack, events, p.name).split() for p in pack.policies), strict=True)
        expected = ["F" if "F" in each else "CT" if "CT" in each else "T" for each in parts]
        assert verdicts(joined, events).split() == expected


def test_a_product_that_would_explode_is_refused():
    def chain(signal):
        tests = "".join(f"if ({signal} = on, time > {i}) then " for i in range(1, 9))
        return f"signal {signal}: on, off begin := {tests} return unsafe; {'endif; ' * 8} end;"

    with pytest.raises(InputError, match=r"would have more than .* side by side"):
        with_product(compile_pack(" ".join(chain(f"s{i}") for i in range(8))), "all")
    with pytest.raises(InputError, match="more than 8 clocks"):
        with_product(compile_pack(TACHYCARDIA * 9), "all")


@pytest.mark.slow
@settings(max_examples=60)
@given(seeds, st.booleans())
def test_xml_gives_back_the_same_automaton(rng, imported):
    source = random_xml(rng) if imported else source_of(random_policy(rng)).replace("3)", "100 s)")
    policy = compile_pack(source).policies[0]
    assert compile_pack(to_xml(policy), "other.xml").policies[0] == policy


@settings(max_examples=25)
@given(seeds)
@pytest.mark.slow
def test_lanes_give_what_one_event_at_a_time_gives(rng):
    parity = [
        ("Final0", "a", "", "", "Final1"),
        ("Final1", "a", "", "x=0", "Final0"),
        ("Final0", "b", "", "", "Final0"),
        ("Final1", "b", "x < 900", "", "Final1"),
    ]
    never_forgets = automaton_xml(["Final0", "Final1"], parity, "clock x; chan a, b;")
    slow = source_of(random_policy(rng)).replace("> 3", "> 300").replace("<= 4", "<= 400")
    pack = compile_pack(rng.choice((never_forgets, slow, slow, random_xml(rng))))
    symbols = [*pack.policies[0].automaton.symbols, "other"]
    known = [pack.policies[0].automaton.symbol_index(s) for s in symbols]
    generator = np.random.default_rng(rng.getrandbits(32))
    codes = np.repeat(generator.integers(len(symbols), size=9000), rng.choice((1, 200)))[:9000]
    times = np.cumsum(generator.integers(3, size=9000))
    monitor, expected = EventMonitor(pack), []
    for time, code in zip(times.tolist(), codes.tolist(), strict=True):
        expected.append(monitor.step(time, symbols[code]))
        if expected[-1] == "F":
            monitor.restart()
    runner = runner_for(pack.policies[0].automaton, 0)
    own = np.array([len(symbols) - 1 if i is None else i for i in known])[codes]
    found = [runner.run(times[part] * to_ticks(1), own[part]) for part in (np.s_[:50], np.s_[50:])]
    assert [VERDICTS[code] for code in np.concatenate(found)] == expected


def test_a_drawing_shows_every_location_and_guard_and_keeps_text_as_text():
    policy = compile_pack(TACHYCARDIA, "<script>&.vsmon").policies[0]
    root = ElementTree.fromstring(draw(policy))
    texts = {element.text for element in root.iter()}
    assert {"<script>&", "q0", "q1", "unsafe", "HR-high [x > 10]", "HR-high / x := 0"} <= texts
    assert not [element for element in root.iter() if element.tag.endswith("script")]
    assert "x3" in draw(
        with_product(compile_files(["library:vitals"]).require(), "all").policies[0]
    )
