"""What each strategy proposes."""

from dataclasses import replace

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from doseguard.advice import adaptive, mitigation, owed_bolus, stlu_adaptive
from doseguard.advice.hazards import TOO_LITTLE, TOO_MUCH
from doseguard.decision import Verdict
from doseguard.dose import Dose, largest
from edge.tests.advice.stages import SCHEDULE, Ruler, eventual, hazards, quiet, situation


def values(verdict):
    return [(reason.code, reason.values) for reason in verdict.reasons]


@given(st.floats(0, 5), st.floats(0.001, 5))
@example(0.06, 0.1)
@example(0.06, 0.2)
def test_the_search_finds_the_largest_step_allowed(most, refused):
    allowed = [k / 20 for k in range(101) if k / 20 <= most and k / 20 < refused - 1e-9]
    assert largest(lambda amount: amount <= most, refused, 0.05) == max(allowed, default=0)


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
        (situation(eventual=eventual(200, early_carbs_mgdl=35)), SCHEDULE, Dose(1.25, 30)),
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
    assert adaptive.steer(Verdict.of(proposed), now, True, True).dose == expected


def test_adaptive_adds_only_what_it_is_allowed():
    high = situation(390)
    withheld = Verdict.of(Dose(0, 30))
    assert adaptive.steer(withheld, replace(high, iob_u=-1), False, True) == withheld
    assert adaptive.steer(Verdict.of(SCHEDULE), high, False, True).dose == SCHEDULE
    verdict = adaptive.steer(Verdict.of(SCHEDULE), high, True, False)
    assert verdict.dose == Dose(2.5, 30)
    assert values(verdict) == [("high_correction", {"eventual_mgdl": 390})]
    assert "390 mg/dL" in verdict.reasons[0].text
    falling = adaptive.steer(Verdict.of(SCHEDULE), situation(eventual=eventual(-9)), True, True)
    assert "for 0 mg/dL" in falling.reasons[0].text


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
    assert mitigation.latch_after(latch, dose, hazards(now)) == expected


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
    assert mitigation.mitigate(Verdict.of(Dose(2, 10, 2)), latch, found, may_add).dose == expected


@pytest.mark.parametrize(
    ("mean_mgdl", "proposed", "may_add", "u_per_h"),
    [
        ([120] * 6 + [40] * 6, Dose(0.5, 0), True, 0.5),
        ([120] * 5 + [75] * 7, Dose(2, 0), True, 1.6),
        (75, Dose(0.5, 0), True, 0.5),
        ([120] * 6 + [300] * 6, Dose(3, 0), True, 3),
        (175, Dose(2, 0), True, 2.4),
        ([120] * 5 + [175] * 7, Dose(2, 0), True, 2.4),
        (175, Dose(2, 0), False, 2),
        (175, Dose(3, 0), False, 2.4),
        (175, Dose(None, 0), True, None),
    ],
)
def test_the_papers_controller(mean_mgdl, proposed, may_add, u_per_h):
    found = hazards(situation(scheduled_u_per_h=2), Ruler(mean_mgdl, 10))
    assert stlu_adaptive.adapt_basal(Verdict.of(proposed), found, may_add).dose.u_per_h == u_per_h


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
    verdict = stlu_adaptive.adapt_basal(
        Verdict.of(SCHEDULE), hazards(situation(), Ruler(75, 10)), True
    )
    assert values(verdict) == [("stlu_adaptive", {"factor": 0.8, "from_low": -5, "from_high": 95})]
    assert (
        stlu_adaptive.adapt_basal(Verdict.of(SCHEDULE), hazards(situation()), True).dose == SCHEDULE
    )
