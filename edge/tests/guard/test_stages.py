"""Each dosing stage by itself. The schedule is 1 U/h, and a unit takes off 50 mg/dL."""

from dataclasses import replace
from unittest.mock import patch

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from pytest import approx

from doseguard.decision import Reason, Verdict
from doseguard.dosing import adaptive, interlocks, mitigation, owed_bolus, stlu_adaptive
from doseguard.dosing.dose import Dose, Ruling, largest, round_down
from doseguard.dosing.hazards import TOO_LITTLE, TOO_MUCH
from doseguard.dosing.hold import Hold, next_hold, standing_dose, unasked
from doseguard.dosing.judge import Judged
from doseguard.dosing.least_change import least_change
from doseguard.dosing.meal_bolus import allowance_mgdl
from doseguard.history.sensor import Sensor
from doseguard.monitors import PolicyMonitor, Violation
from edge.tests.guard.stages import Ruler, eventual, hazards, situation

SCHEDULE = Dose(1.0, 0.0)
CAUSE = (Reason("cause", ""),)
UNLOGGED = {"dosing": {"unlogged_meals": True}}


def quiet(now):
    return replace(now, sensor=Sensor(now.sensor.newest, stale=True), eventual=None)


def values(ruling):
    return [(reason.code, reason.values) for reason in ruling.reasons]


@given(st.integers(0, 400), st.sampled_from([0.01, 0.025, 0.05, 0.1]), st.floats(0, 0.99))
def test_rounding_goes_down_and_leaves_whole_steps_alone(steps, step, part):
    assert round_down((steps + part) * step, step) == round(steps * step, 6)


@given(st.floats(0, 5), st.floats(0.001, 5))
@example(0.06, 0.1)
@example(0.06, 0.2)
def test_the_search_finds_the_largest_step_allowed(most, refused):
    allowed = [k / 20 for k in range(101) if k / 20 <= most and k / 20 < refused - 1e-9]
    assert largest(lambda amount: amount <= most, refused, 0.05) == max(allowed, default=0)


@pytest.mark.parametrize(
    ("now", "proposed", "expected", "may_add"),
    [
        (situation(70), Dose(3, 30, 2), Dose(3, 30, 2), True),
        (situation(69), Dose(3, 10, 2), Dose(0, 30, 0), False),
        (situation(69), SCHEDULE, Dose(0, 30, 0), False),
        (situation(69, scheduled_u_per_h=0), Dose(0, 0), Dose(0, 0), False),
        (situation(69, scheduled_u_per_h=0.3), Dose(0, 5), Dose(0, 30), False),
        (quiet(situation(69, explained_u=1)), Dose(3, 10, 2), Dose(1, 10, 1), False),
        (quiet(situation(69, low_feared=True, explained_u=1)), Dose(3, 30, 2), Dose(0, 30), False),
        (quiet(situation(low_feared=True, explained_u=1.04)), Dose(3, 9, 2), Dose(0, 30, 1), False),
        (quiet(situation(least_scheduled_u_per_h=0.5)), SCHEDULE, SCHEDULE, False),
        (quiet(situation(least_scheduled_u_per_h=0.5)), Dose(1, 60), Dose(0.5, 30), False),
        (quiet(situation()), Dose(0, 5), Dose(0, 5), False),
        (situation(no_extra=CAUSE, explained_u=1), Dose(3, 30, 2), Dose(1, 30, 1), False),
        (situation(no_bolus=CAUSE, explained_u=1), Dose(3, 30, 2), Dose(1, 30, 0), False),
    ],
)
def test_interlocks(now, proposed, expected, may_add):
    assert interlocks.interlock(Ruling(proposed), now).dose == expected
    assert interlocks.may_add(now) == may_add


