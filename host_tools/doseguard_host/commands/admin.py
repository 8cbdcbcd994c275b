"""Manage a host from its own machine: users, device tokens, and journals carried over as files.

The pages do all of this too, once there is an administrator to log in.
"""

import argparse
import getpass
import json
import sys
from collections.abc import Callable
from pathlib import Path

import sqlalchemy as sa

from doseguard.basics.textfile import write_atomic
from doseguard.errors import InputError, shown
from doseguard_host.server import options
from doseguard_host.server.store import devices, people, users
from doseguard_host.server.store.database import opened
from doseguard_host.server.store.journals import DeviceJournals

EXAMPLE = """
doseguard admin add-user alice --admin
doseguard admin enrol pi-1 --person Sam --url https://host.example:8420 \\
    --tls-cert host.pem --out host.json
doseguard admin carry pi-1 /media/card/journal.db
"""
ACTOR = "(command line)"
Outcome = tuple[dict[str, object], str]
_Action = Callable[[sa.Engine, argparse.Namespace], Outcome]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")

    def action(
        name: str, act: _Action, summary: str, subject: str | None = "DEVICE"
    ) -> argparse.ArgumentParser:
        added = actions.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        added.set_defaults(act=act)
        if subject:
            added.add_argument("name", metavar=subject)
        options.add_database_argument(added)
        added.add_argument("--json", action="store_true", help="print the result as JSON")
        return added

    add_user = action(
        "add-user", _add_user, "add a user; the password is asked for, or piped in", "USER"
    )
    add_user.add_argument("--admin", action="store_true", help="make them an administrator")
    action(
        "password",
        _set_password,
        "set a user's password, end their lock-out, and log them out",
        "USER",
    )
    enrol = action("enrol", _enrol, "add a device, or give it a new token")
    enrol.add_argument("--person", help="whom a new device guards; added if unknown")
    enrol.add_argument("--timezone", default="UTC", help="of a new person (default: UTC)")
    enrol.add_argument("--url", default=options.DEFAULT_URL, help="the host, as the device sees it")
    enrol.add_argument("--tls-cert", type=Path, metavar="PEM", help="for the device to trust")
    enrol.add_argument("--out", type=Path, required=True, metavar="FILE", help="for the device")
    action("revoke", _revoke, "stop a device's token from working")
    rename = action("rename", _rename, "give a device another name")
    rename.add_argument("new_name", metavar="NEW")
    action("remove", _remove, "remove a device; what it recorded is kept")
    carry = action("carry", _carry, "take in a device's journal from a file")
    carry.add_argument("journal", type=Path, metavar="JOURNAL")
    uncarry = action("uncarry", _uncarry, "undo a carry: remove the host's copy of this file")
    uncarry.add_argument("journal", type=Path, metavar="JOURNAL")
    action("list", _list, "list users and devices", None)


def run(args: argparse.Namespace) -> int:
    with opened(args.database) as engine:
        result, text = args.act(engine, args)
    print(json.dumps(result) if args.json else text)
    return 0


def _add_user(engine: sa.Engine, args: argparse.Namespace) -> Outcome:
    password = _ask_password()
    with engine.begin() as db:
        user = users.add(db, ACTOR, args.name, password, is_admin=args.admin)
    return {"user": user.name, "admin": user.is_admin}, f"Added {user.name}."


def _set_password(engine: sa.Engine, args: argparse.Namespace) -> Outcome:
    with engine.connect() as db:
        if (user := users.find(db, args.name)) is None:
            raise InputError(f"there is no user called {shown(args.name)}")
    password = _ask_password()
    with engine.begin() as db:
        users.set_password(db, ACTOR, user, password)
    return {"user": user.name}, f"Set the password of {user.name}."


def _enrol(engine: sa.Engine, args: argparse.Namespace) -> Outcome:
    certificate = options.read_certificate(args.tls_cert)
    with engine.begin() as db:
        device = devices.find(db, args.name)
        person = people.find(db, args.person) if args.person else None
        if device is None:
            if not args.person:
                raise InputError(f"{shown(args.name)} is a new device: give its --person")
            person = person or people.add(db, ACTOR, args.person, args.timezone)
            device = devices.add(db, ACTOR, person, args.name)
        elif args.person and (person is None or person.id != device.person_id):
            raise InputError(f"{device.name} guards {device.person_name}: use a new device name")
        enrolment = devices.enrol(db, ACTOR, device, args.url, certificate)
        write_atomic(args.out, enrolment.to_text().encode(), 0o600)
    return (
        {"device": device.name, "person": device.person_name, "file": str(args.out)},
        f"Wrote {args.out}. Put it on {device.name}, and give it to `run` or `sync` as --host.",
    )


def _revoke(engine: sa.Engine, args: argparse.Namespace) -> Outcome:
    with engine.begin() as db:
        device = devices.named(db, args.name)
        devices.revoke(db, ACTOR, device)
    return {"device": device.name}, f"Revoked the token of {device.name}."


def _rename(engine: sa.Engine, args: argparse.Namespace) -> Outcome:
    with engine.begin() as db:
        devices.rename(db, ACTOR, devices.named(db, args.name), args.new_name)
        device = devices.named(db, args.new_name)
    return {"device": device.name}, f"It is now called {device.name}."


def _remove(engine: sa.Engine, args: argparse.Namespace) -> Outcome:
    with engine.begin() as db:
        devices.remove(db, ACTOR, device := devices.named(db, args.name))
    return {"device": device.name}, f"Removed {device.name}. What it recorded is kept."


def _carry(engine: sa.Engine, args: argparse.Namespace) -> Outcome:
    with engine.connect() as db:
        device = devices.named(db, args.name)
    journals = DeviceJournals(engine, device)
    sent, confirmed = journals.carry_over(ACTOR, args.journal, show_progress=True)
    return (
        {"sent": sent, "confirmed": confirmed.seq},
        f"Took in {sent:,} new records for {device.person_name}. "
        f"The host's copy ends at record {confirmed.seq:,}.",
    )


def _uncarry(engine: sa.Engine, args: argparse.Namespace) -> Outcome:
    with engine.connect() as db:
        device = devices.named(db, args.name)
    removed = DeviceJournals(engine, device).undo_carry(ACTOR, args.journal)
    return {"removed": removed}, f"Removed {removed:,} records from {device.person_name}."


def _list(engine: sa.Engine, _: argparse.Namespace) -> Outcome:
    with engine.connect() as db:
        accounts = [{"name": user.name, "admin": user.is_admin} for user in users.everyone(db)]
        known = [
            {"name": device.name, "person": device.person_name, "token": bool(device.token_hash)}
            for device, _ in devices.states(db)
        ]
    lines = [f"user    {a['name']}{', administrator' * a['admin']}" for a in accounts]
    lines += [
        f"device  {d['name']}, of {d['person']}{', revoked' * (not d['token'])}" for d in known
    ]
    return {"users": accounts, "devices": known}, "\n".join(lines) or "No users or devices yet."


def _ask_password() -> str:
    """Never a flag, which the shell's history and the process list would show."""
    if not sys.stdin.isatty():
        return sys.stdin.readline().rstrip("\r\n")
    try:
        password = getpass.getpass("Password: ")
        if password == getpass.getpass("Again: "):
            return password
    except EOFError:
        raise InputError("no password was given") from None
    raise InputError("the two passwords differ")
