"""The machine's own service as the guard of a rig, with the gate on a USB cable."""

import asyncio
import shlex
import shutil
import tempfile
from unittest.mock import patch

from hw_tests.machine import image, sticks
from hw_tests.machine.guest import wait_for
from hw_tests.machine.stage import BOOT_S

#: The service's sandbox shares this folder, so the rig's paths can be the same in the guest.
SHARED = "/dev/shm"
JOIN = """
chmod -R a+rX {folder}
ln -s /dev/serial/by-id/usb-QEMU_QEMU_USB_SERIAL_bench-if00-port0 {folder}/pump
systemd-run --quiet --collect --unit bench socat UNIX-LISTEN:{folder}/bench.sock,mode=666 \\
    /dev/virtio-ports/bench
systemctl start doseguard
"""
LEAVE = "systemctl kill --signal KILL doseguard; systemctl stop doseguard bench; rm -r {folder}"


def shared_paths():
    return patch.object(tempfile, "tempdir", SHARED)


class OnTheRig:
    """With `cuts_power`, a guard is killed by cutting the machine's power."""

    def __init__(self, stage, cuts_power=False):
        self.stage, self.guest, self._cuts_power = stage, stage.guest, cuts_power
        self._set_up_for = self._cable = None
        self.written_bytes = 0

    async def run(self, rig):
        try:
            await asyncio.to_thread(self._join, rig)
            while True:
                await asyncio.to_thread(self._follow_cable, rig)
                await asyncio.sleep(0.2)
        finally:
            self._leave(rig)

    def type(self, words):
        told = self.guest.sh(f"doseguard {shlex.join(words)} && :; printf $?")
        return int(told[-1]), told[:-1]

    def copy_in(self, path):
        self.guest.sh(f"cat >/tmp/{path.name}", path.read_bytes())
        return f"/tmp/{path.name}"

    def visit(self):
        sticks.visit(self.stage)

    def journal(self):
        """From the card, as the last power cut left it."""
        image.copy_card(self.guest.card, copy := self.stage.folder / "copy.img")
        shutil.rmtree(self.stage.folder / "doseguard", ignore_errors=True)
        return image.recovered_state(copy, self.stage.folder) / "journal.db"

    def _join(self, rig):
        guest, folder = self.guest, rig.folder
        if guest.process.poll() is not None:
            guest.power_on()
        wait_for(lambda: guest.sh("systemctl is-active multi-user.target"), BOOT_S, "the system")
        guest.sh(f"systemctl stop doseguard; mkdir -p {folder}")
        guest.sh(f"cat >{folder}/gate.key", (folder / "gate.key").read_bytes())
        if self._set_up_for is not rig:
            self._set_up_for = rig
            links = ("--cgm", "--pump", "--gate-key", "--bench")
            words = rig.run_arguments()
            flags = " ".join(f"{flag} {words[words.index(flag) + 1]}" for flag in links)
            guest.sh("cat >/etc/doseguard/run.conf", f"DOSEGUARD_FLAGS={flags}\n".encode())
            guest.sh("cat >/etc/doseguard/profile.toml", (folder / "profile.toml").read_bytes())
            guest.sh("rm -f /var/lib/doseguard/journal.db*; sync")
        self._follow_cable(rig)
        address = {"type": "unix", "data": {"path": str(rig.port.path)}}
        backend = {"type": "socket", "data": {"addr": address, "server": False}}
        guest.monitor("chardev-add", id="rig", backend=backend)
        guest.monitor("device_add", driver="virtserialport", id="rig", chardev="rig", name="bench")
        wait_for(lambda: guest.sh("ls /dev/virtio-ports/bench"), 60, "the rig's port", 0.5)
        guest.sh(JOIN.format(folder=folder))

    def _follow_cable(self, rig):
        """The rig cuts its cable by closing the terminal, and mends it with a new one."""
        path = rig.folder / "pump"
        if (cable := path.resolve() if path.exists() else None) != self._cable:
            if self._cable:
                self.stage.pull("bench")
            if cable:
                self.stage.plug_serial("bench", cable)
            self._cable = cable

    def _leave(self, rig):
        if self._cuts_power:
            self.written_bytes += self.guest.written_bytes()
            self.guest.cut_power()
        else:
            self.guest.sh(LEAVE.format(folder=rig.folder), check=False)
            for name in ("bench", "rig") if self._cable else ("rig",):
                self.stage.pull(name)
        self._cable = None
