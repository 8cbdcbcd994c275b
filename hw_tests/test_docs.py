"""The manual names only things that exist."""

import re
from pathlib import Path

import pytest

from edge.tests.scenarios.test_scenarios import CASES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            slugs = {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}
            assert anchor in slugs, f"{target}#{anchor}"


def test_the_readme_leads_to_every_page():
    linked = set(re.findall(r"\(docs/([\w-]+\.md)", PAGES[0].read_text()))
    assert linked == {page.name for page in PAGES[1:]}
