import re
from pathlib import Path

import pytest

from doseguard_host.policy import compile_source
from examples.following_car import COMFORT, drive


def test_robustness_keeps_the_following_car_within_bounds():
    alone, _ = drive(11, adapted=False, seconds=24)
    adapted, gaps = drive(11, adapted=True, seconds=24)
    assert not COMFORT.check({"accel": alone})[0].strong
    assert COMFORT.check({"accel": adapted})[0].strong and gaps.min() > 2


@pytest.mark.parametrize("page", ["policies.md", "policy-language.md"])
def test_the_examples_in_the_docs_work(page):
    text = (Path(__file__).parents[3] / "docs" / page).read_text()
    blocks = re.findall(r"^```(python|stl|vsmon)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    assert blocks
    for language, block in blocks:
        if language == "python":
            exec(block, {})
        else:
            assert compile_source(block).diagnostics == ()
