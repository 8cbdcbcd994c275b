"""Serve the wearer's page to phones on this device's network, and say which phones may see it.

The page is a process of its own. It reaches a running guard through the guard's socket.

docs/wearer.md says who may reach it, and which routes follower apps can read.
"""

import argparse
import json
import os
import re
import sys
import threading
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path
from typing import Any, get_args

from doseguard.basics.arguments import add_task, whole_number
from doseguard.basics.folders import make_private_folder, state_folder
from doseguard.errors import InputError, shown
from doseguard.wearer.client import add_socket_argument
from doseguard.wearer.page.addresses import own_names, present_urls, reachable_addresses, url_of
from doseguard.wearer.page.app import make_app
from doseguard.wearer.page.certificate import (
    FILE_NAME,
    ensure_certificate,
    fingerprint,
    tls_context,
)
from doseguard.wearer.page.feed import Feed
from doseguard.wearer.page.invitation import qr_text
from doseguard.wearer.page.phones import Phones, Role
from doseguard.wearer.page.server import Server
from doseguard.wearer.paths import wearer_socket_path

EXAMPLE = """
doseguard page --http-port 8080
doseguard page pair wearer --label "My phone"
doseguard page token --label Watch
doseguard page phones
doseguard page revoke 3fa9c1
"""
DOZE_S = 3600.0  # between looks for a request to shut down, which nothing here makes
NICENESS = 10  # the guard always gets the processor first


def _name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9.-]{0,252}", text):
        raise argparse.ArgumentTypeError(f"{shown(text)} is not a name such as pi.home.arpa")
    return text.lower().rstrip(".")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    def add_common(to: argparse.ArgumentParser, **default: Any) -> None:
        about = "for pairings and the certificate (default: ~/.local/state/doseguard/page)"
        to.add_argument("--dir", type=Path, help=about, **default)
        to.add_argument("--json", action="store_true", help="print JSON", **default)

    add_socket_argument(parser)
    parser.add_argument("--listen", default="0.0.0.0", metavar="ADDRESS", help="(%(default)s)")
    parser.add_argument(
        "--port", type=whole_number(0, 65535), default=8443, help="for HTTPS (%(default)s)"
    )
    parser.add_argument(
        "--http-port",
        type=whole_number(0, 65535),
        metavar="PORT",
        help="also serve plain HTTP, with no dosing",
    )
    parser.add_argument(
        "--name",
        type=_name,
        action="append",
        default=[],
        help="another DNS name of this device; repeatable",
    )
    add_common(parser)
    tasks = parser.add_subparsers(dest="task", metavar="TASK", help="with none, serve the page")

    def task(name: str, summary: str) -> argparse.ArgumentParser:
        added = add_task(tasks, name, summary, EXAMPLE)
        add_common(added, default=argparse.SUPPRESS)
        return added

    pair = task("pair", "show a QR code that pairs one phone")
    pair.add_argument("role", choices=get_args(Role), help="a follower may only look")
    pair.add_argument("--label", help="its name in the list of phones")
    token = task("token", "make a follower's token for a Nightscout app or watch face")
    token.add_argument("--label", default="A follower app", help="its name in the list of phones")
    task("phones", "list the paired phones and tokens")
    task("revoke", "shut a phone or token out, at once").add_argument("id", help="from `phones`")


def run(args: argparse.Namespace) -> int:
    folder = args.dir or state_folder() / "page"
    phones = Phones(folder)
    if args.task is None:
        return _serve(args, folder, phones)
    report: Any
    if args.task == "pair":
        report = invitation(folder, args.role, args.label)
        text = invitation_text(report)
    elif args.task == "token":
        report = {"token": phones.issue_token(args.label), "urls": present_urls(phones.urls())}
        sites = ", ".join(report["urls"]) or "the address that `doseguard page` prints"
        text = f"Token: {report['token']}\nSite:  {sites}\nThe token is not shown again."
    elif args.task == "revoke":
        report = {"revoked": phones.revoke(args.id).name}
        text = f"Revoked {report['revoked']}."
    else:
        report = [phone.described() for phone in phones.paired()]
        rows = [
            f"{p.id}  {p.role:8}  {p.way:5}  {datetime.fromtimestamp(p.since_s):%Y-%m-%d}  {p.name}"
            for p in phones.paired()
        ]
        text = "\n".join(rows) or "No phone is paired. Try: doseguard page pair wearer"
    print(json.dumps(report) if args.json else text)
    return 0


def invitation(folder: Path, role: Role, label: str | None = None) -> dict[str, Any]:
    phones = Phones(folder)
    urls = [url for url in present_urls(phones.urls()) if url.startswith("https:")]
    if not urls:
        raise InputError("no page has been served from here; start `doseguard page` first", folder)
    code = phones.invite(role, label or f"A {role}'s phone")
    return {
        "role": role,
        "code": code,
        "link": f"{urls[0]}/#{code}",
        "urls": urls,
        "fingerprint": fingerprint(folder / FILE_NAME),
    }


def invitation_text(invited: dict[str, Any]) -> str:
    is_local = str(invited["link"]).startswith("https://127.")
    return (
        f"{qr_text(invited['link'])}\n\n"
        f"To pair a {invited['role']}'s phone, scan this within 10 minutes, or open\n"
        f"  {invited['link']}\n"
        f"The code {invited['code']} works once. The browser will warn that it does not know\n"
        f"the certificate. Go on if its SHA-256 fingerprint is\n  {invited['fingerprint']}"
    ) + "\nOnly this computer can open that address. A phone needs a network in common." * is_local


def _serve(args: argparse.Namespace, folder: Path, phones: Phones) -> int:
    os.nice(NICENESS)
    make_private_folder(folder)
    names, addresses = [*own_names(), *args.name], reachable_addresses(args.listen)
    app = make_app(Feed(wearer_socket_path(args.socket)), phones, names)
    with ExitStack() as stack:
        tls = tls_context(ensure_certificate(folder, [*names, *addresses]))
        servers = {"https": stack.enter_context(Server(args.listen, args.port, app, tls))}
        if args.http_port is not None:
            servers["http"] = stack.enter_context(Server(args.listen, args.http_port, app, None))
            threading.Thread(
                target=servers["http"].serve_forever, args=[DOZE_S], daemon=True
            ).start()
        served = [
            url_of(scheme, host, server.server_port)
            for scheme, server in servers.items()
            for host in (*args.name, args.listen)
        ]
        phones.served_at(served)
        urls = present_urls(served)
        if args.json:
            print(json.dumps({"type": "ready", "urls": urls}))
        else:
            print("The page is at", *urls, sep="\n  ")
            if not any(phone.role == "wearer" for phone in phones.paired()):
                # A code must not end up in a log.
                hint = "To pair a phone: doseguard page pair wearer"
                print(
                    invitation_text(invitation(folder, "wearer")) if sys.stdout.isatty() else hint
                )
        sys.stdout.flush()
        servers["https"].serve_forever(DOZE_S)
    return 0