@pytest.mark.parametrize(
    ("dose", "actions", "rate", "bolus", "eventual_mgdl"),
    [
        (Dose(None, 0), "keeps", 0.5, 0, 200 + 12.5 + 7),
        (Dose(0.525, 60), "keeps", 0.525, 0, 200 + 23.75 + 7),
        (Dose(0.475, 0), "keeps", 0.475, 0, 207),
        (Dose(0.53, 0), "increases", 0.53, 0, 207),
        (Dose(0.47, 0), "decreases", 0.47, 0, 207),
        (Dose(0, 30), "decreases stops", 0, 0, 232),
        (Dose(0, 30, 1.2), "decreases stops", 0, 0, 172),
        (Dose(0, 0, 1.7), "increases", 0, 0.5, 180 - 60 - 40 + 7),
        (Dose(1, 30), "increases", 1, 0, 207),
        (Dose(2, 30), "increases", 2, 0, 180 - 25 + 7),
    ],
)
def test_the_signals_of_a_dose(dose, actions, rate, bolus, eventual_mgdl):
    sums = eventual(200, wary_mgdl=180, wary_mgdl_per_u=80, planned_mgdl=7)
    found = hazards(situation(running=Dose(0.5, 30), explained_u=1, eventual=sums)).signals(dose)
    for name in ("increases", "decreases", "stops", "keeps"):
        assert found[name] == (1 if name in actions else -1)
    assert (found["rate"], found["bolus"]) == approx((rate, bolus))
    assert found["eventual_glucose"] == approx(eventual_mgdl)


@pytest.mark.parametrize(("bolus_u", "increases"), [(1.2, -1), (1.3, 1)])
def test_a_bolus_is_never_judged_as_keeping_the_rate(bolus_u, increases):
    found = hazards(situation(explained_u=1))
    with patch.object(PolicyMonitor, "check", return_value=[]) as check:
        found.against_bolus(Dose(1, 0, bolus_u))
    assert [check.call_args.args[0][name] for name in ("keeps", "increases")] == [-1, increases]


def test_zero_that_goes_on_is_a_stop_and_no_keep():
    found = hazards(situation(running=Dose(0, 30))).signals(Dose(0, 30))
    assert [found[name] for name in ("increases", "decreases", "stops", "keeps")] == [-1, -1, 1, -1]


@pytest.mark.parametrize(
    ("dose", "fall_mgdl"),
    [
        (Dose(2.2, 12.5, 1), [11, 12, *[12.5] * 10]),
        (Dose(2.2, 120), range(1, 13)),
        (Dose(None, 0, 2), [20] * 12),
    ],
)
def test_a_dose_is_spread_over_the_steps_of_the_forecast(dose, fall_mgdl):
    assert 100 - hazards(situation(), Ruler(100, 5)).flowpipe(dose).mean == approx([*fall_mgdl])


@pytest.mark.parametrize(
    ("without", "names"),
    [
        ([], {"hypo_predicted", "eventual_low", "context_10", "automaton"}),
        (["rules"], {"hypo_predicted", "eventual_low", "automaton"}),
        (["eventual", "uncertainty"], {"context_10", "automaton"}),
        (["flowpipe"], {"eventual_low", "context_10", "automaton"}),
    ],
)
def test_layers_can_be_left_out(without, names):
    latched = Violation("automaton", "a", "", "info", TOO_MUCH, 1, (-1, -1), False, frozenset(), {})
    now = situation(60, profile={"dosing": {"without": without}})
    found = hazards(now, Ruler(75, 40), [latched])
    assert {each.name for each in found.violations(SCHEDULE, TOO_MUCH)} == names
    assert found.violations(SCHEDULE, "alert") == []


@pytest.mark.parametrize(
    ("now", "mgdl"),
    [
        (situation(explained_u=4, eventual=eventual(0, unannounced_mgdl=9)), 100),
        (situation(explained_u=9, scheduled_u_per_h=0.5), 75),
        (situation(explained_u=4, sensitivity=1.06), 60),
        (situation(explained_u=4, sensitivity=1.3), 0),
        (situation(profile=UNLOGGED, eventual=eventual(0, unannounced_mgdl=9)), 159),
    ],
)
def test_the_allowance_for_a_meal(now, mgdl):
    assert allowance_mgdl(now) == approx(mgdl)


