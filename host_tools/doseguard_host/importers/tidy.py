"""The tidy CSV, `time,glucose_mgdl,basal_u_per_h,bolus_u,carbs_g`, as people really save it."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from doseguard.basics.insulins import is_long_acting
from doseguard.recording.marks import AUTOMATIC, MARKS
from doseguard.recording.series import Floats
from doseguard_host.importers.assemble import RATE_PAST_DATA_S
from doseguard_host.importers.audit import may_hold
from doseguard_host.importers.draft import BASAL_RATE, BOLUSES, GLUCOSE, MEALS, Draft, Stamps
from doseguard_host.importers.identity import refuse_a_table_of_people
from doseguard_host.importers.named import find_named, named_columns
from doseguard_host.importers.nightscout import without_error_codes
from doseguard_host.importers.numbers import (
    BASAL,
    BOLUS,
    CARBS,
    Quantity,
    parse_number,
    read_glucose,
    read_numbers,
    unit_in,
)
from doseguard_host.importers.table import (
    FOOTER,
    Columns,
    Row,
    Table,
    columns_under,
    keyword,
    words,
)
from doseguard_host.importers.times import moments, read_stamps

_TIME, _DATE = "time", "date"
_NAMES = {
    _TIME: r"(local |device )?(time|timestamp|time stamp|date ?time|zeit|uhrzeit|heure|hora)"
    r"( local| utc)?|t",
    _DATE: r"date|day|datum|fecha",
    GLUCOSE: r"((sensor|blood|cgm) )?(glucose|glukose|glucosa|glycemie|bg|sg|sgv|cgm|gl|udt cgms)"
    r"( value| level| reading)?( in)?( ?mg ?(per )?dl| ?mmol( ?(per )?l)?)?",
    BASAL_RATE: r"basal( rate)?( in)?( ?(u|iu|units) ?(per )?(h|hr|hour))?",
    BOLUSES: r"(bolus|bolus insulin|insulin)( in)?( ?(u|iu|units))?",
    MEALS: r"(carbs?|carbohydrates?|cho|kh|ch gr)( in)?( ?(g|grams))?",
    AUTOMATIC: r"bolus (is )?automat(ic|ed)|is ?smb",
    **{name: words(name) for name in MARKS if name != AUTOMATIC},
}
# A column that sounds like one of these is not quietly taken for a vital sign.
_SOUNDS_LIKE = {GLUCOSE: "gluc", BASAL_RATE: "basal", BOLUSES: "bolus", MEALS: "carb"}
# What a trial knows beside the recording. The simulator's truth must not reach a guard.
_TRIAL_COLUMNS = (
    *("controller", "scenario", "person", "seed", "arm", "step", "true_mgdl", "eaten_g"),
    *("asked_basal_u_per_h", "asked_bolus_u", "reasons", "alerts"),
)
#: An export says in words what the guard did. They are for people, and are not read back.
GUARD_COLUMNS = ("alerts", "interventions")
# A column that says what each row is, and its words for glucose that is no sensor's reading.
_KIND = re.compile(
    r"((record|event|entry|reading|measurement|glucose|insulin) )?(typ|type|kind|source)"
)
_NOT_THE_SENSOR = re.compile(
    r"manu[ae]l|finger|\b(gluco)?meter|strip|capillar|calib|^(mbg|smbg|bgm?|cal|blood|scan)$"
)
_FLAGS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_USUAL_TOP_U_PER_H = 4
GAP_S = 2 * 3600


def read_tidy(table: Table, draft: Draft) -> bool:
    header = table.find_header(_is_header)
    if header is not None:
        _read(columns_under(table, header, draft), table.separator, draft)
    return header is not None


def read_named(table: Table, draft: Draft) -> bool:
    """Any table that has the columns of `--columns`, and a time."""
    if (named := find_named(table, draft.options)) is None:
        return False
    table, header, given = named
    settled = {role_of(role) or role for role, _ in named_columns(draft.options)}
    # A column that could be taken for a named one is not used.
    names = ["" if role_of(name) in settled else name for name in table.rows[header]]
    for index, role in given.items():
        unit = unit_in(role) or unit_in(table.rows[header][index]) or ""
        names[index] = f"glucose {unit}" if role_of(role) == GLUCOSE else role_of(role) or role
    if not {_TIME, _DATE} & set(map(role_of, names)):
        return False
    _read(
        replace(columns_under(table, header, draft), names=names), table.separator, draft, settled
    )
    return True


def _read(
    columns: Columns, separator: str, draft: Draft, settled: Collection[str | None] = ()
) -> None:
    draft.format = "tidy"
    columns = _data_rows(columns, draft)
    refuse_a_table_of_people(columns, draft)
    roles = _roles(columns.names, columns.line, draft, settled)
    draft.audit.reads(columns.keys(roles.values()))
    lines = columns.lines
    stamps = _stamps(columns, roles, draft)
    values = {role: np.full(len(lines), np.nan) for role in _SOUNDS_LIKE}
    for role, quantity in ((BASAL_RATE, BASAL), (BOLUSES, BOLUS), (MEALS, CARBS)):
        if role in roles:
            values[role] = read_numbers(columns.cells[roles[role]], lines, quantity, draft)
    if (index := roles.get(GLUCOSE)) is not None:
        values[GLUCOSE] = read_glucose(columns.cells[index], lines, columns.names[index], draft)
        if words(columns.names[index]).startswith("sgv") and draft.units == "mg/dL":
            values[GLUCOSE] = without_error_codes(stamps, values[GLUCOSE], draft)
    kinds = [i for i in range(len(columns.names)) if _says_kind(columns, i)]
    for index in kinds:
        _leave_out_by_kind(columns.cells[index], stamps, values, draft)
    for role in {BASAL_RATE, BOLUSES} & set(roles):
        _check_meaning(columns.names[roles[role]], values[role], columns.line, draft)
    marks = {
        role: read_numbers(columns.cells[roles[role]], lines, Quantity(role, words=_FLAGS), draft)
        for role in MARKS
        if role in roles
    }
    draft.add_boluses(stamps, values[BOLUSES], marks.pop(AUTOMATIC, np.zeros(len(lines))) > 0)
    for role, column in (values | marks).items():
        if role != BOLUSES:
            draft.add(role, stamps, column)
    if BASAL_RATE in roles:
        timing = (roles.get(_DATE), roles.get(_TIME))
        others = zip(*(c for i, c in enumerate(columns.cells) if i not in timing), strict=True)
        _end_rates(stamps, values, ~np.array(list(map(any, others)), dtype=np.bool_), draft)
    further = sorted(set(range(len(columns.names))) - {*roles.values(), *kinds})
    for index in _signal_columns(columns, further, settled, draft):
        _add_signal(columns, index, stamps, separator, draft)


def _signal_columns(
    columns: Columns, further: Sequence[int], settled: Collection[str | None], draft: Draft
) -> Iterator[int]:
    """What may be insulin or carbs is a signal only if the user says so. The audit reports it."""
    passed_over = _TRIAL_COLUMNS if "true_mgdl" in columns.names else GUARD_COLUMNS
    for index in further:
        name = columns.names[index]
        if name in passed_over or name in settled:
            draft.audit.restate(columns.keys([index]))
        if name in settled or not (name in passed_over or may_hold(name)):
            yield index


def _says_kind(columns: Columns, index: int) -> bool:
    named = _KIND.fullmatch(words(columns.names[index][:100]))
    return bool(named) and any(cell[:1].isalpha() for cell in columns.cells[index])


def _leave_out_by_kind(
    cells: Sequence[str], stamps: Stamps, values: dict[str, Floats], draft: Draft
) -> None:
    for role, reason, is_other in (
        (GLUCOSE, "finger stick, calibration or scan", _NOT_THE_SENSOR.search),
        (BOLUSES, "long-acting dose", is_long_acting),
    ):
        others = {cell for cell in set(cells) if is_other(keyword(cell))}
        marked = np.array([cell in others for cell in cells], np.bool_) & (values[role] > 0)
        draft.skip_each(reason, stamps, marked)
        values[role][marked] = np.nan


def role_of(name: str) -> str | None:
    plain = words(name[:100])
    return next((role for role, form in _NAMES.items() if re.fullmatch(form, plain)), None)


def _is_header(row: Row) -> bool:
    roles = set(map(role_of, row))
    return bool(roles & {_TIME, _DATE}) and bool(roles & set(_SOUNDS_LIKE))


def _roles(names: Row, line: int, draft: Draft, settled: Collection[str | None]) -> dict[str, int]:
    roles: dict[str, int] = {}
    spare = _spare_glucose_columns(names)
    for index, name in enumerate(names):
        role = None if index in spare else role_of(name)
        if role in roles:
            cause = f"the columns {names[roles[role]]!r} and {name!r} both hold {role}"
            raise draft.error(f"{cause}: remove one, or choose with --columns", line)
        if role is not None:
            roles[role] = index
    for role, sound in _SOUNDS_LIKE.items():
        for name in names:
            plain = f" {words(name[:100])}"
            sounds = plain.startswith(" gluc") if role == GLUCOSE else may_hold(name)
            unclear = sounds and f" {sound}" in plain and name not in settled
            if unclear and role not in roles and role not in settled:
                cause = f"the unit of column {name!r} is unclear: name it {role} if it holds that"
                hint = f"or pass --columns '{role}={name}', or '{role}=' if it does not"
                raise draft.error(f"{cause}, {hint}", line)
    return roles


def _check_meaning(name: str, values: Floats, line: int, draft: Draft) -> None:
    """A bare name is taken at its word only while its values allow nothing else."""
    given = values[values > 0]
    if words(name) == "basal" and len(given) and np.median(given) > _USUAL_TOP_U_PER_H:
        cause = (
            f"column {name!r} looks like long-acting doses: name it {BASAL_RATE} if it is a rate"
        )
        raise draft.error(cause, line)
    if words(name).startswith("insulin") and len(given) > max(len(values) / 2, 24):
        cause = f"column {name!r} is too full for boluses: name it {BOLUSES} or {BASAL_RATE}"
        raise draft.error(cause, line)


def _spare_glucose_columns(names: Row) -> set[int]:
    """Finger sticks beside the sensor's column, or the same readings in the other unit."""
    columns = [index for index, name in enumerate(names) if role_of(name) == GLUCOSE]
    from_sensor = [index for index in columns if re.search("sensor|cgm|sg", names[index].lower())]
    wanted = from_sensor or [i for i in columns if words(names[i]).startswith("gl")] or columns
    if len(wanted) == 2 and {unit_in(names[index]) for index in wanted} == {"mg/dL", "mmol/L"}:
        wanted = [index for index in wanted if unit_in(names[index]) == "mg/dL"]
    return set(columns) - set(wanted)


