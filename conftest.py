import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Tests run in parallel, and a thread pool in each worker would only fight for the same cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: takes a second or more; `--quick` leaves it out")


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings and reference vectors, which the project does not ship."""
    folder = Path(__file__).resolve().parent.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the reference data in ../shared is absent")
    return folder
