"""What the whole machine must do. These run in order, on one machine."""

import gzip
import hashlib
import io
import json
import shutil
import tarfile
import time
from contextlib import suppress

import pytest

from doseguard.basics.digest import sha256_of
from doseguard.device.system import named_in
from doseguard.forecast.bundle import shipped_path
from doseguard.links.gate_key import ensure_key
from doseguard.profile import load_profile
from doseguard_host.rig.gate import GateDevice
from doseguard_host.rig.terminal import Terminal
from hw_tests.machine import image, sticks
from hw_tests.machine.guest import wait_for
from hw_tests.machine.stage import BOOT_S, PROFILE

TITLE = "A whole machine"
METHOD = """
**Does the device look after itself?** On a virtual machine it did, in each case below.

Debian 12 for Arm ran in QEMU with one processor, 512 MB and no clock module, from a card that
`doseguard card` had prepared. Its sensor, pumps, radios and card were virtual, and ran in real
time. Emulation is many times slower than a Pi, so the watchdog waited 60 seconds in place of 15,
and services with no bearing on doseguard were off. The idle figures are scaled from ten minutes
with two readings and no controller.
"""
UPDATE_S = 2400
PHONE = """
ip netns add phone
iw phy "$(cat /sys/class/net/wlan1/phy80211/name)" set netns name phone
wpa_passphrase "{name}" "{password}" >/run/phone.conf
systemd-run --quiet --unit phone ip netns exec phone wpa_supplicant -i wlan1 -c /run/phone.conf
printf '#!/bin/sh\\n[ $1 != bound ] || ip address add $ip/24 dev wlan1\\n' >/tmp/lease
chmod +x /tmp/lease
ip netns exec phone busybox udhcpc -i wlan1 -q -n -t 40 -s /tmp/lease
"""


def test_a_fresh_card_guards_doses_over_bluetooth(stage, figure):
    stage.controller.dose_arrives()
    given_mu = stage.controller.given_mu()
    too_much = stage.guest.ask({"type": "command", "id": "too much", "bolus_u": 6})
    assert too_much["action"] == "refuse"
    time.sleep(10)
    assert stage.controller.given_mu() == given_mu
    # In BlueZ's own record of a bond, 3 is a key from Secure Connections with a passkey.
    assert stage.guest.sh("grep -h ^Authenticated= /var/lib/bluetooth/*/*/info | uniq").split() == [
        "Authenticated=3"
    ]
    assert "doseguard.toml" not in stage.guest.sh("ls /boot/firmware").split()
    assert stage.guest.sh("systemctl --failed --no-legend") == ""
    figure("a fresh card, paired through BlueZ", "gave a dose, and refused one")


def test_a_phone_joins_the_hotspot_and_opens_the_page(stage, figure):
    stage.guest.sh(PHONE.format(**stage.note["hotspot"]))
    site, code = stage.note["link"].split("/#")
    curl = "ip netns exec phone curl -ksS -b /run/cookies -c /run/cookies"
    assert "<title>" in wait_for(lambda: stage.guest.sh(f"{curl} -f {site}/"), 200, "the page")
    assert json.loads(stage.guest.sh(f"{curl} {site}/api/me"))["status"] == 401
    pairing = f"{curl} -f -H 'Origin: {site}' --json @- {site}/api/pair"
    stage.guest.sh(pairing, json.dumps({"code": code}).encode())
    live = stage.guest.sh(f"{curl} -N --max-time 20 {site}/api/live", check=False)
    assert '"glucose_mgdl": 20' in live.replace('":2', '": 2')
    stage.guest.sh("systemctl stop phone")
    figure("a client on the second radio", "joined, paired, and saw the glucose")


def test_memory_and_size(stage, figure):
    kb = sum(map(int, _each_process(stage, "awk '/^Rss/ {print $2}' /proc/$pid/smaps_rollup")))
    size_mb = int(stage.guest.sh("du -s --block-size=1MB /opt/doseguard/current/").split()[0])
    figure("guard and page in memory (resident)", f"{kb * 1024 / 1e6:.0f} MB")
    figure("the install", f"{size_mb} MB")
    assert kb * 1024 < 100e6 and size_mb <= 170


def test_an_idle_device_spares_its_card(stage, figure):
    """Ten minutes with two readings and no controller, scaled to a day."""

    def counts():
        switches = "cat /proc/$pid/task/*/status | awk '/^voluntary/ {n += $2} END {print n}'"
        guard, page = map(int, _each_process(stage, switches))
        return stage.guest.written_bytes(), guard, page

    stage.reads_every_min = 5
    stage.guest.sh("journalctl --sync; sync")
    time.sleep(40)
    before = counts()
    time.sleep(600)
    written, guard, page = (end - start for start, end in zip(before, counts(), strict=True))
    stage.reads_every_min = 1
    figure("written to the card when idle", f"{written * 144e-6:.0f} MB a day")
    figure("wake-ups of guard and page when idle", f"{guard / 10:.0f} and {page / 10:.0f} a minute")
    assert written * 144 < 200e6


@pytest.mark.parametrize(
    ("what", "harm"),
    [
        ("a hung guard", "systemctl kill --signal STOP doseguard"),
        ("a restarted bluetoothd", "systemctl restart bluetooth"),
        ("a killed bluetoothd", "systemctl kill --signal KILL bluetooth"),
        # With no reboot after a panic, only the watchdog is left.
        ("a hung kernel", "sysctl kernel.panic=0; echo c >/proc/sysrq-trigger"),
    ],
)
def test_it_recovers_by_itself(stage, figure, what, harm):
    before, started_s = {link["since"] for link in stage.guarding()["links"]}, time.monotonic()
    with suppress(OSError):
        stage.guest.sh(harm)

    def reconnected():
        links = stage.status()["links"]
        return all(link["connected"] and link["since"] not in before for link in links)

    wait_for(reconnected, BOOT_S, "new connections", 3)
    stage.controller.dose_arrives()
    figure(what, f"dosing again after {time.monotonic() - started_s:.0f} s")


