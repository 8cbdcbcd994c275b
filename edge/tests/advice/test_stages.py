"""The stages that can only lower a dose."""

from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from doseguard.advice.hazards import TOO_MUCH
from doseguard.advice.least_change import lower_bolus, lower_rate
from doseguard.advice.meal_bolus import allowance_mgdl
from doseguard.decision import Verdict
from doseguard.dose import Dose, round_down
from doseguard.monitors import PolicyMonitor, Violation
from edge.tests.advice.stages import SCHEDULE, Ruler, eventual, hazards, situation

UNLOGGED = {"dosing": {"unlogged_meals": True}}


@given(st.integers(0, 400), st.sampled_from([0.01, 0.025, 0.05, 0.1]), st.floats(0, 0.99))
def test_rounding_goes_down_and_leaves_whole_steps_alone(steps, step, part):
    assert round_down((steps + part) * step, step) == round(steps * step, 6)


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
        (
            hazards(situation(176, running=Dose(0, 30), scheduled_u_per_h=0.5)),
            Dose(None, 0, 5),
            Dose(None, 0, 2),
        ),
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
    verdict = lower_rate(lower_bolus(Verdict.of(proposed), found), found)
    assert verdict.dose == expected and bool(verdict.reasons) == (expected != proposed)
