import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware.tests.support import KEY, frame, tag
from gate import frames


def test_a_frame_is_written_as_documented():
    assert frames.encode(["123456789"]) == b"$123456789*cbf43926\n"
    assert frames.encode(["a", "", "b"]) == frame("a", "", "b")


def test_the_tag_is_hmac_sha256_as_in_rfc_4231_case_2():
    found = frames.tag(b"Jefe", ["what do ya want for nothing?"])
    assert found == "5bdcc146bf60754e6a042426089575c7"
    assert frames.tag(KEY, ["a", "b"]) == tag("a", "b")


@pytest.mark.parametrize("other", ["bbc", "abb", "ab", "abcd", ""])
def test_tags_must_be_the_same_throughout(other):
    assert frames.same_tag("abc", "abc")
    assert frames.same_tag(other, "abc") is False


def test_every_flipped_bit_and_every_cut_spoils_a_frame():
    whole = frame("Q1", "125")
    for index in range(len(whole) - 1):
        assert frames.Reader().feed(whole[:index] + b"\n") == []
        for bit in range(8):
            spoilt = bytearray(whole)
            spoilt[index] ^= 1 << bit
            assert frames.Reader().feed(bytes(spoilt)) == []


def test_only_printable_characters_travel():
    assert frames.decode(frame("!~")) == ["!~"]
    for character in (" ", "\x7f", "é", "\x00"):
        assert frames.decode(frame("a" + character)) is None


def test_a_frame_needs_its_start_and_may_end_in_crlf():
    assert frames.decode(frame("a")[1:]) is None
    assert frames.decode(frame("a")[:-1] + b"\r\n") == ["a"]


@given(st.binary(max_size=80), st.integers(0, 100))
def test_a_frame_is_found_after_any_noise_however_it_is_split(noise, cut):
    stream, reader = noise + frame("a", 1), frames.Reader()
    assert (reader.feed(stream[:cut]) + reader.feed(stream[cut:]))[-1] == ["a", "1"]


def test_an_endless_line_takes_bounded_memory():
    reader = frames.Reader()
    for _ in range(1000):
        assert reader.feed(b"x" * 1000) == []
    assert len(reader.pending) == 512
    assert reader.feed(frame("a")) == [["a"]]


def test_the_longest_frame_is_512_bytes_before_its_newline():
    assert frames.Reader().feed(frame("x" * 502))
    assert not frames.Reader().feed(frame("x" * 503))


@pytest.mark.parametrize("field", ["", "-1", "+1", "1.0", "1_0", " 1", "1e3", "1" * 16])
def test_numbers_are_plain_digits(field):
    assert frames.number("9" * 15) == 10**15 - 1
    with pytest.raises(ValueError):
        frames.number(field)
