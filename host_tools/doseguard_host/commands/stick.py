"""Prepare a USB stick for a visit to a device that has no network, and take in what it brings back.

`prepare` puts a signed ticket for one device on the stick, with the host's receipt and the newest
policy pack. One stick can serve many devices. `collect` stores the records that each device left on
it, and renews their tickets, so the stick is ready for the next visit.

It exits with 1 if a parcel of records could not be stored.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from doseguard.errors import InputError
from doseguard.sync.stick import TOP
from doseguard_host.commands.admin import ACTOR
from doseguard_host.server import options
from doseguard_host.server.store import devices, sticks
from doseguard_host.server.store.database import Row, opened

EXAMPLE = """
doseguard stick prepare pi-1 /media/stick
doseguard stick collect /media/stick
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    prepare = actions.add_parser("prepare", help="for a visit to a device", allow_abbrev=False)
    prepare.add_argument("device", metavar="DEVICE")
    prepare.add_argument("--update", type=Path, metavar="FILE", help="a signed update to bring")
    collect = actions.add_parser("collect", help="after the visits", allow_abbrev=False)
    collect.set_defaults(device=None, update=None)
    for action, example in zip((prepare, collect), EXAMPLE.strip().splitlines(), strict=True):
        action.epilog = f"example: {example}"
        action.add_argument("stick", type=Path, metavar="FOLDER", help="where it is mounted")
        options.add_database_argument(action)
        action.add_argument("--json", action="store_true", help="print the result as JSON")


def run(args: argparse.Namespace) -> int:
    if not args.stick.is_dir():
        raise InputError("is not a folder", args.stick)
    with opened(args.database) as engine:
        chosen, strangers = _chosen(engine, args)
        served = [_serve(engine, device, args) for device in chosen]
    lines = [line for each in served for line in _described(each)]
    lines += [
        f"{TOP}/{name} was left alone: it is another host's, or its device has a new token."
        for name in strangers
    ]
    print(json.dumps({"devices": served, "unknown": strangers}) if args.json else "\n".join(lines))
    return int(any(each["problems"] for each in served))


def _chosen(engine: sa.Engine, args: argparse.Namespace) -> tuple[list[Row], list[str]]:
    """The devices to serve, and the folders that belong to none."""
    with engine.connect() as db:
        if args.device:
            return [devices.named(db, args.device)], []
        enrolled = [state.device for state in devices.states(db) if state.device.token_hash]
    by_address = {sticks.slot_of(device, args.stick).address: device for device in enrolled}
    found = sorted(path.parent.name for path in args.stick.glob(f"{TOP}/*/ticket.json"))
    if not by_address.keys() & found:
        raise InputError("this host has prepared no device's ticket here", args.stick)
    strangers = [name for name in found if name not in by_address]
    return [by_address[name] for name in found if name in by_address], strangers


def _serve(engine: sa.Engine, device: Row, args: argparse.Namespace) -> dict[str, Any]:
    slot = sticks.slot_of(device, args.stick)
    collected = sticks.collect(engine, ACTOR, device, slot)
    with engine.begin() as db:
        sticks.issue_ticket(db, ACTOR, device, slot, args.update)
    return {"device": device.name, "person": device.person_name, **collected._asdict()}


def _described(served: dict[str, Any]) -> list[str]:
    took = f"Took in {served['records']:,} new records for {served['person']}. "
    return [
        f"{took * bool(served['records'])}The stick is ready for {served['device']}.",
        *(f"  FAILED: {problem}" for problem in served["problems"]),
    ]
