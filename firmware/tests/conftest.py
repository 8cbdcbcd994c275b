import sys
from pathlib import Path

import pytest

# On a board, `gate` is a top-level package.
sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from firmware.tests.support import Harness


@pytest.fixture
def gate(tmp_path):
    return Harness(tmp_path)
