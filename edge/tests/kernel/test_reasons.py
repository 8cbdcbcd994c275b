"""The values and words that the kernel's reasons give a person."""

import pytest

from doseguard.events import Fault, FingerStick, Glucose, Tick
from edge.tests.guard.support import at
from edge.tests.kernel.test_kernel import NOW, SETTLED, ask, decided


@pytest.mark.parametrize(
    ("story", "values", "words"),
    [
        ([Glucose(NOW, 39), ask(1)], {"glucose_mgdl": 39, "below_range": True}, "is below the"),
        ([Glucose(NOW, 39.6), ask(1)], {"glucose_mgdl": 40, "below_range": False}, "is 40 mg/dL"),
        ([Glucose(at(-20), 60), ask(1)], {"glucose_mgdl": 60, "below_range": False}, "was last 60"),
        ([*SETTLED, FingerStick(NOW, 60)], {"glucose_mgdl": 60, "below_range": False}, "is 60"),
        ([ask(2)], {}, "no trusted reading yet"),
        ([Glucose(at(-20), 99), Tick(NOW), ask(2)], {"minutes": 20}, "for 20 min"),
        ([*SETTLED, Fault(NOW, "iob_unknown"), ask(2)], {}, "reports iob_unknown"),
        ([*SETTLED, Fault(NOW, "iob_unknown", text="Gone."), ask(2)], {}, "Gone."),
    ],
)
def test_an_interlock_says_what_it_saw(story, values, words):
    reason = decided(story).reasons[0]
    assert reason.values == values and words in reason.text


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"max_iob_u": 2}, "0.0 U count as on board"),
        ({"max_hourly_u": 4}, "0.9 U count as in this"),
    ],
)
def test_a_limit_says_what_it_counted(limits, words):
    assert words in decided([*SETTLED, ask(bolus_u=5)], {"limits": limits}).reasons[0].text
