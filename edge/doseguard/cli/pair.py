"""Pair with one Bluetooth device. A pump must pair with a passkey before it is sent anything."""

import argparse
import asyncio
import json
import re
import sys

from doseguard.errors import InputError, shown
from doseguard.links.base import LinkError

EXAMPLE = "doseguard pair C0:11:22:33:44:55"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("address", help="as `doseguard scan` shows it")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--passkey", metavar="DIGITS", help="default: ask when the device shows it")
    choice.add_argument("--forget", action="store_true", help="drop the bond instead")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def run(args: argparse.Namespace) -> int:
    if sys.platform != "linux":
        raise InputError("Bluetooth needs Linux with BlueZ")
    from doseguard.links.ble import pairing
    from doseguard.links.ble.bluez import parse_address

    address = parse_address(args.address.removeprefix("ble:"))
    given = None if args.passkey is None else _digits(args.passkey)
    if args.passkey is not None and given is None:
        raise InputError(f"must be six digits, not {shown(args.passkey)}", "--passkey")

    async def passkey() -> int | None:
        return await _prompt() if given is None else given

    try:
        if args.forget:
            known = asyncio.run(pairing.forget(address))
            bond = pairing.Bond(address, authenticated=False)
            text = f"Forgot {address}." if known else f"{address} was not paired."
        else:
            bond = asyncio.run(pairing.pair(address, passkey))
            how = "with a passkey" if bond.authenticated else "without a passkey, so not as a pump"
            text = f"Paired {how}. Its URL is ble:{bond.address}"
    except LinkError as error:
        raise InputError(str(error), address) from None
    url = f"ble:{bond.address}"
    result = {"url": url, "paired": not args.forget, "authenticated": bond.authenticated}
    print(json.dumps(result) if args.json else text)
    return 0


def _digits(text: str) -> int | None:
    digits = "".join(text.split())  # displays often group them in threes
    return int(digits) if re.fullmatch("[0-9]{6}", digits) else None


async def _prompt() -> int | None:
    """Reads on the event loop, as a thread stuck in `input` would outlast a failed pairing."""
    print("Passkey shown on the device: ", end="", file=sys.stderr, flush=True)
    loop, typed = asyncio.get_running_loop(), asyncio.Event()
    try:
        loop.add_reader(sys.stdin, typed.set)
    except PermissionError:  # a plain file, which is always ready
        return _digits(sys.stdin.readline())
    try:
        await typed.wait()
    finally:
        loop.remove_reader(sys.stdin)
    return _digits(sys.stdin.readline())
