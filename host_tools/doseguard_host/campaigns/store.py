"""A campaign's finished runs, in SQLite, so that it can be stopped and resumed."""

import json
import sqlite3
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from doseguard.basics.textfile import start_of
from doseguard.errors import InputError
from doseguard_host.campaigns.plan import FAULT_SETS, Plan, Run
from doseguard_host.sim.trace import SERIES, Trace
from doseguard_host.trials.arms import UNGUARDED

VERSION = 1
_APPLICATION_ID = int.from_bytes(b"dgfc")
_SCALE = 10_000
_MAX_TRACE_BYTES = 2**16
_MAX_NOTES_BYTES = 2**20
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {VERSION};
CREATE TABLE plan (json TEXT NOT NULL);
CREATE TABLE traces (
    arm TEXT NOT NULL, person TEXT NOT NULL, number INTEGER NOT NULL, trace BLOB NOT NULL,
    PRIMARY KEY (arm, person, number)
);
"""


def pack_trace(trace: Trace) -> bytes:
    """The series to four decimals, which holds every dose exactly, and then what is not numbers."""
    series = zlib.compress(np.rint(trace.table() * _SCALE).astype("<i4").tobytes(), 1)
    notes = trace.explained, sorted(trace.manual_steps)
    return series + b"".join(zlib.compress(json.dumps(each).encode()) for each in notes)


def unpack_trace(data: bytes) -> Trace:
    first, second, third = (zlib.decompressobj() for _ in range(3))
    try:
        table = np.frombuffer(first.decompress(data, _MAX_TRACE_BYTES), "<i4")
        explained = json.loads(second.decompress(first.unused_data, _MAX_NOTES_BYTES) or b"{}")
        if first.eof and len(table):
            by_step = {int(step): (tuple(a), tuple(b)) for step, (a, b) in explained.items()}
            trace = Trace.of(table.reshape(len(SERIES), -1) / _SCALE, by_step)
            # Release 0.2 did not record whose a bolus was. Those at meals were the person's.
            at_meals = np.flatnonzero(trace.carbs_g * trace.proposed_bolus_u).tolist()
            manual = third.decompress(second.unused_data, _MAX_NOTES_BYTES)
            steps = json.loads(manual) if manual else at_meals
            return replace(trace, manual_steps=frozenset(steps))
    except (zlib.error, ValueError, TypeError, AttributeError):
        pass
    raise InputError("a run in it is damaged", "the campaign's store")


class Store:
    def __init__(self, database: sqlite3.Connection, plan: Plan) -> None:
        self._database, self.plan = database, plan

    def finished(self, arm: str) -> set[tuple[str, int]]:
        return set(self._database.execute("SELECT person, number FROM traces WHERE arm = ?", [arm]))

    def injected(self) -> dict[str, list[Run]]:
        """Each person's finished runs with a fault."""
        runs: dict[str, list[Run]] = {}
        for person, number in sorted(self.finished(UNGUARDED)):
            if number >= 0:
                runs.setdefault(person, []).extend(self.plan.runs(person)[number : number + 1])
        return runs

    def packed(self, arm: str, run: Run) -> bytes:
        query = "SELECT trace FROM traces WHERE arm = ? AND person = ? AND number = ?"
        return bytes(self._database.execute(query, [arm, run.person, run.number]).fetchone()[0])

    def trace(self, arm: str, run: Run) -> Trace:
        return unpack_trace(self.packed(arm, run))

    def add(self, traces: Mapping[tuple[str, Run], bytes]) -> None:
        rows = [(arm, run.person, run.number, data) for (arm, run), data in traces.items()]
        with self._database:
            self._database.executemany("INSERT OR REPLACE INTO traces VALUES (?, ?, ?, ?)", rows)


@contextmanager
def open_store(path: Path | None, plan: Plan | None = None) -> Iterator[Store]:
    """With a plan, begin or resume it, in memory if there is no path. Without, only read."""
    mode = "rwc" if plan else "ro"
    address = ":memory:" if path is None else f"{path.absolute().as_uri()}?mode={mode}"
    database = None
    try:
        database = sqlite3.connect(address, uri=True)
        if plan and not database.execute("SELECT 1 FROM sqlite_master").fetchone():
            database.executescript(_SCHEMA)
            database.execute("INSERT INTO plan VALUES (?)", [json.dumps(plan.to_json())])
            database.commit()
        yield Store(database, _stored_plan(database, plan, path))
    except sqlite3.Error as error:
        raise InputError(f"cannot be used as a campaign's store: {error}", path) from None
    finally:
        if database:
            database.close()


def is_store(path: Path) -> bool:
    start = start_of(path)
    return start.startswith(b"SQLite format 3") and int.from_bytes(start[68:72]) == _APPLICATION_ID


def _stored_plan(database: sqlite3.Connection, wanted: Plan | None, path: Path | None) -> Plan:
    if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise InputError("is not a campaign's store", path)
    if (version := database.execute("PRAGMA user_version").fetchone()[0]) != VERSION:
        raise InputError(f"is of version {version}, but this doseguard reads {VERSION}", path)
    try:
        plan = Plan(**json.loads(database.execute("SELECT json FROM plan").fetchone()[0]))
        FAULT_SETS[plan.faults]
    except (TypeError, ValueError, KeyError):
        raise InputError("is damaged: its plan cannot be read", path) from None
    for name, value in plan.to_json().items():
        if wanted and wanted.to_json()[name] != value:
            flag = name.replace("_", "-")
            raise InputError(f"holds a campaign with --{flag} {value}; use another file", path)
    return wanted or plan