@pytest.mark.parametrize(
    ("found", "proposed", "expected"),
    [
        (hazards(situation(176)), Dose(None, 0, 5), Dose(None, 0, 2)),
        (hazards(situation(176)), Dose(0, 30, 5), Dose(0, 30, 2)),
        (hazards(situation(176, running=Dose(0, 30))), Dose(None, 0, 5), Dose(None, 0, 2)),
        (hazards(situation(176, running=Dose(1.5, 60))), Dose(None, 0, 5), Dose(None, 0, 1.5)),
        (hazards(situation(176, running=Dose(1.5, 60))), Dose(1, 0, 5), Dose(1, 0, 2)),
        (hazards(situation(176)), Dose(3, 10, 1.5), Dose(2, 10, 1.5)),
        (hazards(situation(76)), Dose(3, 10), Dose(1, 10)),
        (hazards(situation(eventual=eventual(63))), Dose(0.8, 5), Dose(0.5, 30)),
        (hazards(situation(eventual=eventual(63))), Dose(0.8, 120), Dose(0.5, 30)),
        (hazards(situation(eventual=eventual(0))), Dose(0, 120), Dose(0, 120)),
        (hazards(situation(131, iob_u=0.3)), Dose(None, 0, 1), Dose(None, 0, 0.5)),
        # The flowpipe holds back only what no meal explains, and so does a rule against raising.
        (hazards(situation(400), Ruler(80.2, 0)), Dose(None, 0, 3), Dose(None, 0, 1)),
        (
            hazards(situation(400, explained_u=2), Ruler(80, 0)),
            Dose(None, 0, 3),
            Dose(None, 0, 2.4),
        ),
        (
            hazards(situation(90, -1, iob_u=2, explained_u=1, eventual=eventual(400))),
            Dose(None, 0, 3),
            Dose(None, 0, 1.2),
        ),
        (hazards(situation(76, explained_u=2)), Dose(None, 0, 2), Dose(None, 0, 1)),
    ],
)
def test_least_change(found, proposed, expected):
    ruling = least_change(Ruling(proposed), found)
    assert ruling.dose == expected and bool(ruling.reasons) == (expected != proposed)


@pytest.mark.parametrize(
    ("now", "proposed", "expected"),
    [
        (situation(140), Dose(0.5, 10), Dose(0.5, 10)),
        (situation(140.5), Dose(0.5, 10), Dose(1, 30)),
        (situation(190), SCHEDULE, Dose(1.5, 30)),
        (situation(160, scheduled_u_per_h=0.3), Dose(0, 30), Dose(0.5, 30)),
        (situation(190), Dose(1.5, 10), Dose(1.5, 10)),
        (situation(190), Dose(None, 0), Dose(None, 0)),
        (situation(190, eventual=eventual(200, rise_mgdl=35)), Dose(0, 30), Dose(1.25, 30)),
        (situation(119, eventual=eventual(300)), SCHEDULE, SCHEDULE),
        (situation(120, eventual=eventual(190)), SCHEDULE, Dose(1.5, 30)),
        (situation(250, eventual=eventual(450)), SCHEDULE, Dose(2.5, 30)),
        (situation(251, eventual=eventual(450)), SCHEDULE, Dose(2.5, 30, 0.2)),
        (situation(251, eventual=eventual(330)), SCHEDULE, Dose(2.5, 30, 0.05)),
        (situation(251, eventual=eventual(190)), SCHEDULE, Dose(1.5, 30)),
        (situation(390, eventual=eventual(500)), Dose(1, 0, 1), Dose(2.5, 30, 1)),
        (situation(450, profile={"limits": {"max_bolus_u": 0.1}}), SCHEDULE, Dose(2.5, 30, 0.1)),
        (situation(eventual=eventual(340), scheduled_u_per_h=2), Dose(2, 0), Dose(3.5, 30)),
        (situation(100), Dose(2, 10), Dose(2, 10)),
        (situation(75), SCHEDULE, Dose(0.75, 30)),
        (situation(99.5), SCHEDULE, Dose(0.995, 30)),
        (situation(eventual=eventual(80, planned_mgdl=20)), Dose(1, 0, 1), Dose(0.5, 30, 1)),
        (situation(eventual=eventual(-50)), SCHEDULE, Dose(0, 30)),
        # Basal that has been withheld comes back as soon as nothing calls for that.
        (situation(121, iob_u=-0.1), Dose(0.5, 10), SCHEDULE),
        (situation(eventual=eventual(180), iob_u=-0.1), Dose(0.5, 10, 1), Dose(1, 0, 1)),
        (situation(120, iob_u=-0.1), Dose(0.5, 10), Dose(0.5, 10)),
        (situation(121, iob_u=0), Dose(0.5, 10), Dose(0.5, 10)),
        (situation(121, iob_u=-0.1), Dose(1, 10), Dose(1, 10)),
        (situation(190, iob_u=-0.1), Dose(0, 10), Dose(1.5, 30)),
    ],
)
def test_adaptive_steers_into_the_band(now, proposed, expected):
    assert adaptive.steer(Ruling(proposed), now, True, True).dose == expected


