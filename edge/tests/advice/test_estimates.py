"""Deviation, eventual glucose and sensitivity, against sums done by hand."""

import math
from dataclasses import astuple, replace
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from doseguard.advice.deviation import Effects, effects
from doseguard.advice.eventual import eventual_glucose
from doseguard.advice.learned import settings_look_wrong
from doseguard.advice.sensitivity import DOSING_MEMORY_S, SETTINGS_MEMORY_S, Sensitivity
from doseguard.history.curves import insulin_curve
from doseguard.history.view import View
from edge.tests.advice.stages import eventual


def ending(*values, length=72):
    return np.r_[np.zeros(length - len(values)), values]


def view(mgdl=150.0, **changes):
    usual = View(
        1e6, 0, np.full(72, mgdl), ending(), ending(), ending(), 50, 10, 1.2, insulin_curve()
    )
    return replace(usual, **changes)


def recent(*deviation, insulin=0.0, carbs=0.0):
    return Effects(np.full(12, insulin), np.full(12, carbs), ending(*deviation, length=12))


def test_the_deviation_is_what_insulin_and_carbs_leave_unexplained():
    an_hour_ago = [0] * 12
    doses = {"bolus_u": ending(2.5, *an_hour_ago), "net_basal_u": ending(-0.5, *an_hour_ago)}
    seen = view(glucose_mgdl=np.arange(72.0), carbs_g=ending(40, *an_hour_ago), **doses)
    found = effects(seen, 240)
    assert found.insulin.sum() == approx(2 * 50 * (1 - 0.779296))
    assert found.carbs.tolist() == approx([200 * (2 * k + 1) / 576 for k in range(12)])
    assert found.deviation == approx(1 + found.insulin - found.carbs)


@pytest.mark.parametrize(
    ("seen", "lately", "iob_u", "cob_g", "sensitivity", "mgdl"),
    [
        (view(), recent(), 2, 10, 1, 150 - 100 + 50),
        (view(), recent(6, 0, 0, 0, 0, 0, 0), 0, 0, 1, 150),
        (view(), recent(3, 0, 0, 0, 0, math.nan), 0, 0, 1, 150 + 0.5 * 3),
        (view(), recent(-3), 0, 0, 1, 150 - 0.5 * 6),
        (view(glucose_mgdl=ending(90, 150)), recent(), 0, 0, 1, 150),
        # 22.5 of the 90 mg/dL that a meal is given are missing, so a quarter of it is doubted.
        (view(), recent(-22.5, *[0] * 6, carbs=2.5), 0, 40, 1, 150 + 5 * 30),
        (view(carbs_g=ending(4, 20)), recent(-22.5, *[0] * 6, carbs=2.5), 0, 40, 1, 150 + 5 * 35),
        (view(carbs_g=ending(50)), recent(-99, *[0] * 6), 0, 40, 1, 150 + 5 * 40),
        (view(), recent(-99, *[0] * 6), 0, 40, 1, 150),
        (view(), recent(99, *[0] * 6), 0, 40, 1, 150 + 5 * 40),
        (view(), recent(), 0.5, 0, 1.2, 150 - 30 - 0.2 * 50 * 1.2 * 4),
        (view(), recent(), -1, 0, 1.5, 150 + 50 - 55),
    ],
)
def test_eventual_glucose(seen, lately, iob_u, cob_g, sensitivity, mgdl):
    assert eventual_glucose(seen, lately, iob_u, cob_g, 0, sensitivity).mgdl == approx(mgdl)


@pytest.mark.parametrize(
    ("iob_u", "expected"),
    [
        # A ratio of 25 implies at least 75 mg/dL a unit, which only unexplained insulin is held to.
        (1.5, (150 - 82.5 + 50 - 24, 55, 2, 60, 150, 0, 0, 25, 93.5 - 12.5, 82.5, 0)),
        (-1, (150 + 50 + 50 - 24, 55, 2, 60, 150, 0, 0, 25, 226 - 50, 82.5, 0)),
    ],
)
def test_the_wary_sum_trusts_neither_a_low_isf_nor_withheld_basal(iob_u, expected):
    found = eventual_glucose(view(carb_ratio_g_per_u=25), recent(), iob_u, 25, 30, 1.1)
    assert astuple(found) == approx(expected)


