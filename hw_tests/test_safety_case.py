"""The safety case names only tests, scenarios and files that exist."""

import re
from pathlib import Path

from edge.tests.scenarios.test_scenarios import CASES

ROOT = Path(__file__).parents[1]
SAFETY = (ROOT / "docs" / "safety.md").read_text()


def test_each_test_that_the_safety_case_names_exists():
    sources = (
        path.read_text()
        for folder in ("edge", "models", "host_tools", "firmware", "hw_tests")
        for path in (ROOT / folder).rglob("test_*.py")
    )
    defined = {name for source in sources for name in re.findall(r"def (test_\w+)", source)}
    named = set(re.findall(r"`(test_\w+)`", SAFETY))
    assert named <= defined
    assert {name for name in defined if name.startswith("test_invariant_")} <= named
    assert {name[15] for name in named if name.startswith("test_invariant_")} == set("123456789")


def test_each_scenario_and_file_that_it_names_exists():
    numbered = {case["name"][:2] for case in CASES if case["name"][0].isdigit()}
    assert set(re.findall(r"scenario (\d\d)", SAFETY)) == numbered
    hazards = SAFETY.partition("| hazard |")[2].partition("\n\n")[0]
    for name in re.findall(r"`([\w/]+(?:\.py|/))`", hazards):
        assert (ROOT / "edge" / "doseguard" / name).exists() or (ROOT / name).exists(), name