def test_adaptive_adds_only_what_it_is_allowed():
    high = situation(390)
    withheld = Ruling(Dose(0, 30))
    assert adaptive.steer(withheld, replace(high, iob_u=-1), False, True) == withheld
    assert adaptive.steer(Ruling(SCHEDULE), high, False, True).dose == SCHEDULE
    ruling = adaptive.steer(Ruling(SCHEDULE), high, True, False)
    assert ruling.dose == Dose(2.5, 30)
    assert values(ruling) == [("high_correction", {"eventual_mgdl": 390})]
    assert "390 mg/dL" in ruling.reasons[0].text
    falling = adaptive.steer(Ruling(SCHEDULE), situation(eventual=eventual(-9)), True, True)
    assert "for 0 mg/dL" in falling.reasons[0].text


@pytest.mark.parametrize(
    ("now", "asked_u", "sent_u", "owed_u"),
    [
        (situation(60, explained_u=4), 3, 0, 3),
        (situation(60, explained_u=4), 10, 0, 4),
        (situation(60, explained_u=4), 10.1, 0, 0),  # over the limit, so a mistake
        (situation(60, explained_u=4, owed_u=3), 2, 0, 3),
        (situation(70, explained_u=4), 3, 0, 0),
        (situation(99, explained_u=4, owed_u=3), 0, 1, 2),
        (situation(99, explained_u=4, owed_u=3), 4, 4, 0),
    ],
)
def test_only_a_meals_bolus_that_a_low_stopped_is_owed(now, asked_u, sent_u, owed_u):
    assert owed_bolus.still_owed_u(asked_u, sent_u, now) == owed_u


@pytest.mark.parametrize(
    ("now", "due_u"),
    [
        (situation(90, 0.1, eventual=eventual(400)), 3),
        (situation(90, 1, eventual=eventual(181)), 1.2),
        (situation(90, 1, eventual=eventual(180)), 0),
        (situation(89, 1, eventual=eventual(400)), 0),
        (situation(90, 0, eventual=eventual(400)), 0),
        (situation(90, None, eventual=eventual(400)), 0),
        (situation(90, 1, eventual=eventual(190), target_mgdl=200), 0),
        (situation(400, 1, profile={"limits": {"max_bolus_u": 2}}), 2),
        (quiet(situation(400, 1)), 0),
    ],
)
def test_it_is_due_once_glucose_is_heading_high(now, due_u):
    assert owed_bolus.due_u(replace(now, owed_u=3)) == due_u


