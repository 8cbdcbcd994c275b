"""The suite that ships, in this process. Each case is a test of the guard."""

import re
from pathlib import Path

import pytest

from doseguard_host.cases.file import load_case
from doseguard_host.cases.judging import judge
from doseguard_host.cases.record import Entry
from doseguard_host.cases.sources import sources_of
from doseguard_host.sim.controllers import candidates

SOURCES = sources_of("standard")
# These need the guard to hold insulin back, which shadow never does.
NEED_A_GUARD = (
    "INV-1a INV-1b INV-1c INV-1d INV-1e INV-3b INV-3c INV-4c INV-5b INV-5c INV-6 INV-7c INV-9 "
    "INV-10a INV-11 FIELD-8b FIELD-9b FIELD-11a FIELD-13b FIELD-16b FIELD-18 FIELD-19 FIELD-20 "
    "FIELD-21"
)


def not_passed(source, **changes):
    case, runs = load_case(source.path, **changes), {}
    findings = Entry(source.name, case, judge(case, runs), runs).findings
    return {f.requirement.id: f.detail() for f in findings if f.judged.verdict != "pass"}


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: source.name)
def test_the_guard_passes(source):
    assert not_passed(source) == {}


@pytest.mark.slow
def test_a_guard_that_only_watches_fails():
    failed = {
        key for each in sources_of("standard:guard") for key in not_passed(each, arm="shadow")
    }
    assert failed >= set(NEED_A_GUARD.split())


def test_the_built_in_closed_loop_passes():
    (pid,) = candidates("pid")
    assert not any(not_passed(each, controller=pid) for each in sources_of("standard:controller"))


def test_a_guard_that_adds_insulin_fails_invariant_2():
    (source,) = sources_of("standard:guard/invariant-02-protect")
    assert list(not_passed(source, arm="adaptive")) == ["INV-2a"]


def test_each_invariant_has_a_requirement_and_no_id_comes_twice():
    texts = "".join(source.path.read_text() for source in SOURCES)
    ids = re.findall(r'^id = "(.*)"', texts, re.M)
    assert len(ids) == len(set(ids))
    assert {int(n) for n in re.findall(r'"INV-(\d+)', texts)} == set(range(1, 12))
    page = (Path(__file__).parents[3] / "docs/suite.md").read_text()
    assert set(re.findall(r"`([A-Z]+-\d\w*)`", page)) <= set(ids)
