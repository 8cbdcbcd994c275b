import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from doseguard.events import Glucose, Vital
from doseguard.links.base import LinkError
from doseguard.links.frames import Decoder, FrameError, encode
from doseguard.links.gate_messages import thousandths
from doseguard.links.gate_session import GateSession
from doseguard.links.serial_source import Sample
from edge.tests.links.decoders import KEY, NOW, framed, read_everything

FIELDS = st.lists(st.text("abcXYZ0189._-", max_size=20), min_size=1, max_size=8)


def test_a_frame_is_written_as_documented():
    assert encode(["123456789"]) == b"$123456789*cbf43926\n"


@given(FIELDS, st.binary(max_size=60), st.integers(0, 200))
def test_a_frame_comes_through_after_any_noise_however_it_is_split(fields, noise, cut):
    stream, decoder = noise + encode(fields), Decoder()
    assert (decoder.feed(stream[:cut]) + decoder.feed(stream[cut:]))[-1] == fields


def test_field_failure_27_nothing_is_read_from_part_of_a_frame():
    whole = encode(["S1", "1", "0", "glucose", "125", "ok"])
    for length in range(len(whole) - 1):
        assert Decoder().feed(whole[:length] + b"\n") == []
        for bit in range(8):
            spoilt = bytearray(whole)
            spoilt[length] ^= 1 << bit
            assert Decoder().feed(bytes(spoilt)) == []


def test_field_failure_27_a_megabyte_without_an_end_takes_bounded_memory():
    decoder = Decoder()
    for _ in range(1024):
        assert decoder.feed(b"$" + b"x" * 1023) == [] and len(decoder.pending) <= 512
    assert decoder.feed(encode(["a"])) == [["a"]]


@pytest.mark.parametrize("field", ["a,b", "a*", "$", "a\n", "é", " ", "x" * 600])
def test_what_a_frame_cannot_carry_is_refused(field):
    with pytest.raises(FrameError):
        encode([field])


@given(st.one_of(st.binary(max_size=80), st.text("S1R@,.0okglucse", max_size=40).map(str.encode)))
@example(b"R1,@,1")
@example(b"S1,1,0,glucose,,fault")
def test_decoders_raise_only_their_own_error(data):
    read_everything(data)


@pytest.mark.parametrize(
    ("text", "event"),
    [
        ("S1,1,0,glucose,112.5,ok", Glucose(NOW, 112.5)),
        ("S1,1,0,glucose,,below_range", Glucose(NOW, None, None, "below_range")),
        ("S1,1,0,hr,70,ok", Vital(NOW, "hr", 70.0)),
    ],
)
def test_samples_go_both_ways(text, event):
    sample = Sample.parse(text.split(","))
    assert sample.to_event(NOW) == event and ",".join(sample.to_frame()) == text


@pytest.mark.parametrize(
    "text",
    [
        *(f"S1,1,0,glucose,{value},ok" for value in ("", "nan", "-5", "1e2", "1_0", ".5", "1.")),
        "S2,1,0,glucose,100,ok",
        "S1,1,-1,glucose,100,ok",
        "S1,1,604801,glucose,100,ok",
        "S1,1,0,glucose,100,fine",
        "S1,1,0,hr,,fault",
    ],
)
def test_a_doubtful_sample_is_refused(text):
    with pytest.raises(FrameError):
        Sample.parse(text.split(","))


def test_field_failure_07_every_legal_rate_survives_the_wire_and_none_wraps():
    assert all(thousandths(mu / 1000) == mu for mu in range(35_001))
    assert thousandths(0.0019) == 1
    assert [thousandths(bad) for bad in (-0.1, float("nan"), float("inf"), 1e6)] == [None] * 4


def test_only_a_signed_reply_to_the_latest_request_counts():
    def arriving(text, sign=True):
        return Decoder().feed(framed(text.encode(), sign))[0]

    session = GateSession(KEY)
    name = "0" * 16 + session.hello()[1]
    assert session.read_welcome(arriving("W1," + "0" * 32)) is None
    with pytest.raises(LinkError, match="different key"):
        session.read_welcome(arriving(f"W1,{name},{'0' * 32}", sign=False))
    session.read_welcome(arriving(f"W1,{name}"))
    session.request("STATUS", 0)
    echo = session.request("STATUS", 0)
    for wrong in (
        echo,
        arriving(f"R1,{name},1,5,ok"),
        arriving("R1,other,2,5,ok"),
        arriving(f"R1,{name},2,5,ok,{'0' * 32}", sign=False),
    ):
        assert session.read_reply(wrong) is None
    assert session.read_reply(arriving(f"R1,{name},2,5,ok")) == ["ok"]
