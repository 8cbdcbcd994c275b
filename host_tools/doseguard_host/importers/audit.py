"""What a file holds, set against what its importer has done with it.

The audit is shown each row and column before any importer sees it. An importer can only claim a
row, by reading it or by saying why not. Whatever is unclaimed at the end is reported as left out.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from doseguard.basics.insulins import BRANDS
from doseguard.errors import shown

Places = NDArray[np.int64]
INSULIN, CARBS, OTHER, LEFT_OUT = "insulin", "carbs", "other", "left out"

_AMOUNTS = {
    INSULIN: re.compile(
        rf"insul|inzul|bolus|basal|\bdos(e|es|is|age)\b|inject|deliver|\b({BRANDS})"
        r"|(rapid|fast|short|long) acting|\w (u|iu|ie|ui|units)( (per )?hr?)?$|^i[eu]$"
    ),
    CARBS: re.compile(
        r"\bcarb(?!on)|carbs|kohlenh|glucid|koolhydr|\b(cho|kh|meals?|food|nutrition|snack|diet(ary)?)\b"
    ),
}
# Settings, estimates and descriptions, which speak of insulin or carbs and are neither.
_NO_AMOUNT = re.compile(
    r"\b(ratios?|sensitivit\w+|factor|on board|[ic]ob|active|unabsorbed|estimate|recommended"
    r"|type|source|duration|time|date|number|id|status|percent(age)?|reason|name|descriptions?"
    r"|assumed|automatic|signal|temperature|absorption|schedules?|method|options)\b"
    r"|verhältnis|faktor|dauer|typ\b|beschreibung"
)
_ABOVE_ZERO = re.compile("[1-9]")


@lru_cache(maxsize=4096)
def may_hold(name: str) -> str | None:
    """INSULIN or CARBS, if a column or field of this name could hold an amount of that."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:100]).lower()
    plain = " ".join(re.findall(r"[^\W_]+", spaced))
    if _NO_AMOUNT.search(plain):
        return None
    return next((kind for kind, form in _AMOUNTS.items() if form.search(plain)), None)


@dataclass
class _Amounts:
    """Where one column or field has anything above zero."""

    name: str
    places: Places
    in_records: bool
    known: bool = False


class Audit:
    def __init__(self) -> None:
        self._rows: list[Places] = []
        self._titles: list[int] = []
        self._headers: list[int] = []
        self._amounts: dict[tuple[int, int] | str, _Amounts] = {}
        self._claims: dict[str, list[ArrayLike]] = defaultdict(list)

    def see_rows(self, lines: Sequence[int], titles: Iterable[int] = ()) -> None:
        """`titles` are the lines that are no data if they stand above the first header."""
        self._rows.append(np.array(lines, dtype=np.int64))
        self._titles += titles

    def see_columns(
        self, header: int, names: Sequence[str], cells: Sequence[Sequence[str]], lines: ArrayLike
    ) -> None:
        self._headers.append(header)
        for index, (name, column) in enumerate(zip(names, cells, strict=True)):
            if may_hold(name) and any(column):
                above = {cell for cell in set(column) if _ABOVE_ZERO.search(cell)}
                places = np.asarray(lines)[[cell in above for cell in column]]
                self._amounts[header, index] = _Amounts(name, places, in_records=False)

    def see_records(self, records: Iterable[tuple[int, Mapping[str, Any]]]) -> None:
        numbers, found = [], defaultdict(list)
        for number, fields in records:
            numbers.append(number)
            for name in filter(may_hold, fields):
                if _has_amount(fields[name]):
                    found[name].append(number)
        self.see_rows(numbers)
        for name, places in found.items():
            self._amounts[name] = _Amounts(name, np.array(places), in_records=True)

    def reads(self, keys: Iterable[tuple[int, int] | str]) -> None:
        """The importer knows these fields, or these columns, by header line and position.

        Each of their amounts must still be claimed as insulin or carbs.
        """
        for key in self._amounts.keys() & keys:
            self._amounts[key].known = True

    def restate(self, keys: Iterable[tuple[int, int] | str]) -> None:
        """These only repeat, or break down, amounts that are read from elsewhere."""
        for key in keys:
            self._amounts.pop(key, None)

    def claim(self, kind: str, places: ArrayLike) -> None:
        self._claims[kind].append(places)

    def unclaimed(self) -> Iterator[tuple[str, Places]]:
        """Each reason, with the places that it holds for."""
        named = [np.empty(0, dtype=np.int64)]
        for each in self._amounts.values():
            kind = may_hold(each.name) or OTHER
            places = each.places
            if each.known:
                places = places[~np.isin(places, self._claimed(kind, LEFT_OUT))]
            elif each.in_records:  # A record is one thing, and is left out as a whole.
                places = places[~np.isin(places, self._claimed(LEFT_OUT))]
            named.append(places)
            yield f"value of {shown(each.name, 60)}, which may be {kind}", places
        titles = [line for line in self._titles if line < min(self._headers, default=0)]
        claimed = self._claimed(INSULIN, CARBS, OTHER, LEFT_OUT)
        explained = np.concatenate([claimed, *named, titles, self._headers])
        rows = np.concatenate([named[0], *self._rows])
        yield "entry with nothing that doseguard reads", np.unique(rows[~np.isin(rows, explained)])

    def _claimed(self, *kinds: str) -> Places:
        claims = [np.ravel(places) for kind in kinds for places in self._claims[kind]]
        return np.concatenate([[0], *claims]).astype(np.int64)


def _has_amount(value: Any, depth: int = 3) -> bool:
    if isinstance(value, dict | list):
        parts = value.values() if isinstance(value, dict) else value
        return depth > 0 and any(_has_amount(part, depth - 1) for part in parts)
    if isinstance(value, str):  # a number as text, or JSON as text, but no id or time
        return re.match(r"[\d.,]*[1-9][\d.,]*\s*\D*$|[\[{].*[1-9]", value[:1000]) is not None
    return type(value) in (int, float) and value != 0