@pytest.mark.parametrize(
    ("deviation", "mgdl"), [([-9, 3, 0, 3], 72), ([12, 0, 0, 0], 36), ([-6], 0), ([60], 250)]
)
def test_an_unexplained_rise_may_be_a_meal(deviation, mgdl):
    found = eventual_glucose(view(90), recent(*deviation), 0, 0, 0, 1)
    assert found.unannounced_mgdl == approx(mgdl)


@pytest.mark.parametrize(("glucose_mgdl", "mgdl"), [(100, 36), (130, 126), (400, 250)])
def test_so_may_raised_glucose(glucose_mgdl, mgdl):
    found = eventual_glucose(view(glucose_mgdl), recent(3), 0, 0, 0, 1)
    assert found.unannounced_mgdl == approx(mgdl)


@pytest.mark.parametrize(("deviation", "mgdl"), [([20, -5], 15), ([80], 50), ([-5], 0)])
def test_a_rise_with_carbs_on_board_may_be_those_carbs(deviation, mgdl):
    assert eventual_glucose(view(), recent(*deviation), 0, 10, 0, 1).early_carbs_mgdl == mgdl


def test_a_dose_lowers_each_sum_at_its_own_rate():
    found = eventual(200, wary_mgdl=180, wary_mgdl_per_u=80)
    assert [found.under(2), found.warily_under(2, 0.5), found.warily_under(2, 3)] == [100, 35, 80]


def learned(*steps, memory_s=DOSING_MEMORY_S):
    sensitivity = Sensitivity(memory_s)
    for minute, mgdl, lately in steps:
        sensitivity.observe(view(mgdl, time_s=1e6 + 60 * minute), lately)
    return sensitivity


@pytest.mark.parametrize(
    ("mgdl", "lately", "error_mgdl"),
    [
        (120, recent(-30, -10, -5, -15), 30),
        (120, recent(-35, math.nan, 34), -34),
        (220, recent(), -3),
        (79.5, recent(), 3 * (0.405 + 0.2)),
        (40, recent(), 3 * (0.8 + 4.8)),
    ],
)
def test_early_errors_are_weighed_against_ten_hours_of_basal(mgdl, lately, error_mgdl):
    assert learned((0, mgdl, lately)).estimate == approx(1 + error_mgdl / 600)


@pytest.mark.parametrize(
    ("memory_s", "hours"),
    [(DOSING_MEMORY_S, 16), (SETTINGS_MEMORY_S, 72)],
    ids=["dosing", "settings"],
)
def test_evidence_fades(memory_s, hours):
    first, blind = (0, 120, recent(-30, insulin=995)), recent(*[math.nan] * 3)
    sensitivity = learned(first, (60 * hours, 120, blind), memory_s=memory_s)
    assert sensitivity.estimate == approx(1 + 30 / math.e / (3000 / math.e + 180))
    assert sensitivity.evidence_s == approx(900 / math.e)


def test_each_step_is_taken_once():
    steps = [(minute, 120, recent(-6)) for minute in (0, 2, 4, 5)]
    assert learned(*steps, memory_s=math.inf).estimate == approx(1 + 12 / 600)


def test_with_no_basal_there_is_still_a_prior():
    sensitivity = Sensitivity(DOSING_MEMORY_S)
    assert (sensitivity.estimate, sensitivity.evidence_s) == (1, 0)
    sensitivity.observe(view(120, basal_u_per_h=0), recent(-10))
    assert sensitivity.estimate == approx(1.1)


@pytest.mark.parametrize(
    ("steps", "each_mgdl", "caution"), [(1, 30, 1), (6, -30, 1.22), (60, -30, 2.5)]
)
def test_dosing_only_ever_hears_of_stronger_insulin(steps, each_mgdl, caution):
    day = [(5 * step, 120, recent(each_mgdl)) for step in range(steps)]
    sensitivity, restored = learned(*day, memory_s=math.inf), Sensitivity(math.inf)
    restored.restore(sensitivity.state())
    assert sensitivity.caution == restored.caution == approx(caution)


def test_doubt_of_the_settings_outlasts_the_swings_of_a_day():
    doubted = [False]
    for estimate in (1.19, 1.21, 1.15, 1.22, 1.09, 1.15, 0.59, 0.65, 0.71, 0.65):
        seen = SimpleNamespace(estimate=estimate, evidence_s=86_400)
        doubted.append(settings_look_wrong(seen, doubted[-1]))
    assert doubted[1:] == [False, True, True, True, False, False, True, True, False, False]