def test_a_stick_that_is_not_ours_is_not_written(stage, tmp_path):
    (tmp_path / "holiday.jpg").write_text("not ours")
    stick = stage.plug_stick(tmp_path)
    before = sha256_of(stick)
    sticks.served(stage)
    assert sha256_of(stick) == before


def test_a_stick_carries_the_journal_to_the_host(stage, figure):
    records = sticks.visit(stage)
    assert records > 0
    figure("a stick that the host prepared", f"brought back {records} records")


@pytest.mark.parametrize("outcome", ["rolled back", "kept"])
def test_a_release_from_a_stick_stays_only_if_it_guards(stage, figure, tmp_path, outcome):
    installer = stage.installer if outcome == "kept" else _broken(stage.installer, tmp_path)
    old = stage.guest.sh("readlink /opt/doseguard/current")
    _update(stage, installer, outcome, by_host=outcome == "kept")
    current = stage.guest.sh("readlink /opt/doseguard/current")
    assert (current == old) == (outcome == "rolled back")
    assert current.strip() in stage.guest.sh(
        "cat /proc/$(systemctl show -P MainPID doseguard)/cmdline"
    )
    what = "a sound release" if outcome == "kept" else "a release whose pump driver is broken"
    figure(f"{what}, from a USB stick", outcome)


@pytest.mark.parametrize("kind", ["model", "pack"])
def test_a_model_or_a_pack_from_a_stick_goes_into_use(stage, figure, kind):
    file = shipped_path("children") if kind == "model" else sticks.a_pack(stage)
    _update(stage, file, "kept")
    name = named_in(stage.guest.sh("cat /etc/doseguard/profile.toml"), kind)
    assert stage.guest.sh(f"sha256sum /etc/doseguard/{name}").split()[0] == sha256_of(file)
    assert not {"profile_differs", "model_unusable"} & {a["code"] for a in stage.status()["alerts"]}
    figure(f"a {kind}, from a USB stick", "kept")


def test_a_new_setup_file_brings_a_serial_pump_that_survives_replugging(stage, figure):
    guest, key = stage.guest, stage.sockets / "gate.key"
    stage.guarding()  # the new pump could not answer for a bolus that the old one left in doubt
    time.sleep(20)
    guest.cut_power()
    wire = Terminal(stage.sockets / "pump")
    gate = GateDevice(stage.sockets, load_profile(PROFILE), ensure_key(key), wire.fd)
    stage.add_gate(gate)
    port = "/dev/serial/by-id/usb-QEMU_QEMU_USB_SERIAL_gate-if00-port0"
    stage.prepare_card(*stage.bluetooth("cgm"), f"--pump=serial:{port}", "--gate-key", key)
    guest.power_on()
    for _ in range(2):
        wait_for(lambda: guest.sh("echo up"), BOOT_S, "the system")
        stage.plug_serial("gate", wire.path)
        started_s = time.monotonic()
        stage.guarding()
        _gate_gives(stage, gate)
        back_s = time.monotonic() - started_s
        stage.pull("gate")
        wait_for(lambda: "pump_unreachable" in str(stage.status()["alerts"]), 120, "the alert")
    figure("a replugged USB serial pump", f"dosing again after {back_s:.0f} s")


def _update(stage, file, outcome, by_host=True):
    serial = sticks.bring(stage, file, by_host)
    sticks.served(stage)
    wait_for(lambda: not sticks.is_updating(stage), UPDATE_S, "the update", 10)
    assert (entry := sticks.updates(stage)[serial])["outcome"] == outcome, entry
    time.sleep(20)  # its last act is to restart the guard
    stage.guarding()
    stage.controller.dose_arrives()


def _gate_gives(stage, gate):
    """A step of the motor is a thousandth of a unit. Basal adds 17 a minute."""

    def passed():
        command = {"type": "command", "id": f"{time.time_ns()}", "bolus_u": 1, "manual": True}
        return stage.guest.ask(command)["bolus_u"] == 1

    before = gate.motor_steps
    wait_for(passed, 120, "a bolus to be passed")
    wait_for(lambda: gate.motor_steps - before >= 1000, 120, "a unit from the motor")


def _each_process(stage, script):
    pid = "pid=$(systemctl show -P MainPID $unit)"
    return stage.guest.sh(f"for unit in doseguard doseguard-page; do {pid}; {script}; done").split()


def _broken(installer, folder):
    """A release that passes every check, as none of them opens a link to the pump."""
    image.run("tar", "-xf", installer, "-C", folder)
    unpacked = folder / installer.stem
    libraries, sums = unpacked / "libraries.tar.gz", unpacked / "SHA256SUMS"
    old, plain = libraries.read_bytes(), folder / "libraries.tar"
    plain.write_bytes(gzip.decompress(old))
    with tarfile.open(plain, "a") as archive:
        archive.addfile(tarfile.TarInfo("./doseguard/links/ble/pump.py"), io.BytesIO())
    libraries.write_bytes(new := gzip.compress(plain.read_bytes(), 1))
    sums.write_text(sums.read_text().replace(*(hashlib.sha256(x).hexdigest() for x in (old, new))))
    return shutil.make_archive(str(folder / "broken"), "tar", folder, unpacked.name)
