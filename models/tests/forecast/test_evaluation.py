from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from doseguard.forecast.alert import Latch
from doseguard_models.evaluation import alarms, baselines
from doseguard_models.evaluation.clarke import clarke_zones
from doseguard_models.scoring import AlertScore, rmse
from models.tests.forecast.support import toy_person


@pytest.mark.parametrize(
    ("measured", "forecast", "zone"),
    [
        (100, 119, "A"),
        (40, 69, "A"),
        (100, 130, "B"),
        (300, 200, "B"),
        (100, 215, "C"),
        (170, 50, "C"),
        (50, 100, "D"),
        (300, 150, "D"),
        (50, 200, "E"),
        (250, 60, "E"),
    ],
)
def test_clarke_zones(measured, forecast, zone):
    assert clarke_zones(np.array([measured]), np.array([forecast])).tolist() == [zone]


@given(st.lists(st.tuples(st.sampled_from([300, 900, 4000]), st.sampled_from([-3, -1, 1, np.nan]))))
def test_scoring_holds_an_alert_exactly_as_the_device_does(steps):
    times_s = np.cumsum([wait for wait, _ in steps], dtype=float)
    excess = np.array([by for _, by in steps], float)
    latch, expected = Latch(), []
    for time_s, by in zip(times_s, excess, strict=True):
        if not np.isnan(by):
            latch.advance(time_s, by)
        expected.append(not np.isnan(by) and latch.since_s is not None)
    assert alarms.latched(times_s, excess, 2.0).tolist() == expected


def test_a_rival_must_match_both_the_catch_and_the_lead():
    curve = {
        "late": AlertScore(2, (10, 10), 1, 1),
        "deaf": AlertScore(2, (60,), 2, 1),
        "good": AlertScore(2, (30, 30), 3, 1),
        "loud": AlertScore(2, (60, 60), 9, 1),
    }
    assert alarms.quietest(curve, 0.9, 30) == "good"
    assert alarms.quietest(curve, 0.9, 61) is None


@pytest.mark.slow
def test_ridge_learns_from_other_people_only():
    own, other = toy_person(2, 2).moments, toy_person(2, 3).moments
    (forecast,) = baselines.ridge([own], [other])
    (blind,) = baselines.ridge([replace(own, truth_mgdl=own.truth_mgdl + 50)], [other])
    assert forecast == pytest.approx(blind)
    assert rmse(forecast - own.truth_mgdl) < rmse(baselines.persistence(own) - own.truth_mgdl)
    assert baselines.ridge([own]) is None
