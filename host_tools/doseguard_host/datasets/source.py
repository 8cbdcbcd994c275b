"""One file of a data set, and what the readers do alike with its columns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from doseguard.basics.textfile import decode_text
from doseguard.basics.units import DAY_S
from doseguard.recording import ImportOptions, Series
from doseguard.recording.series import Floats
from doseguard_host.importers.draft import Draft
from doseguard_host.importers.export import Export
from doseguard_host.importers.numbers import Quantity
from doseguard_host.importers.table import keyword, split_table
from doseguard_host.importers.times import line_array


@dataclass(frozen=True)
class SourceFile:
    name: str
    data: bytes
    date_order: str | None = None
    """The user's word, for a file that a spreadsheet has saved again."""

    def columns(self, names: Mapping[str, str], date_order: str | None = None) -> Export:
        """`names` gives each role, `time` among them, and how its column's name begins."""
        draft = Draft(self.name, ImportOptions(date_order=self.date_order or date_order))
        draft.format = "data set"
        table = split_table(decode_text(self.data, self.name), self.name)
        if not table.rows:
            raise draft.error("is empty")
        is_time = re.compile(names["time"]).fullmatch
        header = table.find_header(lambda row: any(is_time(keyword(cell)) for cell in row))
        header = table.likely_header() if header is None else header
        export = Export.under(table, header, names, draft)
        export.require(*names)
        return export


def logged(export: Export, time_s: Floats, role: str, highest: float) -> Series:
    """A column's cells that have a time and a possible value. `highest` is in the file's unit."""
    values, draft = export.numbers(role, Quantity(role)), export.draft
    known = draft.possible(role, highest, line_array(export.lines), values) & ~np.isnan(time_s)
    draft.refuse_if_mostly_unreadable(len(values))
    return Series.of(time_s[known], values[known])


def once_each(series: Series) -> Series:
    """Rows with the same time and value count once."""
    _, first = np.unique(np.c_[series.time_s, series.values], axis=0, return_index=True)
    return series.take(np.isin(np.arange(len(series)), first))


def amounts(series: Series) -> Series:
    """Doses or meals: those of one moment are added up, and none is zero."""
    given = series.take(series.values > 0)
    time_s, moment = np.unique(given.time_s, return_inverse=True)
    return Series(time_s, np.bincount(moment, given.values, len(time_s)).astype(float).round(3))


def apart(series: Series, least_s: float) -> Series:
    """Without any readings that are closer than this to another, as one of them must be false."""
    close = np.diff(series.time_s, prepend=-np.inf, append=np.inf) < least_s
    return series.take(~close[:-1] & ~close[1:])


def flat(rate_u_per_h: float, readings: Series) -> Series:
    """A pen user's basal: an estimate from their usual dose, and no record."""
    start_s = readings.time_s[:1] // DAY_S * DAY_S
    return Series(start_s, np.full(len(start_s), round(rate_u_per_h, 3)))
