"""A D-Bus daemon of the rig's own, so that the machine's real Bluetooth is never touched."""

import asyncio
import shutil
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from doseguard.errors import InputError

START_S = 20.0
CONFIGURATION = """<busconfig>
  <listen>unix:path={socket}</listen>
  <auth>EXTERNAL</auth>
  <policy context="default">
    <allow own="*"/>
    <allow send_destination="*"/>
    <allow receive_sender="*"/>
  </policy>
</busconfig>
"""


@asynccontextmanager
async def private_bus() -> AsyncIterator[str]:
    """Yields the bus's address. Its socket lies in a folder that only this account can enter."""
    program = shutil.which("dbus-daemon")
    if program is None:
        raise InputError("virtual Bluetooth needs dbus-daemon, from the system's dbus package")
    with tempfile.TemporaryDirectory(prefix="doseguard-bus-") as folder:
        configuration = Path(folder, "bus.conf")
        configuration.write_text(CONFIGURATION.format(socket=Path(folder, "bus")))
        daemon = await asyncio.create_subprocess_exec(
            *(program, "--nofork", "--print-address", f"--config-file={configuration}"),
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.DEVNULL,
        )
        try:
            assert daemon.stdout is not None
            address = await asyncio.wait_for(daemon.stdout.readline(), START_S)
            if not address:
                raise InputError(f"{program} did not start")
            yield address.decode().strip()
        finally:
            with suppress(ProcessLookupError):
                daemon.terminate()
            await daemon.wait()
