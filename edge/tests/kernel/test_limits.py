"""The limits at their exact edges, under a guard with no model and no policy to help them."""

import pytest

from doseguard import events
from edge.tests.guard.support import at, feed
from edge.tests.kernel.advisors import guard_with

DIP = {"therapy": {"basal_u_per_h": {"00:00": 1.0, "08:45": 0.5}}}
EARLIER_PEAK = {"therapy": {"basal_u_per_h": {"00:00": 2.0, "07:10": 1.0}}}
LATER_PEAK = {"therapy": {"basal_u_per_h": {"00:00": 1.0, "09:20": 2.0}}}
PAST_PEAK = {"therapy": {"basal_u_per_h": {"00:00": 2.0, "07:00": 1.0, "09:30": 2.0}}}
SOON = {"therapy": {"basal_u_per_h": {"00:00": 1.0, "08:10": 0.5}}}
FINE = {"pump": {"basal_step_u_per_h": 0.01}}
IOB_2 = {"limits": {"max_iob_u": 2}}
HOURLY_4 = {"limits": {"max_hourly_u": 4}}
STEPS = {"pump": {"basal_step_u_per_h": 0.1, "bolus_step_u": 0.25}}


def outcome(decision):
    reasons = [reason.code for reason in decision.reasons if reason.code not in decision.alerts]
    return decision.action, decision.basal_u_per_h, decision.minutes, decision.bolus_u, *reasons


def started(**changes):
    guard = guard_with(**changes)
    feed(guard, [150])
    return guard


@pytest.mark.parametrize(
    ("profile", "proposal", "expected"),
    [
        ({}, (None, None, 10), ("pass", None, None, 10)),
        ({}, (2, 30, 10.01), ("refuse", 2, 30, 0, "max_bolus")),
        ({}, (3.5, 30), ("pass", 3.5, 30, 0)),
        ({}, (3.51, 20), ("reduce", 3.5, 20, 0, "max_basal")),
        ({}, (1.0, 31), ("reduce", 1.0, 30, 0, "max_duration")),
        ({}, (0.9, 120), ("pass", 0.9, 120, 0)),
        ({}, (0, 121), ("reduce", 0, 120, 0, "max_duration")),
        ({}, (9, 0), ("pass", 0.9, 0, 0)),
        (DIP, (0.8, 45), ("pass", 0.8, 45, 0)),
        (DIP, (0.8, 46), ("reduce", 0.8, 30, 0, "max_duration")),
        (IOB_2, (None, None, 2), ("pass", None, None, 2)),
        (IOB_2, (None, None, 2.01), ("reduce", None, None, 2, "max_iob")),
        (IOB_2, (2.9, 30, 1), ("pass", 2.9, 30, 1)),
        (IOB_2, (3.0, 30, 1), ("reduce", 2.9, 30, 1, "max_iob")),
        (IOB_2, (3.5, 15, 1.5), ("reduce", 2.9, 15, 1.5, "max_iob")),
        (IOB_2, (3.0, 30, 5), ("reduce", 0.9, 30, 2, "max_iob")),
        (IOB_2, (0, 30, 2.4), ("reduce", 0, 30, 2, "max_iob")),
        ({"limits": {"max_iob_u": 0.5}}, (3, 30), ("reduce", 1.9, 30, 0, "max_iob")),
        (IOB_2 | FINE, (4, 30, 1), ("reduce", 2.9, 30, 1, "max_basal", "max_iob")),
        (IOB_2 | FINE | SOON, (3.5, 30, 1), ("reduce", 2.66, 30, 1, "max_iob")),
        (HOURLY_4, (None, None, 3.1), ("pass", None, None, 3.1)),
        (HOURLY_4, (None, None, 3.2), ("reduce", None, None, 3.1, "max_hourly")),
        (HOURLY_4 | EARLIER_PEAK, (None, None, 3), ("reduce", None, None, 2, "max_hourly")),
        (HOURLY_4 | LATER_PEAK, (None, None, 3), ("reduce", None, None, 2, "max_hourly")),
        (HOURLY_4 | PAST_PEAK, (None, None, 3), ("pass", None, None, 3)),
        ({}, (1.234, 30, 0.777), ("pass", 1.234, 30, 0.777)),
        ({"limits": {"max_basal_u_per_h": 1.23}}, (2, 30), ("reduce", 1.2, 30, 0, "max_basal")),
        (STEPS, (1.29, 30, 0.99), ("pass", 1.2, 30, 0.75)),
        (STEPS | {"therapy": {"basal_u_per_h": 0.85}}, (None, 0), ("pass", 0.85, 0, 0)),
    ],
)
def test_one_command(profile, proposal, expected):
    assert outcome(started(**profile).step(events.Command(at(0), "c", *proposal))) == expected


