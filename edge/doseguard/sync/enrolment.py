"""The file that a host issues to a device: where the host is, and how each knows the other."""

import json
import re
from dataclasses import asdict, dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from doseguard.basics.textfile import read_json
from doseguard.errors import InputError, shown, suggestion

FORMAT = 1
_MAX_BYTES = 64_000
_PATTERNS = {
    "url": r"[!-~]{1,500}",
    "token": r"[\w-]{20,200}",
    "person": r"[0-9a-f]{32}",
    "host_key": r"[0-9a-f]{64}",
    "certificate": r"[\s!-~]*",
}


@dataclass(frozen=True)
class Enrolment:
    url: str
    token: str = field(repr=False)
    #: Whose device this is. A pack that was signed for anyone else is refused.
    person: str
    #: The Ed25519 public key that packs must be signed with, in hex.
    host_key: str
    #: A PEM certificate to trust besides the system's own, for a host that signs its own.
    certificate: str = ""
    #: The newest records, which are never pruned. This is about 90 days.
    keep_records: int = 80_000

    def to_text(self) -> str:
        return json.dumps({"format": FORMAT, **asdict(self)}, indent=2) + "\n"


def load_enrolment(path: Path | str) -> Enrolment:
    document = read_json(path, _MAX_BYTES)
    try:
        return _enrolment(document)
    except InputError as error:
        raise InputError(error.cause, path) from None


def _enrolment(document: object) -> Enrolment:
    if not isinstance(document, dict) or type(document.get("format")) is not int:
        raise InputError('lacks "format": 1, so it is not an enrolment file as a host issues it')
    if (version := document.pop("format")) != FORMAT:
        raise InputError(f"has format {version}, and this doseguard reads {FORMAT}: upgrade it")
    known = [*_PATTERNS, "keep_records"]
    for key in document.keys() - known:
        raise InputError(f"unknown key {shown(key)}; {suggestion(key, known)}")
    for key, pattern in _PATTERNS.items():
        value = document.get(key, "")
        if not (isinstance(value, str) and re.fullmatch(pattern, value, re.ASCII)):
            raise InputError(f'"{key}" is missing or damaged')
    enrolment = Enrolment(**document)
    if type(enrolment.keep_records) is not int or not 0 <= enrolment.keep_records < 2**62:
        raise InputError('"keep_records" must be a whole number, 0 or more')
    check_url(enrolment.url)
    return enrolment


def check_url(url: str) -> None:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        usable = usable and not (parts.query or parts.fragment or parts.username)
    except ValueError:
        usable = False
    if not (usable and re.fullmatch(_PATTERNS["url"], url)):
        raise InputError(f"{shown(url)} is not an address such as https://host.example:8420")
