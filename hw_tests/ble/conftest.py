import os
import shutil

import pytest

from hw_tests.ble.support import Bench


@pytest.fixture
def dongles(request, tmp_path, monkeypatch):
    """The real radios to use. With none, the tests run on a D-Bus of their own."""
    given = request.config.getoption("--dongle")
    if given and len(given) != 3:
        pytest.fail("give --dongle three times: for the sensor, the wearable and the pump")
    if not given:
        if shutil.which("dbus-daemon") is None:
            missing = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
            missing("dbus-daemon is absent; run scripts/tools/dbus.sh")
        # Until a rig names its own bus, there is none: the machine's Bluetooth is never used.
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/no-bus")
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    return given


@pytest.fixture
def bench(tmp_path, dongles):
    return Bench(tmp_path, dongles)


@pytest.fixture
def short_deadlines(monkeypatch):
    """Call it just before a wait that is meant to run out."""
    return lambda: monkeypatch.setattr("doseguard.links.ble.connection.OPERATION_S", 0.3)
