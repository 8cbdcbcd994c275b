"""Feeds a trace to a pack's policies. Automata run as blocks come; formulas need it whole."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from doseguard.errors import InputError
from doseguard.monitors import Pack
from doseguard.monitors.arithmetic import LARGEST
from doseguard.monitors.formula import names
from doseguard.monitors.parameters import Bindings
from doseguard.recording import ImportOptions
from doseguard_host.importers.draft import GLUCOSE
from doseguard_host.policy.checking.events import EventChecks
from doseguard_host.policy.checking.formulas import check_formula
from doseguard_host.policy.checking.report import CheckOptions, Report, Unjudged
from doseguard_host.policy.checking.samples import columns_for
from doseguard_host.policy.checking.span import within
from doseguard_host.policy.traces import Rows, Wanted, read_trace
from doseguard_host.policy.traces.rows import EVENT, TIME, joined

# A spreadsheet's count of days passed this in 2009, and any count of seconds is larger.
_LIKE_A_DATE = 40_000


def check_file(
    pack: Pack,
    path: Path,
    options: CheckOptions | None = None,
    import_options: ImportOptions | None = None,
) -> Report:
    """Check a CSV, JSON Lines or export. Raises InputError if no policy can be judged."""
    checker = _Checker(pack, options or CheckOptions())
    notes = checker.report.notes
    try:
        report = checker.run(
            read_trace(path, checker.wanted, import_options or ImportOptions(), notes)
        )
    except InputError as error:
        raise InputError(error.cause, error.source or path, error.line, error.column) from None
    if not report.rows:
        raise InputError("has no rows in that range of time", path)
    if not report.results:
        reasons = [f"'{name}': {reason}" for name, reason in report.skipped.items()]
        raise InputError(f"no policy can be checked. {'. '.join(reasons[:3])}", path)
    return report


def check_series(
    pack: Pack,
    times_s: ArrayLike,
    series: Mapping[str, ArrayLike],
    start_s: float | None = None,
    end_s: float | None = None,
    options: CheckOptions | None = None,
) -> Report:
    """Check values at times in seconds since 1970, in any order, with NaN for what is missing."""
    checker = _Checker(pack, replace(options or CheckOptions(), start=start_s, end=end_s))
    times, given = np.asarray(times_s, dtype=np.float64), list(series)
    columns = {}
    for name, (position, factor) in checker.wanted.locate(given).items():
        values = np.asarray(series[given[position]], dtype=np.float64)
        if values.shape != times.shape:
            raise InputError(f"'{given[position]}' is not as long as the times")
        if name not in (TIME, EVENT):
            columns[name] = np.where(np.abs(values) < LARGEST, values * factor, np.nan)
    lines, offsets_s = np.zeros(len(times), dtype=np.int64), np.zeros(len(times))
    rows = Rows(times, True, lines, offsets_s, columns, names=given)
    return checker.run([rows.take(np.argsort(times, kind="stable"))] if len(rows) else [])


class _Checker:
    def __init__(self, pack: Pack, options: CheckOptions) -> None:
        self._pack, self._options = pack, options
        self._bindings = Bindings(pack.parameters)
        self._events = EventChecks(pack, options)
        self._formulas = [policy for policy in pack.policies if policy.formula]
        read = (
            n for p in self._formulas for n in names(self._bindings.expand(p.formula), "signal")
        )
        columns = [column for name in read for column in columns_for(name)]
        signals = [name for name in (*columns, *self._events.measured) if name != EVENT]
        self.wanted = Wanted(dict.fromkeys(signals), events=bool(self._events.checks))
        self.report = Report()

    def run(self, blocks: Iterable[Rows]) -> Report:
        report, options, kept = self.report, self._options, []
        for block in blocks:
            rows = within(block, options.start, options.end)
            if not len(rows):
                continue
            if not report.rows:
                report.first = rows.time(0)
                self._note_units(rows)
            report.rows, report.last = report.rows + len(rows), rows.time(-1)
            if self._events.checks:
                self._events.feed(rows)
            if self._formulas:
                kept.append(replace(rows, events=None, symbols=()))
        if report.rows:
            self._conclude(kept)
        return report

    def _conclude(self, blocks: list[Rows]) -> None:
        judges = {check.policy.name: check.result for check in self._events.checks}
        if blocks:
            rows = joined(blocks)
            blocks.clear()
            for policy in self._formulas:
                judges[policy.name] = partial(
                    check_formula, policy, self._bindings, rows, self._options
                )
        for policy in self._pack.policies:
            try:
                self.report.results.append(judges[policy.name]())
            except Unjudged as reason:
                self.report.skipped[policy.name] = str(reason)
        self.report.notes += self._events.notes()

    def _note_units(self, rows: Rows) -> None:
        guessed = not rows.stamped and self._options.minutes_per_unit is None
        if guessed and any(policy.has_units for policy in self._pack.policies):
            self.report.notes.append("its times are taken as minutes; if not, pass --time-unit")
        if not rows.stamped and GLUCOSE in rows.names and rows.times[0] > _LIKE_A_DATE:
            self.report.notes.append(
                "its times are taken as plain numbers; if they stand for dates, write them as "
                "timestamps, or pass the file through `doseguard convert`"
            )
