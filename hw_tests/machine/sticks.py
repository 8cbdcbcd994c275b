"""USB sticks, on their way between the host and the machine."""

import json
import shutil

from hw_tests.machine import image
from hw_tests.machine.guest import wait_for
from hw_tests.machine.stage import doseguard


def bring(stage, update=None, by_host=True):
    """Plug in a stick, with a file on it as an update. Returns the update's serial."""
    shutil.rmtree(stick := stage.folder / "stick", ignore_errors=True)
    (stick / "doseguard").mkdir(parents=True)
    signed, serial = (stage.folder if by_host else stick / "doseguard") / "new.update", None
    if update:
        flags = ["--key", stage.folder / "study.key", "--out", signed]
        serial = doseguard("update", "sign", update, *flags)["serial"]
    if by_host:
        stage.host("stick", "prepare", "pi", stick, *(["--update", signed] if update else []))
    stage.plug_stick(stick)
    return serial


def served(stage):
    """Wait until the device has finished with the stick, and pull it out."""
    script = "journalctl -b -t systemd -o cat --since @$(stat -c %Z /dev/sda)"
    wait_for(lambda: "Finished doseguard-stick" in stage.guest.sh(script), 900, "the stick", 4)
    stage.pull_stick()


def collect(stage):
    """Take the stick to the host, and return how many new records it held."""
    image.read_stick(stage.folder / "stick.img", stage.folder / "stick")
    (device,) = stage.host("stick", "collect", stage.folder / "stick")["devices"]
    return device["records"]


def visit(stage):
    bring(stage)
    served(stage)
    return collect(stage)


def updates(stage):
    """The device's own history of updates, by serial."""
    told = stage.guest.sh("cat /opt/doseguard/updates.json")
    return {entry["serial"]: entry for entry in json.loads(told)["updates"]}


def is_updating(stage):
    return bool(stage.guest.sh("ls /opt/doseguard/queue/*.update 2>/dev/null || true"))


def a_pack(stage):
    doseguard(
        "policy",
        "compile",
        "library:default",
        "library:vitals",
        "--output",
        pack := stage.folder / "own.pack",
    )
    return pack
