"""The stages together, with planned meals."""

import pytest

from doseguard import events
from doseguard.decision import Reason
from doseguard.dosing import early_bolus
from doseguard.dosing.dose import Dose, Ruling
from doseguard.dosing.judge import judge
from doseguard.history import History
from edge.tests.guard.stages import THERAPY, Ruler, eventual, hazards, situation
from edge.tests.guard.support import at, make_profile

ADAPTIVE = {"mode": "adaptive"}
AS_PAPER = ADAPTIVE | {"dosing": {"strategy": "stlu_adaptive"}}
NOW_S = at(0).timestamp()


def planned(g=40, at_min=30):
    history = History(make_profile(therapy=THERAPY))
    history.observe(events.MealPlan(at(0), "m", g, at(at_min), early_bolus=True))
    return history


def before_meal(mgdl=130, explained_u=9, profile=ADAPTIVE):
    sums = eventual(mgdl, planned_mgdl=900)
    return situation(mgdl, profile=profile, now_s=NOW_S, explained_u=explained_u, eventual=sums)


@pytest.mark.parametrize(
    ("history", "now", "low_mgdl", "own_bolus", "bolus_u"),
    [
        (planned(40.4), before_meal(), 110.5, True, 4),
        (planned(), before_meal(), 110, True, 0),
        (planned(), before_meal(profile=AS_PAPER), 70.5, True, 4),
        (planned(), before_meal(profile=AS_PAPER), 70, True, 0),
        (planned(), before_meal(), None, True, 0),
        (planned(), before_meal(), 200, False, 0),
        (planned(), before_meal(profile={}), 200, True, 0),
        (planned(), before_meal(explained_u=1.5), 200, True, 1.5),
        (planned(150), before_meal(explained_u=15), 200, True, 10),
        (planned(at_min=0), before_meal(), 200, True, 0),
        (planned(at_min=46), before_meal(), 200, True, 0),
    ],
)
def test_when_a_bolus_is_given_early(history, now, low_mgdl, own_bolus, bolus_u):
    outlook = low_mgdl and Ruler(300, 300 - low_mgdl)
    judged = judge(Dose(1, 0), hazards(now, outlook), history, None, own_bolus)
    assert judged.ruling.dose.bolus_u == bolus_u
    if bolus_u:
        assert (judged.action, judged.ruling.reasons[0].values["minutes"]) == ("raise", 30)


@pytest.mark.parametrize(("at_min", "bolus_u"), [(30, 4), (35, 0)])
def test_an_early_bolus_waits_until_the_meal_would_act_before_a_low(at_min, bolus_u):
    outlook = Ruler([200] * 8 + [120] * 4, 10)  # the bolus takes the ninth step's low edge to 70
    judged = judge(Dose(1, 0), hazards(before_meal(), outlook), planned(at_min=at_min), None, True)
    assert judged.ruling.dose.bolus_u == bolus_u


@pytest.mark.parametrize(
    ("profile", "own_bolus", "bolus_u"), [(ADAPTIVE, True, 2), (ADAPTIVE, False, 0), ({}, True, 0)]
)
def test_only_adaptive_gives_an_owed_bolus(profile, own_bolus, bolus_u):
    now = situation(240, 3.0, profile, now_s=NOW_S, owed_u=2, explained_u=2)
    judged = judge(Dose(1, 0), hazards(now), planned(at_min=99), None, own_bolus)
    assert judged.ruling.dose.bolus_u == bolus_u


@pytest.mark.parametrize(
    ("profile", "changes", "u_per_h"),
    [(ADAPTIVE, {}, 1.2), ({}, {}, 1), (ADAPTIVE, {"no_extra": (Reason("doubt", ""),)}, 1)],
)
def test_insulin_is_added_only_in_adaptive_and_on_good_evidence(profile, changes, u_per_h):
    now = situation(190, profile=AS_PAPER | {"mode": "protect"} | profile, now_s=NOW_S, **changes)
    judged = judge(Dose(1, 0), hazards(now, Ruler(190, 10)), planned(at_min=99), None, False)
    assert judged.ruling.dose.u_per_h == u_per_h