def test_a_running_high_rate_counts_until_the_pump_confirms_its_end():
    guard = started(**IOB_2, **{"pump": {"bolus_step_u": 0.05}})
    guard.step(events.Command(at(0), "a", 2.9, 30))
    decision = guard.step(events.Command(at(0), "b", 0, 30, 2))
    assert outcome(decision) == ("reduce", 0, 30, 1, "max_iob")
    assert decision.reasons[0].values == {"counted_u": 0, "limit_u": 2}
    guard.step(events.Delivered(at(0), "b", basal_u_per_h=0))
    decision = guard.step(events.Command(at(3), "c", bolus_u=2))
    assert outcome(decision) == ("reduce", None, None, 1, "max_iob")
    assert decision.reasons[0].values == {"counted_u": 1, "limit_u": 2}


def test_the_half_minute_before_the_schedule_rises_counts():
    profile = {"therapy": {"basal_u_per_h": {"00:00": 0.5, "08:01": 1.0}}}
    long_one = events.Command(at(0.5), "a", 0.8, 60)
    assert outcome(started(**profile).step(long_one)) == ("reduce", 0.8, 30, 0, "max_duration")
    brief = events.Command(at(0), "a", 3.5, 1, 2)
    assert outcome(started(**IOB_2).step(brief)) == ("reduce", 0.9, 1, 2, "max_iob")


def test_over_the_limit_only_the_schedule_is_left():
    guard = started(**IOB_2)
    guard.step(events.Command(at(0), "a", 2.0, 30))
    guard.step(events.Delivered(at(0), pump_id="1", bolus_u=3.333))
    decision = guard.step(events.Command(at(4), "b", 2.0, 30, 0.5))
    assert outcome(decision) == ("refuse", 0.9, 30, 0, "max_iob")
    assert decision.reasons[0].values["counted_u"] == 3.4


def test_the_hour_rolls_on():
    guard = started(**HOURLY_4)
    guard.step(events.Command(at(0), "a", bolus_u=3))
    feed(guard, [150, 150, 150, 150], until_min=60, every_min=15)
    assert guard.step(events.Command(at(60), "b", bolus_u=1)).bolus_u == 0.1
    assert guard.step(events.Command(at(63), "c", bolus_u=3.5)).bolus_u == 3


@pytest.mark.parametrize(("wait_min", "carbs_g", "bolus_u"), [(2.9, 0, 0), (3, 0, 3), (1, 20, 1)])
def test_boluses_are_spaced_unless_carbs_explain_them(wait_min, carbs_g, bolus_u):
    guard = started()
    guard.step(events.Command(at(0), "a", bolus_u=1))
    guard.step(events.Carbs(at(wait_min), carbs_g))
    decision = guard.step(events.Command(at(wait_min), "b", bolus_u=3))
    assert decision.bolus_u == bolus_u
    assert [r.values for r in decision.reasons] == [{"gap_min": 3}] * (bolus_u < 3)


@pytest.mark.parametrize(("mgdl", "action"), [(79, "suspend"), (80, "none")])
def test_the_suspension_threshold_can_be_raised(mgdl, action):
    assert feed(guard_with(limits={"suspend_below_mgdl": 80}), [mgdl]).action == action


def test_after_a_suspension_the_controllers_low_rate_comes_back():
    guard = started()
    guard.step(events.Command(at(0), "a", 0.3, 25))
    assert feed(guard, [69], until_min=5).action == "suspend"
    assert outcome(feed(guard, [80], until_min=10)) == ("pass", 0.3, 15, 0, "rate_restored")
    assert feed(guard, [85], until_min=15).action == "none"
