"""A recording as a tidy CSV."""

import math
import re
from collections import defaultdict
from collections.abc import Container
from dataclasses import replace

import numpy as np

from doseguard.basics.units import HOUR_S
from doseguard.recording import Recording, Series
from doseguard.recording.marks import AUTOMATIC, MARKS
from doseguard_host.account import Account
from doseguard_host.account.log import log_of
from doseguard_host.importers.audit import may_hold
from doseguard_host.importers.draft import BASAL_RATE, BOLUSES, GLUCOSE, MEALS
from doseguard_host.importers.tidy import GUARD_COLUMNS, role_of


def tidy_csv(recording: Recording, *, offsets: bool = False, account: Account | None = None) -> str:
    """Reading the text back gives the same readings, basal, boluses, carbs, marks and signals.

    With `offsets`, each time has its offset from UTC if that is known, even where it never changes.
    An `account` adds its alerts and interventions, each in a row at its start.
    """
    automatic = recording.is_automatic()
    columns = {
        GLUCOSE: _by_second(recording.readings, add_up=False),
        BOLUSES: _by_second(recording.boluses.take(~automatic), add_up=True),
        MEALS: _by_second(recording.carbs, add_up=True),
    }
    for second, units in _by_second(recording.boluses.take(automatic), add_up=True).items():
        flags = columns.setdefault(AUTOMATIC, {})
        flags[second] = [math.nan] * len(columns[BOLUSES][second]) + [1.0]
        columns[BOLUSES][second] += units
    for name in MARKS:
        if name != AUTOMATIC and recording.mark(name):
            columns[name] = _by_second(recording.mark(name), add_up=False)
    for name, series in sorted(recording.signals.items()):
        columns[_column_name(name, [*columns, *GUARD_COLUMNS])] = _by_second(series, add_up=False)
    basal = Series(np.floor(recording.basal.time_s), recording.basal.values)
    remarks = _remarks(account) if account else {}
    filled = (second for column in (columns | remarks).values() for second in column)
    seconds = sorted({*_basal_rows_s(basal), *filled})
    clock = recording.clock
    with_offset = clock.writes_offset or (clock.zoned and (offsets or len(clock.change_s) > 0))
    lines = [",".join(["time", GLUCOSE, BASAL_RATE, *list(columns)[1:], *remarks])]
    running = False
    stamps = clock.texts(seconds, with_offset)
    for second, stamp, rate in zip(seconds, stamps, basal.held_at(seconds).tolist(), strict=True):
        values = [column.get(second, ()) for column in columns.values()]
        if math.isnan(rate) and running:  # A bare row marks the end of a rate.
            lines.append(stamp + "," * (len(columns) + len(remarks) + 1))
        running = not math.isnan(rate)
        said = ["; ".join(column.get(second, ())) for column in remarks.values()]
        for row in range(max(running or any(said), *map(len, values))):
            cells = [_cell(listed[row]) if row < len(listed) else "" for listed in values]
            cells += [""] * len(said) if row else said
            lines.append(",".join([stamp, cells[0], _cell(rate), *cells[1:]]))
    return "\n".join(lines) + "\n"


def _remarks(account: Account) -> dict[str, dict[float, list[str]]]:
    """By column and second, as in "would reduce bolus from 5 to 3" or "hypo for 25 min"."""
    columns: dict[str, dict[float, list[str]]] = {name: {} for name in GUARD_COLUMNS}
    for entry in log_of(replace(account, adverse_events=[])):
        words = ["would"] * (entry.kind == "would_intervene") + re.findall(r"\w+", entry.what)
        for word, amount in (("from", entry.asked), ("to", entry.allowed)):
            words += [] if amount is None else [word, _cell(amount)]
        words += [f"for {entry.minutes:.0f} min"] * (entry.minutes > 0)
        column = columns["alerts" if entry.kind == "alert" else "interventions"]
        column.setdefault(entry.start_s, []).append(" ".join(words))
    return columns if any(columns.values()) else {}


def _column_name(signal: str, taken: Container[str]) -> str:
    """A name that no spreadsheet runs as a formula, and no reader takes for insulin or glucose."""
    name = re.sub(r"\W", "_", signal)
    while name in taken or role_of(name) or may_hold(name) or not name[:1].isalpha():
        name = f"signal_{name}"
    return name


def _by_second(series: Series, add_up: bool) -> dict[float, list[float]]:
    """Doses of one second are added up, as two equal rows would be read as one."""
    found: dict[float, list[float]] = defaultdict(list)
    for time_s, value in series.pairs():
        found[float(math.floor(time_s))].append(value)
    if add_up:
        found.update({second: [sum(values)] for second, values in found.items()})
    return found


def _basal_rows_s(basal: Series) -> list[float]:
    """Each change, and each hour of a long rate, because a long gap in the rows ends a rate."""
    rows_s = basal.time_s.tolist()
    for (start_s, rate), end_s in zip(basal.pairs(), basal.time_s[1:].tolist(), strict=False):
        if not math.isnan(rate) and end_s - start_s > HOUR_S:
            rows_s += np.arange(start_s, end_s, HOUR_S).tolist()
    return list(rows_s)


def _cell(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.5f}".rstrip("0").rstrip(".")