def _data_rows(columns: Columns, draft: Draft) -> Columns:
    """Without a row of units, headers repeated by joining files, comments and totals."""
    timed = next(i for i, name in enumerate(columns.names) if role_of(name) in (_TIME, _DATE))
    keep = [cell[:1].isdigit() for cell in columns.cells[timed]]
    names = list(columns.names)
    for index in [index for index, kept in enumerate(keep) if not kept]:
        row = [column[index] for column in columns.cells]
        if index == 0 and not any(re.match(r"[\d.]", cell) for cell in row):
            names = [_with_unit(name, unit) for name, unit in zip(names, row, strict=True)]
        elif _is_header(row) and list(map(words, row)) != list(map(words, columns.names)):
            raise draft.error("a second header names other columns", columns.lines[index])
        elif _is_header(row) or any(FOOTER.match(cell) for cell in (row[0], row[timed])):
            draft.skip("heading, comment or total", columns.lines[index])
        else:
            keep[index] = True
    return replace(columns, names=names).where(keep)


def _with_unit(name: str, unit: str) -> str:
    named = f"{name} {unit}"
    return named if role_of(name) == GLUCOSE == role_of(named) else name


def _stamps(columns: Columns, roles: dict[str, int], draft: Draft) -> Stamps:
    used = [roles[role] for role in (_DATE, _TIME) if role in roles]
    cells = moments(*(columns.cells[i] for i in used)) if used[1:] else columns.cells[used[0]]
    stamps = read_stamps(cells, columns.lines, draft)
    if words(columns.names[used[-1]]).endswith("utc"):
        return Stamps(stamps.local_s, np.nan_to_num(stamps.offset_s), stamps.places)
    return stamps


