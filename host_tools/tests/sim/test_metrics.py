import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from doseguard_host.metrics import glucose_metrics, hazards, onsets, risks


def test_the_range_includes_its_ends():
    metrics = glucose_metrics([53, 54, 69, 70, 180, 181, 250, 251, np.nan, np.nan])
    assert (metrics.below_54_percent, metrics.below_70_percent) == (12.5, 37.5)
    assert (metrics.above_180_percent, metrics.above_250_percent) == (37.5, 12.5)
    assert (metrics.in_range_percent, metrics.covered_percent) == (25, 80)


def test_published_values():
    low, high = risks([20, 70, 77, 112.5, 180, 187, 600])
    assert low == pytest.approx([100, 7.76, 5, 0, 0, 0, 0], abs=0.1)
    assert high == pytest.approx([0, 0, 0, 0, 7.73, 9, 100], abs=0.1)
    metrics = glucose_metrics([100, 200])
    assert (metrics.gmi_percent, metrics.cv_percent) == pytest.approx((6.898, 100 / 3))


def test_readings_are_weighted_by_time_and_gaps_left_out():
    time_s = np.r_[np.arange(0, 3600, 300), np.arange(3600, 7200, 900), 14_100]
    glucose = np.r_[np.full(12, 60), np.full(5, 100)]
    metrics = glucose_metrics(glucose[::-1], time_s[::-1])
    assert metrics.below_70_percent == pytest.approx(100 * 60 / 115)
    assert metrics.covered_percent == pytest.approx(100 * 115 / 240)


@given(st.lists(st.tuples(st.floats(0, 1000), st.integers(0, 5000)), min_size=1, max_size=30))
def test_the_shares_add_up(readings):
    metrics = glucose_metrics(*zip(*readings, strict=True))
    shares = metrics.below_70_percent, metrics.in_range_percent, metrics.above_180_percent
    assert sum(shares) == pytest.approx(100)
    assert 0 < metrics.covered_percent <= 100 + 1e-9


def test_no_reading_is_an_error():
    with pytest.raises(ValueError, match="no glucose"):
        glucose_metrics([np.nan])


def test_a_hazard_needs_an_index_that_is_high_and_still_rising():
    falling = np.r_[np.full(12, 110), np.linspace(110, 50, 30), np.full(30, 50)]
    low, high = hazards(falling)
    assert not high.any()
    assert falling[onsets(low)] == pytest.approx([66.6], abs=2.1)
    assert not low[-12:].any()
    assert not hazards(np.linspace(250, 190, 40))[1].any()
    assert hazards(np.linspace(190, 250, 40))[1][12:].all()


def test_episodes_within_half_an_hour_merge():
    flags = np.zeros(40, bool)
    flags[[2, 3, 9, 16, 17]] = True
    assert onsets(flags).tolist() == [2, 16]
