"""Whether two files plainly belong to different people, and so must not be merged."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np

from doseguard.errors import InputError, shown
from doseguard.recording import Recording, Series
from doseguard.recording.series import Floats
from doseguard_host.importers.draft import Draft
from doseguard_host.importers.table import HEADER_SEARCH_ROWS, Columns, Table, words
from doseguard_host.metrics import READING_GAP_S, read_at, usual_interval_s

_WHOSE = re.compile(r"(person|subject|patient|participant|pt|user) ?(id)?|id|usubjid|subjid")
_WAY_OUT = "If it is all one person's, pass --same-person"
_SETTINGS = ("basal_u_per_h", "isf_mgdl_per_u", "carb_ratio_g_per_u")
_OTHER_SETTING = 1.5  # times as large
_LEAST_PAIRS = 12
# Two sensors on one body mostly agree this well, or else they at least rise and fall together.
_SENSOR_ERROR_SHARE, _SENSOR_ERROR_MGDL, _TOGETHER = 0.15, 15.0, 0.8
_ROUNDING_MGDL = 2.0


class Source(NamedTuple):
    path: str
    recording: Recording
    #: The words of the person's name, if the file has it. They are neither kept nor shown.
    name: frozenset[str] = frozenset()


def name_in(table: Table) -> frozenset[str]:
    """As Clarity, CareLink, Glooko, Tandem and a clinic's LibreView write it above the data."""
    rows = [[cell.strip() for cell in row] for row in table.rows[:HEADER_SEARCH_ROWS]]
    return frozenset(words(" ".join(_names(rows))[:400]).split())


def _names(rows: Sequence[list[str]]) -> Iterator[str]:
    for row, below in pairwise(rows):
        labels = [words(cell[:40]) for cell in row[:3]]
        if labels[:2] == ["last name", "first name"]:
            yield from below[:2]
        elif labels[0] == "patient report" and "record type" not in map(words, below):
            yield below[0]
        elif labels[2:] in (["firstname"], ["lastname"]):
            yield from row[3:5]
        elif labels[0] == "patient name" and len(list(filter(None, row))) == 2:
            yield row[1]
        elif row[0].startswith("Name:"):
            yield row[0].removeprefix("Name:")


def refuse_a_table_of_people(columns: Columns, draft: Draft) -> None:
    """One table with a column that says whose each row is, as statistics programs take it."""
    for name, cells in zip(columns.names, columns.cells, strict=True):
        if _WHOSE.fullmatch(words(name[:40])) and not draft.options.same_person:
            count = len(set(cells) - {""})
            if 1 < count <= sum(map(bool, cells)) / _LEAST_PAIRS:  # and not a number for each row
                cause = f"column {shown(name)} names {count} people: save a file for each"
                raise draft.error(f"{cause}. {_WAY_OUT}", columns.line)


def refuse_different_people(sources: Sequence[Source]) -> None:
    for first, second in combinations(sources, 2):
        if sign := sign_of_two_people(first, second):
            raise InputError(
                f"seems to be of another person than {first.path}: {sign}. {_WAY_OUT}",
                second.path,
            )


def sign_of_two_people(first: Source, second: Source) -> str | None:
    """Both recordings must be on one clock."""
    if not (first.name <= second.name or second.name <= first.name):
        return "the two name different people"
    ours, theirs = first.recording, second.recording
    time_s, our_mgdl, their_mgdl = _at_the_same_times(ours.readings, theirs.readings)
    if len(time_s) < _LEAST_PAIRS:
        differ = sum(_differs(ours.therapy, theirs.therapy, key) for key in _SETTINGS) >= 2
        # A file with no readings may be one person's other profile.
        is_plain = differ and ours.readings and theirs.readings
        return "their therapy settings are far apart" if is_plain else None
    apart_mgdl = np.abs(our_mgdl - their_mgdl)
    usual_mgdl = float(np.median(apart_mgdl))
    error_mgdl = np.maximum(_SENSOR_ERROR_SHARE * (our_mgdl + their_mgdl) / 2, _SENSOR_ERROR_MGDL)
    if np.mean(apart_mgdl > error_mgdl) > 0.5 and not _move_together(our_mgdl, their_mgdl):
        return (
            f"their readings of the same times are typically {usual_mgdl:.0f} mg/dL apart, "
            "unless one's time zone is wrong"
        )
    pumped = ~np.isnan(ours.basal.held_at(time_s) + theirs.basal.held_at(time_s))
    if pumped.mean() > 0.5 and usual_mgdl > _ROUNDING_MGDL:
        return "each has its own sensor and its own pump over the same hours"
    return None


def _at_the_same_times(first: Series, second: Series) -> tuple[Floats, Floats, Floats]:
    """The sparser readings, and what the others were then."""
    if second:
        first = first.between(*second.time_s[[0, -1]] + [-READING_GAP_S, READING_GAP_S])
    if not (first and second):
        return np.empty(0), np.empty(0), np.empty(0)
    sparse, dense = sorted((first, second), key=lambda each: -usual_interval_s(each.time_s))
    then = read_at(dense, sparse.time_s)
    known = ~np.isnan(then)
    return sparse.time_s[known], sparse.values[known], then[known]


def _move_together(first: Floats, second: Floats) -> bool:
    shared = float(np.mean((first - first.mean()) * (second - second.mean())))
    return shared > _TOGETHER * float(first.std() * second.std()) > 0


def _differs(first: Mapping[str, Any], second: Mapping[str, Any], key: str) -> bool:
    if key not in first or key not in second:
        return False
    smaller, larger = sorted(
        float(np.mean(list(each.values()) if isinstance(each, dict) else each))
        for each in (first[key], second[key])
    )
    return larger > _OTHER_SETTING * smaller
