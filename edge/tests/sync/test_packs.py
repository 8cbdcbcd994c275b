import json
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from hypothesis import given
from hypothesis import strategies as st

from doseguard.errors import InputError
from doseguard.monitors import load_pack
from doseguard.sync.enrolment import Enrolment, load_enrolment
from doseguard.sync.packs import PackRefused, PackShelf, sign, verify

HERE = Path(__file__).parent
KEY, PERSON = bytes(range(32)), "a" * 32
PUBLIC_KEY = Ed25519PrivateKey.from_private_bytes(KEY).public_key().public_bytes_raw().hex()
ENROLMENT = Enrolment("https://host.example", "t" * 43, PERSON, PUBLIC_KEY)
PACK = load_pack().select(["hypo_predicted"])
GOOD = sign(KEY, PERSON, 2, PACK.to_text())


class Answering:
    def __init__(self, envelope):
        self.signed_pack = lambda _: envelope


@pytest.mark.parametrize(
    ("envelope", "message"),
    [
        (sign(bytes(32), PERSON, 3, PACK.to_text()), "not signed by"),
        (GOOD | {"payload": GOOD["payload"].replace('"serial": 2', '"serial": 3')}, "not signed"),
        (sign(KEY, "b" * 32, 3, PACK.to_text()), "another person"),
        (sign(KEY, PERSON, 1, None), "no newer"),
        (sign(KEY, PERSON, 3, PACK.to_text()[:-20]), "cannot be used"),
        ([], "not signed by"),
    ],
)
def test_a_bad_offer_leaves_the_last_good_one(tmp_path, envelope, message):
    shelf = PackShelf(tmp_path / "j.db", ENROLMENT)
    shelf.fetch(Answering(GOOD))
    with pytest.raises(PackRefused, match=message):
        shelf.fetch(Answering(envelope))
    for kept in (shelf, PackShelf(tmp_path / "j.db", ENROLMENT)):
        assert kept.offered.serial == 2 and kept.offered.pack.sha256 == PACK.sha256


def test_a_stored_offer_is_checked_again_when_it_is_read(tmp_path):
    PackShelf(tmp_path / "j.db", ENROLMENT).fetch(Answering(GOOD))
    stored = tmp_path / "j.db.pack"
    stored.write_text(stored.read_text().replace("70", "40"))
    assert PackShelf(tmp_path / "j.db", ENROLMENT).offered is None


@given(st.sampled_from(sorted(GOOD)), st.integers(0, 127), st.characters())
def test_no_changed_character_gets_past_the_signature(part, index, character):
    text = GOOD[part]
    if character.lower() != text[index].lower():
        with pytest.raises(PackRefused):
            verify(GOOD | {part: text[:index] + character + text[index + 1 :]}, ENROLMENT)


def test_version_1_files_still_open():
    enrolment = load_enrolment(HERE / "version-1-host.json")
    assert enrolment == ENROLMENT
    assert verify(json.loads((HERE / "version-1.pack").read_text()), enrolment).serial == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "upgrade"),
        ({"token": "two\r\nlines" * 3}, '"token" is missing or damaged'),
        ({"url": "file:///etc/passwd"}, "not an address"),
        ({"url": "http://host:port"}, "not an address"),
        ({"keep_record": 5}, "did you mean keep_records"),
        ({"keep_records": -1}, "whole number"),
    ],
)
def test_a_bad_enrolment_file_is_explained(tmp_path, change, message):
    (tmp_path / "host.json").write_text(json.dumps(json.loads(ENROLMENT.to_text()) | change))
    with pytest.raises(InputError, match=f"host.json: .*{message}"):
        load_enrolment(tmp_path / "host.json")
