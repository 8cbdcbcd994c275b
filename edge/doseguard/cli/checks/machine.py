"""Checks of the clock, the disk and the journal."""

import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from doseguard.basics.units import EARLIEST
from doseguard.cli.checks.finding import Verdict
from doseguard.errors import InputError, on_os_error
from doseguard.journal import JournalReader
from doseguard.session.survey import last_step_time
from doseguard.session.timekeeper import timekeeper

MB = 1_000_000
LEAST_FREE_MB, AMPLE_FREE_MB = 20, 200
SLOW_SYNC_S = 0.5
SYNCS = 5
RECORDS_CHECKED = 2000
BEHIND_ALLOWED = timedelta(minutes=10)
VOLATILE = ("tmpfs", "ramfs", "overlay")


def check_clock(journal_path: Path | None) -> Iterator[Verdict]:
    now = datetime.fromtimestamp(time.time(), UTC)
    told = f"{now:%Y-%m-%d %H:%M} UTC"
    newest = _newest_event(journal_path)
    if now < EARLIEST:
        yield "failed", f"it says {told}; set it, or the basal schedule runs at the wrong hours"
    elif newest and newest - now > BEHIND_ALLOWED:
        yield "failed", f"it says {told}, which is before the journal's last event at {newest}"
    elif keeper := timekeeper():
        yield "ok", f"{told}, which agrees with {keeper}"
    else:
        yield "warning", f"{told}, which neither the network nor a hardware clock confirms"


def _newest_event(journal_path: Path | None) -> datetime | None:
    if journal_path is None:
        return None
    with suppress(InputError), JournalReader(journal_path) as journal:  # its own check tells
        return last_step_time(journal)
    return None


def check_disk(folder: Path) -> Iterator[Verdict]:
    with on_os_error("cannot be written", folder):
        free_mb, sync_s = shutil.disk_usage(folder).free // MB, _slowest_sync_s(folder)
    text = f"{folder} has {free_mb:,} MB free, and syncs a write in {sync_s * 1000:.1f} ms"
    if free_mb < LEAST_FREE_MB:
        yield "failed", text
    else:
        yield "warning" if free_mb < AMPLE_FREE_MB or sync_s > SLOW_SYNC_S else "ok", text
    if (kind := _file_system(folder)) in VOLATILE:
        yield "warning", f"{folder} is on {kind}, which may not keep the journal over a reboot"


def _slowest_sync_s(folder: Path) -> float:
    slowest_s = 0.0
    with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
        for _ in range(SYNCS):
            started_s = time.perf_counter()
            file.write(os.urandom(4096))
            os.fsync(file.fileno())
            slowest_s = max(slowest_s, time.perf_counter() - started_s)
    return slowest_s


def _file_system(folder: Path) -> str | None:
    with suppress(OSError):
        rows = [line.split() for line in Path("/proc/mounts").read_text().splitlines()]
        kinds = {Path(row[1]): row[2] for row in rows}
        place = folder.resolve()
        return next((kinds[each] for each in (place, *place.parents) if each in kinds), None)
    return None


def check_journal(path: Path) -> Iterator[Verdict]:
    if not path.exists():
        yield "ok", f"{path} will be made at the first run"
        return
    with JournalReader(path) as journal:
        first = max(journal.pruned_seq, journal.last_seq - RECORDS_CHECKED)
        count = sum(1 for _ in journal.records(first))
    yield "ok", f"the hash chain of the newest {count:,} records of {path} holds"
