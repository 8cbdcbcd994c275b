import json
import subprocess
import sys

import pytest

# Which networks make HiGHS print differs between its versions, so this prints as it does.
NOISY_SOLVER = """
import ctypes, sys
from doseguard.cli.main import main
from doseguard_models.commands import model_verify

def solve(args, request):
    ctypes.CDLL(None).printf(b"solver's chatter\\n")
    return {"verdict": "unknown", "bound": float("inf")}

model_verify._verify = solve
sys.exit(main(["model", "verify", "--json"]))
"""


@pytest.mark.slow
def test_stdout_is_json_whatever_the_solver_prints():
    done = subprocess.run([sys.executable, "-c", NOISY_SOLVER], capture_output=True, text=True)
    assert json.loads(done.stdout) == {"verdict": "unknown", "bound": None}
    assert "solver's chatter" in done.stderr
