"""A guard on the default socket, and the page on loopback alone."""

import subprocess
import sys
from contextlib import contextmanager

from host_tools.tests.server.support import wait_for


@contextmanager
def stage(folder):
    state = folder / ".local/state/doseguard"
    command = [sys.executable, "-m", "doseguard", "rig", "--with-guard", "--dir", state]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as rig:
        try:
            wait_for((state / "control.sock.wearer").exists)
            yield {
                "demo --live": "demo --live --port 0",
                "--port 8443 --http-port 8080": "--listen 127.0.0.1 --port 0 --http-port 0",
            }
        finally:
            rig.terminate()
