"""Chooses a reader by a file's content."""

import io
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from doseguard.basics.progress import progress
from doseguard.basics.textfile import WINDOWS_BYTES, encoding_of, plain_text, start_of
from doseguard.errors import InputError, on_os_error
from doseguard.journal import is_journal
from doseguard.monitors.scans import Floats
from doseguard.recording import Clock, ImportOptions, Recording, Series, load_recording
from doseguard_host.importers.detect import BINARY_STARTS, UnknownFormat
from doseguard_host.importers.draft import BASAL_RATE, BOLUSES, GLUCOSE, MEALS
from doseguard_host.policy.traces.journal import JournalSignals, Signal, summed
from doseguard_host.policy.traces.jsonlines import JsonLinesReader
from doseguard_host.policy.traces.rows import (
    EVENT,
    EXERCISING,
    TIME,
    Rows,
    StrictDraft,
    Wanted,
    joined,
)
from doseguard_host.policy.traces.tables import CsvReader

# A trace with more rows than this is never in memory whole, so it must be in order.
MAX_SORTED_ROWS = 1_000_000
BLOCK_CHARS = 2**21
MAX_LINE_CHARS = 2**20
# An export as one JSON array, or a file that is not text, which the importers can name.
_DOCUMENT_STARTS = (b"[{", b"[\n", b"[\r", b"[ ", *BINARY_STARTS)


