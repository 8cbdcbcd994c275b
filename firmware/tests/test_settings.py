import json

import pytest

from firmware.tests.support import HOUR, MINUTE, SETTINGS
from gate.settings import Settings


def settings(**changes):
    return Settings(json.dumps(SETTINGS | changes))


@pytest.mark.parametrize(
    "changes",
    [
        {"version": 2},
        {"key": "00" * 31},
        {"key": "00" * 33},
        {"max_bolus_mu": 0},
        {"max_hour_mu": -1},
        {"max_day_mu": 1.5},
        {"heartbeat_ms": True},
        {"steps_per_u": None},
        {"stroke_mu": 1, "steps_per_u": 2_000_001},
        {"schedule": []},
        {"schedule": 5},
        {"schedule": [[1, 500]]},
        {"schedule": [[0, 500], [60, 500], [1440, 500]]},
        {"schedule": [[0, 500], [60, 4801]]},
        {"schedule": [[0, -1]]},
    ],
    ids=str,
)
def test_bad_settings_are_refused(changes):
    with pytest.raises(ValueError, match="settings"):
        settings(**changes)


def test_settings_must_be_an_object():
    with pytest.raises(ValueError, match="version"):
        Settings("[]")


def test_the_edges_are_allowed():
    found = settings(stroke_mu=1, steps_per_u=2_000_000, schedule=[[1439, 4800], [0, 0]])
    assert found.schedule == [(0, 0), (1439, 4800)]


def test_the_schedule_follows_the_day_and_is_lowest_without_a_time():
    found = settings(schedule=[[0, 800], [360, 1100], [1200, 500]])
    times = [0, 6 * HOUR - 1, 6 * HOUR, 24 * HOUR - 1, 24 * HOUR, 30 * HOUR + MINUTE, None]
    assert [found.scheduled_mu_per_h(t) for t in times] == [800, 800, 1100, 500, 800, 1100, 500]