@pytest.mark.parametrize(
    ("latch", "now", "dose", "expected"),
    [
        (TOO_LITTLE, situation(60, 5), SCHEDULE, TOO_MUCH),
        (TOO_MUCH, situation(change_mgdl=-0.31), SCHEDULE, TOO_MUCH),
        (TOO_MUCH, situation(change_mgdl=-0.3), SCHEDULE, None),
        (TOO_MUCH, situation(change_mgdl=5), SCHEDULE, None),
        (TOO_LITTLE, situation(change_mgdl=0.31), SCHEDULE, TOO_LITTLE),
        (TOO_LITTLE, situation(change_mgdl=0.3), SCHEDULE, None),
        (TOO_LITTLE, situation(change_mgdl=None), SCHEDULE, None),
        (None, situation(change_mgdl=-5, eventual=eventual(0)), SCHEDULE, None),
        (None, situation(200, iob_u=-1), Dose(0, 30), TOO_LITTLE),
    ],
)
def test_the_mitigation_latch(latch, now, dose, expected):
    assert mitigation.next_latch(latch, dose, hazards(now)) == expected


@pytest.mark.parametrize(
    ("latch", "may_add", "expected"),
    [
        (TOO_MUCH, True, Dose(0, 30, 1.2)),
        (TOO_LITTLE, True, Dose(3.5, 30, 2)),
        (TOO_LITTLE, False, Dose(2, 10, 2)),
        (None, True, Dose(2, 10, 2)),
    ],
)
def test_mitigation(latch, may_add, expected):
    found = hazards(situation(explained_u=1))
    assert mitigation.mitigate(Ruling(Dose(2, 10, 2)), latch, found, may_add).dose == expected


@pytest.mark.parametrize(
    ("mean_mgdl", "proposed", "may_add", "u_per_h"),
    [
        ([120] * 6 + [40] * 6, Dose(0.5, 0), True, 0.5),
        ([120] * 5 + [75] * 7, Dose(2, 0), True, 1.6),
        (75, Dose(0.5, 0), True, 0.5),
        ([120] * 6 + [300] * 6, Dose(3, 0), True, 3),
        (175, Dose(2, 0), True, 2.4),
        (175, Dose(2, 0), False, 2),
        (175, Dose(3, 0), False, 2.4),
        (175, Dose(None, 0), True, None),
    ],
)
def test_the_papers_controller(mean_mgdl, proposed, may_add, u_per_h):
    found = hazards(situation(scheduled_u_per_h=2), Ruler(mean_mgdl, 10))
    assert stlu_adaptive.adapt_basal(Ruling(proposed), found, may_add).dose.u_per_h == u_per_h


@pytest.mark.parametrize(
    ("from_low", "from_high", "factor"),
    [
        (-20.1, -99, 0),
        (-20, -99, 0.8),
        (0, 9, 0.8),
        (0.1, -70.1, 1.5),
        (1, -70, 1.2),
        (1, 0, 1.2),
        (1, 0.1, 1),
    ],
)
def test_the_papers_basal_table(from_low, from_high, factor):
    assert stlu_adaptive.basal_factor(from_low, from_high) == factor


def test_the_papers_controller_gives_its_margins():
    ruling = stlu_adaptive.adapt_basal(Ruling(SCHEDULE), hazards(situation(), Ruler(75, 10)), True)
    assert values(ruling) == [("stlu_adaptive", {"factor": 0.8, "from_low": -5, "from_high": 95})]
    assert stlu_adaptive.adapt_basal(Ruling(SCHEDULE), hazards(situation()), True).dose == SCHEDULE


@pytest.mark.parametrize(
    ("hold", "running", "expected"),
    [
        (None, Dose(2, 300), Dose(2, 30)),
        (Hold(0, 0, 0.5, 600), Dose(0.06, 20), Dose(0.06, 20)),
        (Hold(0.2, 0, 0.5, 630), Dose(0.15, 0.5), Dose(0.5, 9)),
        (Hold(0, 0, 0.5, 120), Dose(0, 20), Dose(0.5, 1)),
        (Hold(0, 0, 0.5, 119), Dose(0, 20), SCHEDULE),
        (Hold(0, 0, 0.5, 9000), Dose(0, 20), Dose(0.5, 30)),
        (Hold(0, 0, 1.0, 600), Dose(0, 20), SCHEDULE),
        (Hold(1, 0, 0.5, 600), SCHEDULE, SCHEDULE),
    ],
)
def test_what_stands_while_no_proposal_comes(hold, running, expected):
    assert standing_dose(hold, situation(now_s=60, running=running)) == expected


