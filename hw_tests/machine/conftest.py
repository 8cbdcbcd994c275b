"""Boots a machine for each file of checks, and records what they measured."""

import os
import shutil
import tempfile
from collections import defaultdict
from importlib import import_module
from pathlib import Path

import pytest

_rows, _failed = defaultdict(list), set()


@pytest.fixture(scope="module")
def stage():
    """scripts/test-machine has put the system, a blank card and the installer in the folder."""
    from hw_tests.machine.stage import Stage

    built = Path(os.environ["MACHINE_FOLDER"]).absolute()
    stage = Stage(built, Path(tempfile.mkdtemp(prefix="run-", dir=built)))
    try:
        stage.start_afresh()
        yield stage
    finally:
        stage.close()
    if not _failed:  # else its card and its console's log are the evidence
        shutil.rmtree(stage.folder)


@pytest.fixture
def figure(record_property):
    """Adds a row to the file's section of docs/evidence.md, from any worker."""
    return lambda what, result: record_property("figure", [what, result])


def pytest_runtest_logreport(report):
    module = Path(report.fspath).stem
    if report.failed:
        _failed.add(module)
    elif report.when == "call":
        _rows[module] += [row for name, row in report.user_properties if name == "figure"]


def pytest_sessionfinish(session):
    if hasattr(session.config, "workerinput") or not os.environ.get("RECORD"):
        return
    from hw_tests.benchmarks.evidence import record

    for name in _rows.keys() - _failed:
        checks = import_module(f"hw_tests.machine.{name}")
        command = f"RECORD=1 scripts/test-machine {name.removeprefix('check_')}"
        record("device", checks.TITLE, checks.METHOD, ["what", "result"], _rows[name], command)
