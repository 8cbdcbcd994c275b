"""An Arm machine in QEMU, with one processor, 512 MB and no network card."""

import base64
import json
import socket
import subprocess
import time
from contextlib import suppress
from itertools import count

from hw_tests.machine.image import read_boot_file

HARDWARE = """
-M virt -cpu cortex-a53 -smp 1 -m 512 -nodefaults -nic none -display none
-drive if=none,id=card,format=raw,file={card} -device virtio-blk-pci,drive=card
-device i6300esb -action watchdog=reset -device qemu-xhci -device virtio-rng-pci
-chardev socket,id=uart,path={sockets}/uart.sock -device pci-serial,chardev=uart
-chardev file,id=console,path={card}.log,append=on -serial chardev:console
-device virtio-serial-pci
-chardev socket,id=agent,path={sockets}/agent.sock,server=on,wait=off
-device virtserialport,chardev=agent,name=org.qemu.guest_agent.0
-qmp unix:{sockets}/qmp.sock,server=on,wait=off
"""


def wait_for(condition, seconds, what, every_s=2.0):
    """The first true result. A guest that is away counts as a false one."""
    deadline_s = time.monotonic() + seconds
    while time.monotonic() < deadline_s:
        with suppress(OSError):
            if result := condition():
                return result
        time.sleep(every_s)
    raise AssertionError(f"waited {seconds} s for {what}")


class Channel:
    """QEMU's monitor and its guest agent both take JSON lines."""

    def __init__(self, path, patience_s):
        self._path, self._patience_s, self._ids = path, patience_s, count(time.time_ns())

    def __enter__(self):
        self._socket = socket.socket(socket.AF_UNIX)
        self._socket.settimeout(self._patience_s)
        self._lines = self._socket.makefile("rb")
        try:
            self._socket.connect(str(self._path))
        except OSError:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._lines.close()
        self._socket.close()

    def __call__(self, command, arguments=None):
        request = {"execute": command, "arguments": arguments or {}, "id": next(self._ids)}
        self._socket.sendall(json.dumps(request).encode() + b"\n")
        for line in self._lines:
            with suppress(ValueError):  # what a reset left of an earlier answer
                if (answer := json.loads(line)).get("id") == request["id"]:
                    if "error" in answer:
                        raise OSError(answer["error"]["desc"])
                    return answer["return"]
        raise OSError("the machine has gone")


class Guest:
    def __init__(self, system, card, sockets):
        self.card, self.process = card, None
        self._system, self._sockets = system, sockets

    def power_on(self, *more):
        """Like a Pi's firmware, take the kernel's command line from the card."""
        flags = HARDWARE.format(card=self.card, sockets=self._sockets).split()
        flags += ["-append", read_boot_file(self.card, "cmdline.txt").strip()]
        flags += ["-kernel", next(self._system.glob("boot/vmlinuz-*"))]
        flags += ["-initrd", next(self._system.glob("boot/initrd.img-*"))]
        self.process = subprocess.Popen(["qemu-system-aarch64", *flags, *more])

    def cut_power(self):
        """Whatever the guest had not yet handed to the card is lost."""
        if self.process:
            self.process.kill()
            self.process.wait()

    def monitor(self, command, **arguments):
        with Channel(self._sockets / "qmp.sock", 30) as ask:
            ask("qmp_capabilities")
            return ask(command, arguments)

    def written_bytes(self):
        """To the card, since the power came on."""
        return self.monitor("query-blockstats")[0]["stats"]["wr_bytes"]

    def sh(self, script, given=b"", seconds=300, check=True):
        """Run a script as root, and return what it printed."""
        with Channel(self._sockets / "agent.sock", 20) as ask:
            ask("guest-ping")  # so that no script waits in a queue for the next boot
            started = ask(
                "guest-exec",
                {
                    "path": "/bin/sh",
                    "arg": ["-ec", script],
                    "capture-output": True,
                    **({"input-data": base64.b64encode(given).decode()} if given else {}),
                },
            )
            deadline_s = time.monotonic() + seconds
            while not (end := ask("guest-exec-status", started))["exited"]:
                assert time.monotonic() < deadline_s, f"{script} did not end"
                time.sleep(0.3)
        out, err = (base64.b64decode(end.get(f"{name}-data", "")) for name in ("out", "err"))
        if check and end.get("exitcode") != 0:
            raise OSError(f"{script}: {(out + err).decode(errors='replace')}")
        return (out if check else out + err).decode(errors="replace")

    def ask(self, request):
        """Send a line to the guard's socket, as a controller does."""
        script = "socat -t 20 - UNIX:/var/lib/doseguard/.local/state/doseguard/control.sock"
        if answer := self.sh(script, json.dumps(request).encode() + b"\n"):
            return json.loads(answer)
        raise OSError("the guard gave no answer")
