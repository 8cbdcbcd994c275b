"""From a link's URL to its driver. A driver's libraries load only when it is used."""

from importlib import import_module

from doseguard.errors import InputError
from doseguard.links.base import LinkContext, PumpLink, SourceLink

# role -> scheme -> "module:class"
DRIVERS = {
    "cgm": {
        "serial": "doseguard.links.serial_source:SerialSource",
        "ble": "doseguard.links.ble.cgm:CgmLink",
        "nightscout": "doseguard.links.nightscout:NightscoutLink",
    },
    "vitals": {
        "serial": "doseguard.links.serial_source:SerialSource",
        "ble": "doseguard.links.ble.vitals:VitalsLink",
    },
    "pump": {
        "serial": "doseguard.links.serial_pump:GatePump",
        "ble": "doseguard.links.ble.pump:InsulinPumpLink",
        "nightscout": "doseguard.links.nightscout_pump:NightscoutPump",
    },
}


def open_source(role: str, url: str, context: LinkContext) -> SourceLink:
    """The driver for a "cgm" or "vitals" URL, not yet connected."""
    link = _build(role, url, context)
    assert isinstance(link, SourceLink)
    return link


def open_pump(url: str, context: LinkContext) -> PumpLink | SourceLink:
    link = _build("pump", url, context)
    assert isinstance(link, PumpLink | SourceLink)
    return link


def _build(role: str, url: str, context: LinkContext) -> object:
    scheme, _, address = url.partition(":")
    if scheme not in DRIVERS[role] or not address:
        known = " or ".join(f"{name}:…" for name in DRIVERS[role])
        raise InputError(f"expected {known}, such as serial:/dev/ttyACM0", f"--{role}")
    module, _, name = DRIVERS[role][scheme].partition(":")
    return getattr(import_module(module), name)(address, context)
