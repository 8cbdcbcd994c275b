import copy
import json
import random
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doseguard.errors import InputError
from doseguard.monitors import PolicyMonitor, load_pack, pack_from_json
from doseguard.monitors.pack import MAX_PACK_BYTES, checksum

VERSION_1 = Path(__file__).with_name("pack-v1.json")
SAMPLE = json.loads(VERSION_1.read_text())


def sealed(data):
    content = {key: value for key, value in data.items() if key != "sha256"}
    return content | {"sha256": checksum(content)}


def places(data):
    for key in data if isinstance(data, dict) else range(len(data)):
        yield data, key
        if isinstance(data[key], dict | list):
            yield from places(data[key])


def use(pack):
    monitor = PolicyMonitor(pack)
    monitor.advance(0, {"glucose": 60, "isf": 40, "bolus": 1})
    found = monitor.check({"glucose": 100, "isf": 40, "bolus": 1}, None)
    found += monitor.observe(0, "spo2", 80) + monitor.observe(400, "spo2", 80)
    monitor.restore(json.loads(json.dumps(monitor.state())))
    return [violation.name for violation in found]


def test_a_version_1_pack_still_opens_and_runs():
    pack = load_pack(VERSION_1)
    assert use(pack) == ["after_a_low", "hypoxia"]
    assert pack.sha256 == SAMPLE["sha256"] and pack.sections == {"note": {"rows": [1, 2]}}


def test_the_checksum_survives_other_json_tools():
    text = json.dumps(SAMPLE, sort_keys=True, indent=4)
    as_floats = json.loads(text, parse_int=float)
    as_integers = json.loads(
        text, parse_float=lambda t: int(float(t)) if t.endswith(".0") else float(t)
    )
    assert {pack_from_json(data).sha256 for data in (text, as_floats, as_integers)} == {
        SAMPLE["sha256"]
    }


def test_a_newer_version_is_refused_as_such():
    with pytest.raises(InputError, match="upgrade doseguard"):
        pack_from_json(SAMPLE | {"version": 2, "more": 1})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (VERSION_1.read_text().replace("70.0", "20.0"), "checksum"),
        (VERSION_1.read_text()[:-40], "damaged"),
        ("always (x > 0)", "not a compiled pack"),
        ("{}", "not a policy pack"),
        ("[" * 200_000, "damaged"),
        (b"\xff\xfe\x00", "damaged"),
        (" " * (MAX_PACK_BYTES + 1), "at most 8 MiB"),
        (VERSION_1.read_text().replace("70.0", "NaN"), "not finite"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_damaged_pack_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        pack_from_json(text)


@pytest.mark.slow
@settings(max_examples=400)
@given(st.integers(0, 2**32).map(random.Random))
def test_a_malformed_pack_with_a_good_checksum_is_refused_or_runs(rng):
    data = copy.deepcopy(SAMPLE)
    every = list(places(data))
    (parent, key), (other, other_key) = rng.choice(every), rng.choice(every)
    odd = [None, True, -1, 0, 2.5, 10**14, "", "x", [], {}, [[]], ["param", "x"], other[other_key]]
    if rng.random() < 0.2:
        del parent[key]
    else:
        parent[key] = copy.deepcopy(rng.choice(odd))
    try:
        pack = pack_from_json(sealed(data))
    except InputError:
        return
    assert set(use(pack)) <= {policy.name for policy in pack.policies}


def test_parameters_cannot_multiply_a_formula():
    data = copy.deepcopy(SAMPLE)
    for level in range(50):
        below = ["param", f"p{level - 1}"] if level else 1
        data["parameters"][f"p{level}"] = {"value": ["+", below, below], "allowed": None}
    data["policies"][0]["formula"] = [">", ["param", "p49"], 0, 0.95]
    with pytest.raises(InputError, match="more than 2000 parts"):
        pack_from_json(sealed(data))


@pytest.mark.parametrize(
    ("change", "cause"),
    [(list.pop, "lacks an edge|must be a list"), (lambda e: e.append(e[0]), "deterministic")],
)
def test_an_automaton_has_one_edge_for_every_case(change, cause):
    data = copy.deepcopy(SAMPLE)
    change(data["policies"][-1]["automaton"]["edges"])
    with pytest.raises(InputError, match=cause):
        pack_from_json(sealed(data))


def test_a_pack_can_be_narrowed_and_given_other_parameters():
    pack = load_pack(VERSION_1)
    changed = pack_from_json(pack.with_parameters({"floor": 55}).to_text())
    assert changed.sha256 != pack.sha256 and use(changed) == ["hypoxia"]
    assert use(pack.select(["after_a_low"])) == ["after_a_low"]
