import numpy as np
import pytest

from doseguard_models import scoring


def trace(minutes, *lows, every=5):
    times = np.arange(0, minutes, every)
    glucose = np.full(len(times), 100.0)
    for start, end in lows:
        glucose[(times >= start) & (times < end)] = 60
    return times * 60.0, glucose


def during(times, *spans):
    return np.any([(times >= start * 60) & (times < end * 60) for start, end in spans], axis=0)


@pytest.mark.parametrize(
    ("lows", "every", "expected"),
    [
        ([(100, 110)], 5, []),
        ([(100, 115)], 5, [(100, 115)]),
        ([(100, 110)], 1, []),
        ([(90, 105)], 15, [(90, 105)]),
        ([(100, 115), (145, 160)], 5, [(100, 160)]),
        ([(100, 115), (150, 165)], 5, [(100, 115), (150, 165)]),
        ([(285, 300)], 5, [(285, 300)]),
    ],
)
def test_events_last_fifteen_minutes_and_merge_within_thirty(lows, every, expected):
    events = scoring.hypo_events(*trace(300, *lows, every=every))
    assert [(start / 60, end / 60) for start, end in events] == expected


def test_a_gap_is_not_time_spent_low():
    times = np.array([0, 5, 10, 15, 200, 205, 210]) * 60.0
    assert scoring.hypo_events(times, [90, 90, 90, 60, 60, 90, 90]) == []


@pytest.mark.parametrize(
    ("span", "leads"),
    [((170, 175), (30,)), ((100, 210), (60,)), ((200, 220), ()), ((130, 140), ())],
)
def test_lead_runs_from_the_first_alert_in_the_hour_before(span, leads):
    times, glucose = trace(400, (200, 230))
    assert scoring.score_alerts(times, glucose, during(times, span)).leads_min == leads


def test_alerts_count_hourly_and_not_twice_in_thirty_minutes():
    times, _ = trace(600)
    active = during(times, (0, 130), (140, 145), (300, 305), (335, 340))
    assert [t / 60 for t in scoring.counted_alerts(times, active)] == [0, 60, 120, 300, 335]


def test_one_low_reading_justifies_an_alert_and_days_are_those_with_readings():
    times, glucose = trace(600, (100, 105))
    active = during(times, (40, 45), (300, 305))
    times[-1] += 10 * 86400
    assert scoring.score_alerts(times, glucose, active).to_json() == {
        "events": 0,
        "caught": 0,
        "median_lead_min": None,
        "false_alerts_per_day": 0.5,
    }


def test_forecasts_are_scored_on_measured_readings_only():
    truth = scoring.readings_ahead([0], [0, 920, 1790, 3600], [100, 110, 120, 140])
    assert np.flatnonzero(~np.isnan(truth[0])).tolist() == [2, 5, 11]
    mean = np.full((1, 12), 117.0)
    assert scoring.score_forecasts(truth, [100], mean, mean - 10, mean + 10) == {
        "rmse_30": 3,
        "rmse_60": 23,
        "persistence_rmse_30": 20,
        "persistence_rmse_60": 40,
        "coverage_95": pytest.approx(2 / 3),
    }


def test_nothing_to_score_is_none():
    truth = scoring.readings_ahead([], [], [])
    assert set(scoring.score_forecasts(truth, [], [], [], []).values()) == {None}
    assert scoring.score_alerts([], [], []).events == 0