def _end_rates(
    stamps: Stamps, values: dict[str, Floats], bare: NDArray[np.bool_], draft: Draft
) -> None:
    """Where every row gives the rate, a row without one or a long gap ends it.

    A file that gives the rate only when it changes has no such ends, unless it marks each
    with a `bare` row, which holds nothing but its time.
    """
    timed = np.flatnonzero(~np.isnan(stamps.local_s))
    order = timed[np.argsort(stamps.time_s[timed], kind="stable")]
    given = ~np.isnan(values[BASAL_RATE][order])
    on_every_row = np.sum(given[:-1] & given[1:]) >= 0.5 * max(given.sum() - 1, 2)
    before_bare = np.r_[False, given[:-1]][bare[order]]
    if not on_every_row and not (len(before_bare) and before_bare.all()):
        return
    rows = stamps.take(order)
    logs_a_dose = ((values[BOLUSES] > 0) | (values[MEALS] > 0))[order]
    draft.end_basal(rows.take(~given & ~logs_a_dose))
    before_gap = np.diff(rows.time_s, append=np.inf) > GAP_S
    draft.end_basal(rows.take(before_gap).later_by(RATE_PAST_DATA_S))


def _add_signal(columns: Columns, index: int, stamps: Stamps, separator: str, draft: Draft) -> None:
    """A further column of numbers is a signal for policies, such as `hr`."""
    cells, label = columns.cells[index], columns.names[index]
    name = words(label).replace(" ", "_")
    sample = [cell for cell in cells if cell][:200]
    numbers = [parse_number(cell, Quantity(name)) for cell in sample]
    numeric = sum(number is not None and not math.isnan(number) for number in numbers)
    usable = re.fullmatch(r"[a-z][a-z0-9_]{0,31}", name) and role_of(label) is None
    if usable and numeric > 0.5 * len(sample) and name not in ("id", "index", "row", "unnamed_0"):
        signal = Quantity(name, comma_groups_thousands=separator == ",")
        draft.add(name, stamps, read_numbers(cells, columns.lines, signal, draft))
    elif sample:
        draft.note(f"column {label[:40] or index + 1!r} is not used")
