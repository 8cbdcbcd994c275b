"""The machine, with a sensor and a pump around it that run in real time."""

import asyncio
import json
import shutil
import sys
import tempfile
import threading
import time
from contextlib import AsyncExitStack
from datetime import UTC, datetime
from pathlib import Path

from doseguard.events import Glucose
from doseguard.links.ble.codecs.uuids import Characteristic
from doseguard.profile import load_profile
from doseguard_host.rig.ble import bluetooth_rig
from doseguard_host.rig.pump import MeteredPump
from hw_tests.machine import image
from hw_tests.machine.doses import Controller
from hw_tests.machine.guest import Guest, wait_for
from hw_tests.machine.radio import open_air

PROFILE = image.HERE / "profile.toml"
PASSKEYS = {"cgm": 271828, "pump": 314159}
BOOT_S = 600  # on a busy host


def doseguard(*words):
    return json.loads(image.run(sys.executable, "-m", "doseguard", *words, "--json"))


def now():
    return datetime.now(UTC)


class Stage:
    """`built` holds the system, a blank card and the installer. `folder` is this run's own."""

    def __init__(self, built, folder):
        self.built, self.folder, self.reads_every_min = built, folder, 1
        self.sockets = Path(tempfile.mkdtemp(prefix="machine-"))
        self.guest = Guest(built / "system", folder / "card.img", self.sockets)
        self.meter = MeteredPump(load_profile(PROFILE), now())
        #: Everything that needs to be told that time passes.
        self.pumps = []
        self.controller = Controller(self)
        self._stack, self._loop = AsyncExitStack(), asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        self.do(self._open())

    def do(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    def close(self):
        self.guest.cut_power()
        self._loop.call_soon_threadsafe(self._living.cancel)
        self.do(self._stack.aclose())
        shutil.rmtree(self.sockets)

    @property
    def installer(self):
        return next(self.built.glob("doseguard-*.tar"))

    def start_afresh(self):
        """From a card with nothing but the system on it. Nothing is typed on the device."""
        image.copy_card(self.built / "blank.img", self.guest.card)
        self.host("admin", "enrol", "pi", "--person", "Sam", "--out", self.folder / "host.json")
        flags = ["--installer", self.installer, "--host", self.folder / "host.json"]
        self.prepare_card(*flags, *self.bluetooth("cgm", "pump"))
        self.guest.power_on()
        self.guarding(3 * BOOT_S)

    def add_gate(self, gate):
        self.do(gate.start())
        self.pumps.append(gate)
        self._stack.push_async_callback(gate.cut_power)

    def prepare_card(self, *flags):
        """Run `doseguard card` as a user would, with the card in their own computer."""
        key = self.folder / "study.key"
        if not key.exists():
            doseguard("update", "key", key)
        flags += ("--profile", PROFILE, "--country", "DE", "--update-key", key.with_suffix(".pub"))
        with tempfile.TemporaryDirectory() as boot:
            Path(boot, "cmdline.txt").write_text(
                image.read_boot_file(self.guest.card, "cmdline.txt")
            )
            self.note = doseguard("card", boot, *flags)
            image.write_boot_files(self.guest.card, Path(boot))

    def bluetooth(self, *roles):
        """The flags of `doseguard card` for these devices."""
        urls = self.rig.urls
        links = [f"--{role}={urls[role]}" for role in roles]
        return [*links, *(f"--passkey={urls[role]}={PASSKEYS[role]}" for role in roles)]

    def status(self):
        return self.guest.ask({"type": "status"})

    def guarding(self, seconds=BOOT_S):
        """Wait until every link is up, and the guard has a reading."""

        def status():
            if not self.rig.sensor.subscribed(Characteristic.CGM_MEASUREMENT):
                return None  # asking the guest would slow its boot
            told = self.status()
            return (
                all(link["connected"] for link in told["links"]) and told["glucose_mgdl"] and told
            )

        return wait_for(status, seconds, "the guard", every_s=2)

    def plug_stick(self, folder):
        image.write_stick(stick := self.folder / "stick.img", folder)
        file = {"driver": "file", "filename": str(stick)}
        self.guest.monitor("blockdev-add", **{"node-name": "stick", "driver": "raw", "file": file})
        self.guest.monitor("device_add", driver="usb-storage", id="stick", drive="stick")
        return stick

    def pull_stick(self):
        self.guest.monitor("device_del", id="stick")
        gone = {"node-name": "stick"}
        wait_for(lambda: self.guest.monitor("blockdev-del", **gone) == {}, 30, "the stick")

    def plug_serial(self, name, terminal):
        backend = {"type": "serial", "data": {"device": str(terminal)}}
        self.guest.monitor("chardev-add", id=name, backend=backend)
        self.guest.monitor("device_add", driver="usb-serial", id=name, chardev=name, serial=name)

    def pull(self, name):
        self.guest.monitor("device_del", id=name)
        wait_for(lambda: self.guest.monitor("chardev-remove", id=name) == {}, 30, name)

    def host(self, *words):
        return doseguard(*words, "--database", self.folder / "host.db")

    async def _open(self):
        dongles = await open_air(self._stack, self.sockets, 2)
        self.rig = await self._stack.enter_async_context(
            bluetooth_rig(now, pump=self.meter, dongles=dongles)
        )
        for role, device in self.rig.devices.items():
            device.passkey = PASSKEYS[role]
        self.pumps.append(self.rig.pump)
        self._living = asyncio.create_task(self._live())

    async def _live(self):
        last_s, last_minute = time.monotonic(), None
        while True:
            await asyncio.sleep(1)
            seconds = time.monotonic() - last_s
            last_s += seconds
            for pump in self.pumps:
                await pump.run(seconds)
            if (minute := now().minute) != last_minute and minute % self.reads_every_min == 0:
                reading = Glucose(now(), 200.0 + minute * 3 % 7)  # a flat line is a sensor's fault
                self._publishing = asyncio.create_task(self.rig.publish(reading))
            last_minute = minute
