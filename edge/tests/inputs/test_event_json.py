import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from doseguard import events
from doseguard.errors import InputError
from doseguard.event_json import TYPES, event_to_json, load_line, parse_event, readable_id
from edge.tests.guard.support import at, make_guard

T = "2026-03-01T08:00:00+01:00"
GOOD = [
    {"type": "preview", "bolus_u": 4.0, "g": 45.0, "confirmed": True},
    {"type": "pen", "bolus_u": 2.0, "id": "p", "note": "<b>thigh</b>"},
    {"type": "finger_stick", "mgdl": 88.0},
    {"type": "change", "what": "set"},
    {"type": "glucose", "mgdl": 112, "at": "2026-03-01T07:55:00+01:00"},
    {"type": "glucose", "status": "below_range"},
    {"type": "carbs", "g": 45, "id": "m1"},
    {"type": "meal_plan", "id": "m1", "g": 45, "at": T, "early_bolus": True},
    {"type": "command", "id": "c9", "basal_u_per_h": 2.5, "minutes": 30, "bolus_u": 1},
    {"type": "delivered", "id": "c9", "bolus_u": 0.6, "final": False},
    {"type": "delivered", "pump_id": "4", "basal_u_per_h": 0.4, "minutes": 30},
    {"type": "pump", "suspended": False},
    {"type": "vital", "signal": "hr", "value": 131},
    {"type": "tick"},
    {"type": "restart"},
    {"type": "fault", "code": "occlusion", "active": False, "text": "Cleared."},
    {"type": "acknowledge", "alert": "hyper", "minutes": 60},
    {"type": "exercise", "minutes": 45, "target_mgdl": 160},
    {"type": "override", "minutes": 480, "insulin_percent": 130, "reason": "illness"},
    {"type": "ketones", "mmol_per_l": 1.8, "id": "k", "revision": 1},
    {"type": "note", "note": "Fainted", "adverse": True},
]
TIMES = st.datetimes().map(lambda moment: moment.isoformat() + "+14:00")
VALUES = st.one_of(
    st.none(), st.booleans(), st.integers(), st.floats(), st.floats(0, 500), st.text(), TIMES
)


def test_each_kind_of_event_comes_back_as_it_was_written():
    assert {event["type"] for event in GOOD} == set(TYPES)
    for event in GOOD:
        assert event_to_json(parse_event({"t": T, **event}, wearer=True)) == {"t": T, **event}


@pytest.mark.slow
@given(st.lists(st.tuples(st.sampled_from(GOOD), st.integers(0, 9), VALUES), max_size=8))
def test_any_event_is_refused_or_decided_on(changes):
    guard = make_guard(timezone="Pacific/Apia", therapy={"basal_u_per_h": {"0:00": 1, "8:10": 2}})
    for good, index, value in changes:
        document = {"t": T, **good}
        document[list(document)[index % len(document)]] = value
        with suppress(InputError):
            event = parse_event(document, wearer=True)
            assert parse_event(event_to_json(event), wearer=True) == event
            json.dumps(guard.step(event).to_json(), allow_nan=False)


@given(st.text() | st.text('{}[]",:\\1e-'))
def test_any_text_is_an_event_or_an_input_error(line):
    with pytest.raises(InputError):
        parse_event(load_line(line))
    assert readable_id(line) is None


@pytest.mark.parametrize(
    ("rest", "cause"),
    [
        ('"type":"glucose","mgdl":100,"mmol":5.5', "not both"),
        ('"type":"glucose","mgdl":100,"mgdl":55', "'mgdl' is given twice"),
        ('"type":"glukose"', "did you mean glucose"),
        ('"type":"command","bolus_u":1', '"id" is missing'),
        ('"type":"command","id":"a","minutes":30', "needs"),
        ('"type":"command","id":"guard:1","bolus_u":1', "guard's own"),
        ('"type":"command","id":"\\ud800","bolus_u":1', "printable"),
        ('"type":"delivered","id":"a"', "needs"),
        ('"type":"carbs","g":4500', "from 0 to 500"),
        ('"type":"carbs","g":1,"at":"2026-03-01T08:00"', "UTC offset"),
        ('"type":"carbs","g":' + "9" * 5000, "too many digits"),
        ('"type":"tick","meta":' + "[" * 5000, "nested deeper"),
        ('"type":"tick","meta":"' + "x" * 20000 + '"', "longer than"),
    ],
    ids=lambda text: text[:40],
)
def test_a_bad_line_names_its_cause(rest, cause):
    with pytest.raises(InputError, match=cause):
        parse_event(load_line(f'{{"t":"{T}",{rest}}}'))


def test_nulls_numeric_ids_and_the_senders_notes_are_accepted():
    line = (
        f'\ufeff{{"t":"{T}","type":"command","id":7,"minutes":null,"meta":{{"why":"[[[[[[[[["}}}}'
    )
    assert event_to_json(parse_event(load_line(line))) == {"t": T, "type": "command", "id": "7"}


@pytest.mark.parametrize("amount", [float("nan"), float("inf"), -1.0])
def test_no_event_from_python_holds_an_amount_that_is_no_number(amount):
    t = at(0)
    for make in (
        lambda: events.Glucose(t, amount),
        lambda: events.Carbs(t, amount),
        lambda: events.Command(t, "c", basal_u_per_h=amount),
        lambda: events.Command(t, "c", bolus_u=1, agreed_u=amount),
        lambda: events.PenDose(t, amount),
        lambda: events.Ketones(t, amount),
        lambda: events.Exercise(t, amount),
        lambda: events.Acknowledge(t, minutes=amount),
        lambda: events.Override(t, amount),
    ):
        with pytest.raises(InputError):
            make()
