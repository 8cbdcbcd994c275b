import pytest

from firmware.tests.support import MINUTE, NO_BASAL, Harness, frame, name, signed, unsigned


@pytest.fixture
def gate(tmp_path):
    return Harness(tmp_path, **NO_BASAL)


def bolus_frame(gate, label="x"):
    return gate.request("BOLUS", name(label), gate.clock_ms, 100)


def test_a_frame_under_another_key_gets_no_answer_and_no_insulin(gate):
    fields = "Q1", gate.session, 9, "BOLUS", name("x"), 0, 100
    assert gate.send(signed(*fields, key=bytes(32))) == []
    assert gate.send(frame(*fields)) == []
    assert gate.wait(MINUTE) == 0


def test_a_repeated_request_gets_the_same_reply_and_is_carried_out_once(gate):
    request = bolus_frame(gate)
    first = gate.send(request)
    assert unsigned(first[0])[4:] == ["ok"]
    assert gate.send(request) == first
    assert gate.wait(MINUTE) == 100


def test_an_overtaken_request_is_ignored(gate):
    late = bolus_frame(gate)
    gate.status()
    assert gate.send(late) == []
    assert gate.wait(MINUTE) == 0


@pytest.mark.parametrize("fresh_start", [Harness.connect, Harness.reset])
def test_no_frame_of_an_earlier_session_works(gate, fresh_start):
    old_session, recorded = gate.session, bolus_frame(gate)
    fresh_start(gate)
    assert [unsigned(reply) for reply in gate.send(recorded)] == [["N1", old_session]]
    assert gate.wait(MINUTE) == 0


def test_a_whole_recorded_session_cannot_be_played_again(gate):
    gate.session, gate.counter = gate.hello("b" * 16), 0
    opening = frame("H1", "b" * 16) + gate.request("STATUS", 0)
    gate.send(opening)
    order = bolus_frame(gate)
    gate.connect()
    assert [unsigned(reply)[0] for reply in gate.send(opening + order)] == ["W1", "N1", "N1"]


def test_a_hello_does_not_disturb_the_session(gate):
    gate.hello("c" * 16)
    assert gate.bolus("x", 100) == "ok"


def test_a_gate_just_reset_knows_no_session(gate):
    gate.reset(connect=False)
    for counter in (0, 1):
        order = signed("Q1", "", counter, "BOLUS", name("x"), 0, 100)
        assert gate.send(order) == [signed("N1", "")]
    assert gate.silence(MINUTE) == 0


def test_other_frames_are_ignored(gate):
    session = gate.session
    for data in (
        frame("H1"),
        frame("H1", "short"),
        frame("H1", "a" * 16, "more"),
        frame("H2", "a" * 16),
        signed("R1", session, 5, "STATUS", 0),
        signed("Q1", session, 5),
        signed("Q1", session, "x", "STATUS", 0),
    ):
        assert gate.send(data) == []


@pytest.mark.parametrize(
    "request_fields",
    [
        ["STATUS"],
        ["STATUS", 86_400_000],
        ["DANCE", 1],
        ["BUZZ", 3],
        ["BOLUS", name("x"), 0],
        ["BOLUS", name("x"), 0, "1.5"],
        ["BOLUS", name("x"), 0, "-100"],
        ["BOLUS", "x", 0, 100],
        ["RATE", name("x"), 0, 2000],
        ["RATE", name("x"), 0, 2000, 30, 1],
    ],
    ids=str,
)
def test_a_malformed_request_does_nothing(gate, request_fields):
    assert gate.ask(*request_fields) == ["malformed"]
    assert gate.ask("STATUS", 86_399_999)[0] == "ok"
    assert gate.wait(MINUTE) == 0