def test_a_rate_in_place_of_none_is_a_raise():
    now = situation(150, profile=ADAPTIVE, now_s=NOW_S, iob_u=-1, scheduled_u_per_h=0.5)
    judged = judge(Dose(0, 30), hazards(now), planned(at_min=99), None, False)
    assert (judged.action, judged.ruling.dose.u_per_h) == ("raise", 0.6)


def dosed_early(bolus_u=4.0):
    history = planned()
    history.insulin.sent("g", None, None, bolus_u)
    early_bolus.record((Reason("early_bolus", "", {"meal": "m"}),), "g", bolus_u, history)
    return history


def test_a_plan_gets_one_bolus_and_a_refused_one_does_not_count():
    assert early_bolus.due_plan(dosed_early(0.5)) is None
    assert early_bolus.due_plan(dosed_early(0.0)).id == "m"


def test_an_early_bolus_is_deducted_once_and_no_more():
    history, left_u = dosed_early(), []
    for bolus_u in (1.5, 2.25, 1, 1):
        ruling = early_bolus.deduct_early(Ruling(Dose(None, 0, bolus_u)), history)
        early_bolus.record(ruling.reasons, "c", ruling.dose.bolus_u, history)
        left_u.append(ruling.dose.bolus_u)
    assert left_u == [0, 0, 0.75, 1] and history.meals.plans[0].bolus_id == "g"


@pytest.mark.parametrize(("minute", "bolus_u"), [(150, 1), (151, 5)])
def test_a_bolus_long_after_the_meal_is_another_one(minute, bolus_u):
    history = dosed_early()
    history.observe(events.Tick(at(minute)))
    assert early_bolus.deduct_early(Ruling(Dose(None, 0, 5)), history).dose.bolus_u == bolus_u


def test_a_mistaken_bolus_is_refused_before_the_deduction_can_disguise_it():
    judged = judge(Dose(None, 0, 12), hazards(before_meal(400)), dosed_early(), None, False)
    assert (judged.action, judged.ruling.dose.bolus_u) == ("refuse", 0)


@pytest.mark.parametrize(
    ("profile", "mgdl", "proposed", "action", "u_per_h"),
    [
        ({}, 190, Dose(1, 0), "pass", 1),
        ({}, 90, Dose(1, 0), "pass", 1),
        (ADAPTIVE, 90, Dose(1, 0), "reduce", 0.9),
        (ADAPTIVE, 190, Dose(1, 0), "raise", 1.5),
        (ADAPTIVE, 150, Dose(0, 30), "raise", 1.1),
        ({}, 101, Dose(0, 30, 1), "reduce", 0),
        ({}, 75, Dose(0, 30, 0.5), "refuse", 0),
        ({"dosing": {"strategy": "stlu_adaptive"}}, 190, Dose(1, 0), "reduce", 0.8),
        (ADAPTIVE | {"dosing": {"strategy": "mitigation"}}, 190, Dose(1, 0), "pass", 1),
    ],
)
def test_the_word_for_what_was_done(profile, mgdl, proposed, action, u_per_h):
    found = hazards(situation(mgdl, profile=profile, now_s=NOW_S), Ruler(120, 55))
    judged = judge(proposed, found, planned(at_min=99), None, False)
    assert (judged.action, judged.ruling.dose.u_per_h) == (action, u_per_h)


def test_nothing_is_added_to_a_dose_that_is_already_too_much():
    found = hazards(situation(190, profile=ADAPTIVE, now_s=NOW_S), Ruler(70, 0))
    judged = judge(Dose(1, 0), found, planned(at_min=99), None, True)
    assert [reason.code for reason in judged.ruling.reasons] == ["hypo_predicted"]
