"""List the Bluetooth devices in range and the serial ports, with the URLs that `run` takes."""

import argparse
import asyncio
import json
import sys
from typing import Any

from serial.tools.list_ports import comports

from doseguard.errors import InputError
from doseguard.links.base import LinkError

EXAMPLE = "doseguard scan --seconds 10"
MAX_SECONDS = 300.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seconds", type=float, default=5.0, help="how long to listen (default: 5)"
    )
    parser.add_argument("--all", action="store_true", help="also list devices of no use here")
    parser.add_argument("--json", action="store_true", help="print the list as JSON")


def run(args: argparse.Namespace) -> int:
    if not 0 < args.seconds <= MAX_SECONDS:
        raise InputError(f"must be above 0 and at most {MAX_SECONDS:g}", "--seconds")
    try:
        heard, problem = _bluetooth(args.seconds), None
    except LinkError as error:
        heard, problem = [], str(error)
    listed = [device for device in heard if device["roles"] or args.all]
    ports = [
        {"url": f"serial:{port.device}", "description": port.description}
        for port in sorted(comports())
        if port.vid is not None or args.all
    ]
    if args.json:
        print(
            json.dumps({"bluetooth": listed, "bluetooth_error": problem, "serial": ports}, indent=2)
        )
        return 0
    print("Bluetooth", *(map(_row, listed) if listed else [problem or "none found"]), sep="\n  ")
    if hidden := len(heard) - len(listed):
        print(f"  {hidden} more advertise no standard medical service; --all lists them.")
    rows = [f"{port['url']}  {port['description']}" for port in ports]
    print("Serial", *(rows or ["no USB serial port"]), sep="\n  ")
    return 0


def _bluetooth(seconds: float) -> list[dict[str, Any]]:
    if sys.platform != "linux":
        raise LinkError("Bluetooth needs Linux with BlueZ")
    from doseguard.links.ble.discovery import scan

    print(f"Listening for {seconds:g} s…", file=sys.stderr)
    return [
        {
            "url": f"ble:{sighting.address}",
            "name": sighting.name,
            "rssi_dbm": sighting.rssi_dbm,
            "roles": sighting.roles,
            "services": [service.label for service in sighting.services],
            "paired": sighting.paired,
        }
        for sighting in asyncio.run(scan(seconds))
    ]


def _row(device: dict[str, Any]) -> str:
    use = " ".join(f"--{role}" for role in device["roles"]) or "no use"
    paired = "paired" if device["paired"] else "not paired"
    return f"{device['url']}  {use:8}  {device['rssi_dbm']:4} dBm  {paired:10}  {device['name']}"
