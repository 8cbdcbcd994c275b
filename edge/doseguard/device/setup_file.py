"""The one file on the boot partition that sets a device up."""

import base64
import re
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from doseguard.basics.textfile import read_text
from doseguard.basics.toml_tables import BadKey, read_table, read_toml, without_version
from doseguard.basics.values import BadValue, text
from doseguard.device.system import PROFILE_KEYS, naming
from doseguard.errors import InputError, shown
from doseguard.links.drivers import DRIVERS
from doseguard.monitors import PolicyMonitor, load_pack
from doseguard.profile import load_profile
from doseguard.sync.enrolment import load_enrolment

NAME = "doseguard.toml"
VERSION = 1
MAX_BYTES = 20_000_000
ADDRESS = "[0-9A-Fa-f]{2}(:[0-9A-Fa-f]{2}){5}"


@dataclass(frozen=True)
class Setup:
    profile: str
    cgm: str
    pump: str | None = None
    vitals: list[str] = field(default_factory=list)
    #: By Bluetooth address. A device that has none here pairs without one.
    passkeys: dict[str, str] = field(default_factory=dict)
    gate_key: str | None = None
    alert_command: str | None = None
    enrolment: str | None = None
    update_key: str | None = None
    hotspot_name: str = "doseguard"
    hotspot_password: str | None = None
    country: str | None = None
    phone_code: str | None = None
    #: A bundle or a pack of the person's own.
    model: bytes | None = None
    pack: bytes | None = None

    @property
    def links(self) -> list[tuple[str, str]]:
        named = [("cgm", self.cgm), ("pump", self.pump), *(("vitals", url) for url in self.vitals)]
        return [(role, url) for role, url in named if url]

    @property
    def to_pair(self) -> dict[str, str | None]:
        addresses = [url[4:].upper() for _, url in self.links if url.startswith("ble:")]
        return {address: self.passkeys.get(address) for address in addresses}

    def files(self) -> dict[str, bytes]:
        """The profile comes last, as the guard starts only once that exists."""
        files, profile = {}, self.profile
        for kind in PROFILE_KEYS:
            if content := getattr(self, kind):
                files[f"own.{kind}"], profile = content, naming(profile, kind, f"own.{kind}")
        texts = {"host.json": self.enrolment, "gate.key": self.gate_key}
        texts |= {"update.pub": self.update_key, "profile.toml": profile}
        return files | {name: each.encode() for name, each in texts.items() if each}


def _like(pattern: str, expected: str) -> Callable[[Any], str]:
    def check(value: Any) -> str:
        if not (isinstance(value, str) and re.fullmatch(pattern, value, re.DOTALL)):
            raise BadValue(f"must be {expected}, in quotes")  # the value may be a secret
        return value

    return check


def _url(role: str) -> Callable[[Any], str]:
    schemes = [scheme for scheme in DRIVERS[role] if scheme not in ("ble", "dexcom")]
    pattern = rf"ble:{ADDRESS}|({'|'.join(schemes)}):[^\x00-\x1f]+"
    return _like(pattern, "a URL such as ble:C0:11:22:33:44:55 or serial:/dev/ttyACM0")


def _vitals(value: Any) -> list[str]:
    return list(map(_url("vitals"), value if isinstance(value, list) else [value]))


def _passkeys(value: Any) -> dict[str, str]:
    if not isinstance(value, dict):
        raise BadValue('must be a table, such as { "C0:11:22:33:44:55" = "123456" }')
    digits = _like("[0-9]{6}", "six digits")
    return {address.upper(): digits(passkey) for address, passkey in value.items()}


def _base64(value: Any) -> bytes:
    try:
        return base64.b64decode(value)
    except (ValueError, TypeError):
        raise BadValue("must be a file in base64") from None


_KEY = _like("[0-9a-fA-F]{64}", "64 hex digits")
_CHECKS: dict[str, Callable[[Any], Any]] = {
    "profile": _like(".+", "the text of a profile"),
    "cgm": _url("cgm"),
    "pump": _url("pump"),
    "vitals": _vitals,
    "passkeys": _passkeys,
    "gate_key": _KEY,
    "alert_command": text(1000),
    "enrolment": _like(".+", "the text of an enrolment file"),
    "update_key": _KEY,
    "hotspot_name": _like("[ -~]{1,32}", "1 to 32 plain characters"),
    "hotspot_password": _like("[ -~]{8,63}", "8 to 63 plain characters"),
    "country": _like("[A-Z]{2}", "two capitals such as DE"),
    "phone_code": _like("([0-9A-HJKMNP-TV-Z]{4}-?){3}", "12 digits or capitals, but I, L, O, U"),
    "model": _base64,
    "pack": _base64,
}


def load_setup(path: Path) -> Setup:
    return read_toml(read_text(path, MAX_BYTES), path, setup_from, secret=True)


def setup_from(document: Mapping[str, Any]) -> Setup:
    """All that can be known without the devices is checked, since nobody watches a card boot."""
    settings = read_table(without_version(document, VERSION), _CHECKS)
    for key in {"version", "profile", "cgm"} - document.keys():
        raise BadKey(key, "is missing")
    setup = Setup(**settings)
    _check_links(setup, _check_files(setup))
    if setup.hotspot_password and not setup.country:
        raise BadKey("country", "is missing, and a hotspot's radio stays off without it")
    return setup


def _check_files(setup: Setup) -> str:
    """Returns the profile's mode."""
    from doseguard.forecast import load_bundle

    with tempfile.TemporaryDirectory() as folder:
        for name, content in setup.files().items():
            Path(folder, name).write_bytes(content)
        part = "profile"
        try:
            profile = load_profile(Path(folder, "profile.toml"))
            part = "model"
            load_bundle(profile.model.bundle)
            part = "pack"
            PolicyMonitor(load_pack(profile.policy.pack), profile.policy.parameters)
            part = "enrolment"
            if setup.enrolment:
                load_enrolment(Path(folder, "host.json"))
        except InputError as error:
            place = f" in its own line {error.line}" if error.line else ""
            raise BadKey(part, f"has a mistake{place}: {error.cause}") from None
    return profile.mode


def _check_links(setup: Setup, mode: str) -> None:
    pump = setup.pump or ""
    if mode != "shadow" and not pump.startswith(("ble:", "serial:", "exec:")):
        raise BadKey("pump", f'must be one that takes orders, or the mode "shadow", not "{mode}"')
    if pump.startswith("serial:") and not setup.gate_key:
        raise BadKey("pump", "is on a serial port, and needs a gate key")
    if pump.startswith("ble:") and not setup.to_pair[pump[4:].upper()]:
        raise BadKey("pump", "is on Bluetooth, and needs its passkey")
    for address in setup.passkeys.keys() - setup.to_pair.keys():
        raise BadKey("passkeys", f"has {shown(address)}, which is the address of no link")
    urls = [url for _, url in setup.links if url.startswith("serial:")]
    if len(set(urls)) < len(urls):
        raise BadKey("cgm", "and the other links must each have a port of their own")
