"""A maker's table, with its columns found by role."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from doseguard.basics.insulins import is_long_acting, is_rapid
from doseguard.recording.series import Floats
from doseguard_host.importers.draft import Draft, Stamps
from doseguard_host.importers.numbers import BOLUS, Quantity, read_glucose, read_numbers
from doseguard_host.importers.table import (
    Columns,
    Table,
    columns_under,
    data_rows,
    keyword,
    listed,
)
from doseguard_host.importers.times import line_array, moments, read_stamps

# For each role, how its English name begins, after its position if translations keep one.
Layout = Mapping[str, tuple[int, str] | str]


class Export:
    """Columns go by their English names or, if the `key` column has none, by position."""

    def __init__(self, columns: Columns, layout: Layout, draft: Draft, key: str = "glucose"):
        self.columns, self.draft, self.lines = columns, draft, columns.lines
        plain = list(map(keyword, columns.names))
        named = {
            role: index
            for role, known in layout.items()
            for index, name in reversed(list(enumerate(plain)))
            if re.match(known if isinstance(known, str) else known[1], name)
        }
        fixed = {r: k[0] for r, k in layout.items() if isinstance(k, tuple) and k[0] < len(plain)}
        self.by_position = key not in named and bool(fixed)
        self.place = fixed if self.by_position else named
        draft.audit.reads(columns.keys(self.place.values()))

    @staticmethod
    def under(
        table: Table, header: int, layout: Layout, draft: Draft, key: str = "glucose"
    ) -> Export:
        """The rows of data under a header."""
        return Export(data_rows(columns_under(table, header, draft)), layout, draft, key)

    def restate(self, names: str) -> None:
        """The columns whose names begin like this only repeat or break down what others say."""
        found = [i for i, name in enumerate(self.columns.names) if re.match(names, keyword(name))]
        self.draft.audit.restate(self.columns.keys(found))

    def require(self, *roles: str) -> None:
        if missing := [role for role in roles if role not in self.place]:
            cause = f"this {self.draft.format} export has no {missing[0]} column"
            raise self.draft.error(
                f"{cause}; it has {listed(self.columns.names)}", self.columns.line
            )

    def name(self, role: str) -> str:
        return self.columns.names[self.place[role]] if role in self.place else ""

    def cells(self, role: str) -> Sequence[str]:
        """A column that the file lacks is empty."""
        known = role in self.place
        return self.columns.cells[self.place[role]] if known else [""] * len(self.lines)

    def filled(self, role: str) -> NDArray[np.bool_]:
        return np.fromiter(map(bool, self.cells(role)), np.bool_)

    def keywords(self, role: str) -> NDArray[np.object_]:
        return np.array(list(map(keyword, self.cells(role))), dtype=np.object_)

    def says(self, role: str, pattern: str) -> NDArray[np.bool_]:
        cells = self.cells(role)
        found = {cell for cell in set(cells) if re.search(pattern, keyword(cell))}
        return np.fromiter(map(found.__contains__, cells), np.bool_)

    def numbers(self, role: str, quantity: Quantity) -> Floats:
        return read_numbers(self.cells(role), self.lines, quantity, self.draft)

    def bolus_parts(self, total: str, immediate: str, extended: str) -> tuple[Floats, Floats]:
        """What went in at once, and slowly. The total has the say, as a bolus may be cut short."""
        total_u, immediate_u, slow_u = (
            self.numbers(r, BOLUS) for r in (total, immediate, extended)
        )
        given_u = np.where(np.isnan(immediate_u), total_u - np.nan_to_num(slow_u), immediate_u)
        at_once_u = np.where(slow_u > 0, np.fmin(given_u, total_u).clip(0), total_u)
        at_once_u = np.where(np.isnan(total_u), immediate_u, at_once_u).round(4)
        return at_once_u, np.where(np.isnan(total_u), slow_u, (total_u - at_once_u).round(4))

    def glucose(self) -> Floats:
        return read_glucose(self.cells("glucose"), self.lines, self.name("glucose"), self.draft)

    def stamps(self) -> Stamps:
        cells = self.cells("time")
        dated = moments(self.cells("date"), cells) if "date" in self.place else cells
        return read_stamps(dated, self.lines, self.draft)

    def skip_empty(self, role: str, reason: str) -> None:
        self.draft.skip(reason, line_array(self.lines)[~self.filled(role)])

    def skip_all(self, reason: str) -> None:
        self.draft.audit.reads(self.columns.keys(range(len(self.columns.names))))
        self.draft.skip(reason, self.lines)


def why_not_a_bolus(insulin: str) -> str | None:
    """By an injected insulin's kind or brand, in any language."""
    kind = keyword(insulin)
    if is_rapid(kind):
        return None
    return "long-acting dose" if is_long_acting(kind) else "insulin of an unknown kind"
