"""Sign a release, model or policy pack, and put it on a device.

The device checks an update, tries it while the old version stays on the card, and keeps it only
if it guards. Otherwise the old version comes back by itself, and also after a power cut.
"""

import argparse
import json
import logging
import secrets
import time
from pathlib import Path
from typing import Any

from doseguard.basics.arguments import add_task
from doseguard.basics.textfile import write_atomic
from doseguard.device import package
from doseguard.device.system import System
from doseguard.device.updater import Updater, described
from doseguard.errors import InputError

EXAMPLE = """
doseguard update key study.key
doseguard update sign me.bundle --key study.key
sudo doseguard update queue me.update
doseguard update list
sudo doseguard update run
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    tasks = parser.add_subparsers(dest="task", metavar="TASK", required=True)

    def task(name: str, summary: str, file: str = "") -> argparse.ArgumentParser:
        added = add_task(tasks, name, summary, EXAMPLE)
        if file:
            added.add_argument("file", type=Path, help=file)
        added.add_argument("--json", action="store_true", help="print JSON")
        return added

    task("key", "make a key, and the .pub file that devices get", "keep it secret")
    sign = task("sign", "make an update", "an installer's .tar, a model's .bundle, or a pack")
    sign.add_argument("--key", type=Path, required=True, metavar="FILE")
    sign.add_argument("--out", type=Path, metavar="FILE", help="default: NAME.update beside it")
    task("queue", "on the device, take an update; a service then tries it", "from `update sign`")
    task("list", "on the device, say what came of each update")
    task("run", "try the next queued update, as that service does")


def run(args: argparse.Namespace) -> int:
    updater = Updater(System())
    report: dict[str, Any]
    if args.task == "key":
        public = _make_key(args.file)
        report, text = {"public": str(public)}, f"Keep {args.file} secret. Devices get {public}."
    elif args.task == "sign":
        if args.key.suffix == ".pub":
            raise InputError("this is the devices' half; give the secret one", args.key)
        out, key = args.out or args.file.with_suffix(".update"), package.load_key(args.key)
        if out.suffix != ".update" or args.file.suffix == ".update":
            raise InputError("the name of an update, and of nothing else, ends in .update", out)
        label = package.sign(args.file, package.kind_of(args.file), key, int(time.time()), out)
        report, text = vars(label) | {"out": str(out)}, f"Signed the {label.kind} as {out}."
    elif args.task == "queue":
        report = updater.queue(args.file)
        text = f"The {described(report)}"
    elif args.task == "list":
        report = {"updates": updater.history()}
        text = "\n".join(map(described, report["updates"])) or "No update has been tried."
    else:
        logging.basicConfig(format="%(message)s", level=logging.INFO)
        updater.run_next()
        return 0
    print(json.dumps(report) if args.json else text)
    return 0


def _make_key(path: Path) -> Path:
    public = path.with_suffix(".pub")
    if path == public or path.exists() or public.exists():
        raise InputError("choose a new name that does not end in .pub; no key is replaced", path)
    key = secrets.token_bytes(32)
    write_atomic(path, f"{key.hex()}\n".encode(), 0o600)
    write_atomic(public, f"{package.public_half(key).hex()}\n".encode())
    return public