@pytest.mark.parametrize(
    ("action", "dose", "standing", "hold", "expected"),
    [
        ("pass", SCHEDULE, SCHEDULE, None, ("none", None, None, 0)),
        ("pass", SCHEDULE, SCHEDULE, Hold(0.5, 0, 1, 0), ("none", None, None, 0)),
        ("pass", Dose(0.8, 9), Dose(0.83, 9), Hold(0, 0, 1, 0), ("pass", 0.83, 9, 0)),
        ("raise", Dose(1, 0, 2), SCHEDULE, None, ("raise", None, None, 2)),
        ("raise", Dose(1, 0, 2), SCHEDULE, Hold(0, 0, 1, 0), ("raise", 1, 0, 2)),
        ("reduce", Dose(1, 9), Dose(3, 9), None, ("reduce", 1, 0, 0)),
        ("reduce", Dose(0.9, 9), Dose(3, 9), None, ("reduce", 0.9, 30, 0)),
        ("raise", Dose(2, 30), SCHEDULE, Hold(0, 999, 1, 0), ("raise", 2, 30, 0)),
        ("suspend", Dose(0, 30), Dose(0, 9), None, ("suspend", 0, 30, 0)),
        ("suspend", Dose(0, 30), SCHEDULE, Hold(0, 731, 1, 0), ("none", None, None, 0)),
        ("suspend", Dose(0, 30), SCHEDULE, Hold(0, 730, 1, 0), ("suspend", 0, 30, 0)),
        ("suspend", Dose(0, 30, 1), SCHEDULE, Hold(0, 731, 1, 0), ("suspend", 0, 30, 1)),
    ],
)
def test_what_is_sent_unasked(action, dose, standing, hold, expected):
    now = situation(now_s=1000, running=Dose(0, 20))
    sent = unasked(Judged(Ruling(dose), action, None), standing, hold, now)
    assert (sent.action, sent.basal_u_per_h, sent.minutes, sent.bolus_u) == expected


OLD = Hold(0, 0, 0.7, 900)


@pytest.mark.parametrize(
    ("sent", "proposed", "running", "expected"),
    [
        (Verdict("pass", None, None, 1), Dose(None, 0, 1), Dose(0, 20), OLD),
        (Verdict("pass", 0.2, 30), Dose(0.23, 30), Dose(0, 20), None),
        (Verdict("reduce", 0.5, 30), Dose(3, 10), Dose(0, 20), Hold(0.5, 100, 3, 700)),
        (Verdict("reduce", 1, 30), Dose(3, 10), Dose(0, 20), None),
        (Verdict("refuse", 0.5, 30), Dose(0.5, 30, 1), Dose(0, 20), None),
        (Verdict("reduce", 0.5, 0), None, Dose(3, 20), None),
        (Verdict("suspend", 0, 30), Dose(0, 5), Dose(0, 20), Hold(0, 100, 0, 400)),
        (Verdict("reduce", 0.3, 30), Dose(None, 0, 1), Dose(0, 20), Hold(0.3, 100, 0.7, 900)),
        (Verdict("raise", 2, 30), None, Dose(0.4, 20), Hold(2, 100, 0.4, 1300)),
        (Verdict("raise", 0.5, 30), None, Dose(0.5, 0), Hold(0.5, 100, 0.5, 100)),
    ],
)
def test_what_the_guard_holds_after_a_verdict(sent, proposed, running, expected):
    assert next_hold(OLD, sent, proposed, situation(now_s=100, running=running)) == expected
