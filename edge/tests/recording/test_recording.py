import math
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from doseguard.errors import InputError
from doseguard.event_json import event_to_json, parse_event
from doseguard.events import Carbs, Command, Delivered, Glucose, Vital
from doseguard.recording import Clock, ImportOptions, Recording, Series, estimate_profile

START_S = 1_772_323_200.0  # midnight, 1 March 2026
DAY_MIN = 1440


def series(*pairs):
    return Series.of([START_S + 60 * minute for minute, _ in pairs], [value for _, value in pairs])


def days(count, rate_at=lambda minute: 1.0, meal_u=5.0):
    minutes = range(0, count * DAY_MIN, 5)
    meals = [minute for minute in minutes if minute % DAY_MIN in (480, 780, 1140)]
    return Recording(
        readings=series(*((minute, 120) for minute in minutes)),
        basal=series(*((minute, rate_at(minute)) for minute in minutes)),
        boluses=series(*((minute, meal_u) for minute in meals)),
        carbs=series(*((minute, 60) for minute in meals)),
    )


def test_a_bolus_follows_the_reading_and_carbs_of_its_moment():
    one = series((0, 2.0))
    recording = Recording(series((0, 100)), one, one, series((0, 20)), {"hr": series((0, 70))})
    events = list(recording.events(estimate_profile(recording)))
    assert list(map(type, events)) == [Glucose, Vital, Carbs, Delivered, Command]
    assert [parse_event(event_to_json(event)) for event in events] == events


@given(st.dictionaries(st.integers(0, 600), st.sampled_from([0, 0.5, 3, math.nan]), min_size=1))
def test_events_deliver_exactly_the_recorded_basal_and_hint_at_no_future(rates):
    recording = Recording(readings=series((0, 100), (700, 100)), basal=series(*rates.items()))
    running = np.full(760, np.nan)
    for event in recording.events(estimate_profile(recording)):
        if isinstance(event, Delivered):
            assert event.minutes == (0 if event.basal_u_per_h is None else 30)
            start = round((event.t.timestamp() - START_S) / 60)
            running[start:] = np.nan
            running[start : start + int(event.minutes)] = event.basal_u_per_h
    np.testing.assert_equal(running[:700], recording.basal.held_at(START_S + 60 * np.arange(700)))


@given(
    st.sampled_from(["Europe/Berlin", "America/Santiago", "Australia/Lord_Howe"]),
    st.integers(-7200, 7200),
)
def test_a_zones_clock_agrees_with_the_zone_around_its_changes(name, from_change_s):
    clock = Clock.of_zone(name, START_S, START_S + 300 * 86400)
    time_s = clock.change_s + from_change_s
    assert len(time_s) == 2
    expected = [datetime.fromtimestamp(t, ZoneInfo(name)).isoformat() for t in time_s]
    assert clock.texts(time_s, with_offset=True) == expected
    assert (
        clock.elapsed_s(clock.local_s(time_s), clock.is_repeat(time_s)).tolist() == time_s.tolist()
    )


def test_a_part_keeps_the_rate_that_was_running():
    part = Recording(basal=series((0, 1.0), (90, 2.0))).between(START_S + 600, START_S + 9000)
    assert part.basal.pairs() == [(START_S + 600, 1.0), (START_S + 5400, 2.0)]


def test_settings_follow_the_insulin_that_was_used():
    assert estimate_profile(days(3)).to_dict()["therapy"] == {
        "basal_u_per_h": 1.0,
        "isf_mgdl_per_u": round(1800 / 39),
        "carb_ratio_g_per_u": 12.0,
    }


def test_only_the_first_days_count():
    later_tripled = days(10, lambda minute: 1.0 if minute < 3 * DAY_MIN else 3.0)
    assert estimate_profile(later_tripled).to_dict() == estimate_profile(days(3)).to_dict()


def test_a_schedule_that_repeats_is_recovered():
    recording = days(3, lambda minute: 0.6 if minute % DAY_MIN < 360 else 1.1)
    schedule = estimate_profile(recording).to_dict()["therapy"]["basal_u_per_h"]
    assert schedule == {"00:00": 0.6, "06:00": 1.1}


@pytest.mark.parametrize(
    "recording",
    [
        Recording(),
        Recording(readings=series((0, 100))),
        Recording(boluses=series((0, 0.05))),
        days(1, lambda minute: 0.0, meal_u=0.05),
        days(2, lambda minute: 35.0, meal_u=100),
    ],
)
def test_any_recording_gets_a_valid_profile_with_room_to_spare(recording):
    profile = estimate_profile(recording)
    assert profile.mode == "shadow"
    assert profile.limits.max_bolus_u >= 25


def test_options_are_checked():
    with pytest.raises(InputError, match="--timezone 'Mars/Olympus'"):
        ImportOptions(timezone="Mars/Olympus")