def read_trace(
    path: Path, wanted: Wanted, options: ImportOptions, notes: list[str]
) -> Iterator[Rows]:
    """Blocks of rows in time order. Remarks on the file are added to `notes`."""
    draft = StrictDraft(str(path), options)
    reader: CsvReader | JsonLinesReader | None = None
    is_document = start_of(path).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(_DOCUMENT_STARTS)
    journalled = path.is_file() and is_journal(path)
    if not (journalled or is_document):
        blocks = _blocks(path)
        first = next(blocks, (1, ""))
        if not first[1].strip():
            raise InputError("is empty", path)
        is_json = first[1].lstrip().startswith("{")
        reader = (JsonLinesReader if is_json else CsvReader).for_start(
            first[1], replace(wanted, glucose_unit=options.glucose_unit), draft
        )
    if reader is None:
        recording = _recording(path, options)
        journal = JournalSignals(path) if journalled else None
        yield _from_recording(recording, journal, wanted, notes)
        return
    count = -(-path.stat().st_size // BLOCK_CHARS)
    parsed = (reader.rows(*block) for block in progress(chain([first], blocks), "checking", count))
    yield from _in_order((_in_zone(rows, options.timezone) for rows in parsed if rows), path, notes)


def _blocks(path: Path) -> Iterator[tuple[int, str]]:
    """Blocks of whole lines, each with the number of its first."""
    line = 1
    try:
        with on_os_error("cannot be read", path), path.open("rb") as binary:
            file = io.TextIOWrapper(binary, encoding_of(binary.peek(4)), WINDOWS_BYTES, newline="")
            while block := file.read(BLOCK_CHARS):
                text = plain_text(block + file.readline(MAX_LINE_CHARS), str(path), line)
                if len(text) - text.rfind("\n", 0, -1) > MAX_LINE_CHARS:
                    cause = f"a line is longer than {MAX_LINE_CHARS:,} characters"
                    raise InputError(cause, path, line + text.count("\n", 0, -1))
                yield line, text if text.endswith("\n") else text + "\n"
                line += text.count("\n")
    except UnicodeError:
        raise InputError("is not readable text", path) from None


def _recording(path: Path, options: ImportOptions) -> Recording:
    try:
        return load_recording(path, options)
    except UnknownFormat as error:
        if not error.found:
            raise
        cause = (
            "is neither a trace nor an export that doseguard knows. A trace is JSON with one "
            "object on each line, or a table with a column named time. "
            f"This file has {error.found}: in a table, choose one with --columns time=NAME"
        )
        raise InputError(cause, error.source, error.line) from None


def _in_zone(rows: Rows, zone: str | None) -> Rows:
    """Times that name no zone, placed in one. Where the clock steps back, its hour repeats."""
    if not (zone and rows.stamped and np.isnan(rows.offsets_s).all()):
        return rows
    local_s = rows.times
    clock = Clock.of_zone(zone, local_s.min(), local_s.max())
    repeat = np.full(len(rows), False)
    for change_s, back_s in zip(clock.change_s, -np.diff(clock.offset_s), strict=True):
        since_s = local_s - clock.local_s(change_s)
        twice = np.flatnonzero((since_s >= 0) & (since_s < back_s))
        repeat[twice[1:]] = np.logical_or.accumulate(np.diff(local_s[twice]) < 0)
    times = clock.elapsed_s(local_s, repeat)
    return replace(rows, times=times, offsets_s=local_s - times)


def _in_order(blocks: Iterator[Rows], path: Path, notes: list[str]) -> Iterator[Rows]:
    held: list[Rows] = []
    for block in blocks:
        held.append(block)
        if sum(map(len, held)) > MAX_SORTED_ROWS:
            break
    else:
        if not held:
            raise InputError("has no rows", path)
        yield _sorted(_one_clock(joined(held), held[0], path), notes)
        return
    first, last = held[0].take(slice(1)), -np.inf
    for block in chain((held.pop(0) for _ in range(len(held))), blocks):
        for row in np.flatnonzero(np.diff(block.times, prepend=last) < 0)[:1]:
            cause = f"time runs backwards; sort a trace of more than {MAX_SORTED_ROWS:,} rows first"
            raise InputError(cause, path, int(block.lines[row]))
        last = block.times[-1]
        yield _one_clock(block, first, path)


def _one_clock(rows: Rows, first: Rows, path: Path) -> Rows:
    if rows.stamped:
        for row in np.flatnonzero(np.isnan(rows.offsets_s) != np.isnan(first.offsets_s[0]))[:1]:
            cause = "some times have an offset from UTC and others none; write them all one way"
            raise InputError(cause, path, int(rows.lines[row]))
    return rows


def _sorted(rows: Rows, notes: list[str]) -> Rows:
    steps = np.diff(rows.times)
    if (steps >= 0).all():
        return rows
    line = rows.lines[1:][steps < 0][0]
    zoneless = rows.stamped and np.isnan(rows.offsets_s[0])
    hint = "; if the clocks went back, pass --timezone" if zoneless else ""
    notes.append(f"time runs backwards at line {line}, so the rows were sorted by time{hint}")
    return rows.take(
        slice(None, None, -1) if (steps <= 0).all() else np.argsort(rows.times, kind="stable")
    )


def _from_recording(
    recording: Recording, journal: JournalSignals | None, wanted: Wanted, notes: list[str]
) -> Rows:
    notes.extend(map(str, (*recording.skipped, *recording.notes)))
    named = {GLUCOSE: recording.readings, BASAL_RATE: recording.basal, BOLUSES: recording.boluses}
    named |= {MEALS: recording.carbs, **recording.signals}
    signals: dict[str, Signal] = {
        name: partial(_column, name, series) for name, series in named.items() if series
    }
    moments_s = [series.time_s for series in named.values()]
    if journal:
        own = journal.signals(recording)
        signals = own | signals
        if wanted.locate([name for name in own if name != EXERCISING]):
            moments_s.append(journal.times_s)
    names, times = list(signals), np.unique(np.concatenate(moments_s))
    columns = {
        name: signals[names[position]](times) * factor
        for name, (position, factor) in wanted.locate(names).items()
        if name not in (TIME, EVENT)
    }
    clock, lines = recording.clock, np.zeros(len(times), dtype=np.int64)
    offsets_s = clock.local_s(times) - times
    if not clock.zoned and not offsets_s.any():
        offsets_s[:] = np.nan
    return Rows(times, True, lines, offsets_s, columns, names=names)


def _column(name: str, series: Series, times_s: Floats) -> Floats:
    if name == BASAL_RATE:
        return series.held_at(times_s)
    if name in (BOLUSES, MEALS):
        return summed(series, times_s)
    column = np.full(len(times_s), np.nan)
    column[np.searchsorted(times_s, series.time_s)] = series.values
    return column
