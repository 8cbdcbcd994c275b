import json
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


def test_kills_and_a_full_disk_lose_no_decision_that_was_sent():
    """In a process of its own, as it forks, and a test worker has threads."""
    command = [sys.executable, "-m", "hw_tests.benchmarks.kills", "--kills", "15", "--seed", "1"]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result["sent"] > result["with_a_full_disk"] > 0 == result["after_damage"]
