"""A bar shows during one long item, and not only between items."""

import itertools

import pytest
import tqdm.std

from doseguard.basics.progress import progress, still_working


@pytest.fixture(autouse=True)
def ten_seconds_between_looks(monkeypatch):
    monkeypatch.setattr(tqdm.std, "time", itertools.count(0, 10).__next__)


def test_a_long_item_shows_its_bar_before_it_ends(capsys):
    for _ in progress(["only"], "working"):
        assert capsys.readouterr().err == ""
        still_working()
        assert "working: 0/1" in capsys.readouterr().err


def test_a_bar_that_was_left_is_not_drawn_again(capsys):
    for _ in progress(range(5), "working"):
        break
    capsys.readouterr()
    still_working()
    assert capsys.readouterr().err == ""
