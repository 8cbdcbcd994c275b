"""The documented change, made to the real oref0-pump-loop, with a pump that only keeps a log."""

import json
import os
import re
import shutil
import subprocess
from datetime import UTC, datetime
from pathlib import Path

import pytest

from doseguard_host.sim.oref0 import find_oref0
from hw_tests.openaps.rig import Rig

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        not (find_oref0() and shutil.which("jq") and shutil.which("bc")),
        reason="needs oref0, jq and bc: run scripts/tools/oref0.sh",
    ),
]

# The script's own functions run from suggestion to bolus. Only the radio and the node server, which
# runs the same programs, are replaced.
TURN = r"""
mdt() {
    case $1 in
        clock) date '+"%Y-%m-%dT%H:%M:%S%:z"' ;;
        tempbasal) cat pump-temp.json ;;
        status) echo '{"status": "normal", "bolusing": false, "suspended": false}' ;;
        settempbasal) jq -c '{temp, rate, duration}' "$2" | tee -a pump-log > pump-temp.json ;;
        bolus) jq -c '{units}' "$2" >> pump-log ;;
    esac
}
run_remote_command() { set -- $1; node "$OREF0/bin/$1.js" "${@:2}"; }
colorize_json() { cat > /dev/null; }
wait_for_silence() { :; }
sleep() { :; }
fail() { exit 1; }
smb_enact_temp && smb_bolus
"""


def turn(rig, folder):
    """What reached the pump."""
    for name in ("oref0-pump-loop.sh", "oref0-bash-common-functions.sh"):
        shutil.copy(find_oref0() / "bin" / name, folder)
    loop = folder / "oref0-pump-loop.sh"
    page = (Path(__file__).parents[2] / "docs/openaps.md").read_text()
    change = re.search(r"sed -i --follow-symlinks \\\n +'(.*)'", page)[1]
    subprocess.run(["sed", "-i", change, loop], check=True)
    loop.write_text(loop.read_text().removesuffix('main "$@"\n') + TURN)
    rig.refresh()
    rig.write("monitor/meal.json", {"carbs": 0, "mealCOB": 0})
    shutil.copy(rig.folder / "monitor/temp_basal.json", rig.folder / "pump-temp.json")
    (rig.folder / "pump-log").touch()
    environment = os.environ | {"OREF0": str(find_oref0()), "TZ": "UTC"}
    subprocess.run(
        ["bash", loop], cwd=rig.folder, env=environment, capture_output=True, check=False
    )
    return [json.loads(line) for line in (rig.folder / "pump-log").read_text().splitlines()]


@pytest.mark.slow
@pytest.mark.parametrize("guard", ["running", "killed", "missing"])
def test_only_a_running_guard_lets_insulin_above_the_schedule_through(tmp_path, guard):
    rig = Rig(tmp_path / "myopenaps", now=datetime.now(UTC))
    rig.sense(205, 211, 216, 223, 228, 235)
    rig.record("Bolus", 300, amount=0.1, duration=0)
    rig.set_temp(2, 30, ago_min=5)
    if guard == "running":
        rig.install()
    elif guard == "killed":
        rig.install(python="bash -c 'kill -KILL $$'")
    orders = turn(rig, tmp_path)
    if guard == "running":
        assert (
            orders[-1]["units"] == rig.read("enact/suggested.json")["doseguard"]["sent"]["bolus_u"]
        )
    else:
        assert orders == [{"temp": "absolute", "rate": 0, "duration": 0}] * (guard == "killed")
