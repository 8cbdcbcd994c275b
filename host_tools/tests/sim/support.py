import os

import pytest

from doseguard_host.sim.oref0 import find_oref0


def require_oref0():
    if find_oref0() is None:
        reason = "oref0 is not on PATH: run scripts/tools/oref0.sh and add .tools/bin"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
