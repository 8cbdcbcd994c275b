"""The rate that the guard holds between proposals."""

import pytest

from doseguard.decision import Verdict
from doseguard.dosing.dose import Dose, Ruling
from doseguard.dosing.hold import Hold, next_hold, standing_dose, unasked
from doseguard.dosing.judge import Judged
from edge.tests.guard.stages import SCHEDULE, situation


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


def test_a_zero_rate_that_the_guard_did_not_set_is_remembered_as_zero():
    now = situation(now_s=100, running=Dose(0, 20))
    assert next_hold(None, Verdict("suspend", 0, 30), None, now) == Hold(0, 100, 0, 1300)
