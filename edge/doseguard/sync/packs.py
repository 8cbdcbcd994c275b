"""Policy packs from the host: signed for one person, numbered, and kept beside the journal."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from doseguard.basics.textfile import read_json, write_atomic
from doseguard.errors import InputError
from doseguard.journal.layout import beside
from doseguard.monitors import Pack, pack_from_json
from doseguard.sync.enrolment import Enrolment
from doseguard.sync.signed import opened, signed

FORMAT = 1
_PURPOSE = b"doseguard policy pack\0"
_MAX_BYTES = 8 * 2**20


class PackRefused(InputError):
    """The device keeps the policies that it has."""


class PackUnusable(PackRefused):
    """The pack is the host's own, and meant for this person, but this device cannot open it."""

    def __init__(self, serial: int, why: str) -> None:
        super().__init__(f"policy pack {serial} cannot be used: {why}")
        self.serial = serial


@dataclass(frozen=True)
class Offer:
    #: Only ever rises, so that an old pack cannot be played back. Going back is a new offer.
    serial: int
    #: None withdraws the host's policies, and the device returns to those of its profile.
    pack: Pack | None
    envelope: dict[str, str]


def sign(private_key: bytes, person: str, serial: int, pack_text: str | None) -> dict[str, str]:
    """The host's half, here so that the format has one home."""
    contents = {"format": FORMAT, "person": person, "serial": serial, "pack": pack_text}
    return signed(private_key, _PURPOSE, contents)


def verify(envelope: Any, enrolment: Enrolment) -> Offer:
    if (payload := opened(envelope, enrolment.host_key, _PURPOSE)) is None:
        raise PackRefused("the policy pack is not signed by this device's host")
    if payload["format"] != FORMAT:
        raise PackRefused("the policy pack is in a newer format: upgrade doseguard")
    if payload["person"] != enrolment.person:
        raise PackRefused("the policy pack was signed for another person")
    try:
        pack = None if payload["pack"] is None else pack_from_json(payload["pack"])
    except InputError as error:
        raise PackUnusable(payload["serial"], str(error)) from None
    return Offer(payload["serial"], pack, {key: envelope[key] for key in ("payload", "signature")})


class Publisher(Protocol):
    """A host: over HTTP, or by its stick."""

    def signed_pack(self, after_serial: int) -> Any: ...


class PackShelf:
    """The newest offer, and the last that the guard took, in case it refuses the newest."""

    def __init__(self, journal_path: Path, enrolment: Enrolment) -> None:
        self._enrolment = enrolment
        self._offered_path = beside(journal_path, ".pack")
        self._taken_path = beside(journal_path, ".pack-in-use")
        self.taken = self._load(self._taken_path)
        self.unusable: PackUnusable | None = None
        self.look()

    def look(self) -> None:
        """Another process, which served a stick, may have put an offer here."""
        self.offered = self._load(self._offered_path) or self.taken

    def fetch(self, host: Publisher) -> None:
        serial = max(each.serial if each else 0 for each in (self.offered, self.unusable))
        if (envelope := host.signed_pack(serial)) is None:
            return
        try:
            offer = verify(envelope, self._enrolment)
        except PackUnusable as error:
            self.unusable = error
            raise
        if offer.serial <= serial:
            raise PackRefused(f"policy pack {offer.serial} is no newer than pack {serial}")
        write_atomic(self._offered_path, json.dumps(offer.envelope).encode(), 0o600)
        self.offered = offer

    def keep(self, offer: Offer) -> None:
        write_atomic(self._taken_path, json.dumps(offer.envelope).encode(), 0o600)
        self.taken = offer

    def _load(self, path: Path) -> Offer | None:
        """A file that is absent, damaged or from another host is simply fetched again."""
        try:
            return verify(read_json(path, _MAX_BYTES), self._enrolment)
        except (InputError, ValueError, RecursionError):
            return None
