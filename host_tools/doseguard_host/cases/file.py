"""A case as TOML."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import tomli_w

from doseguard.basics import values as valid
from doseguard.basics.textfile import read_text
from doseguard.basics.toml_tables import (
    BadKey,
    headed_table,
    read_table,
    read_toml,
    without_version,
)
from doseguard.errors import InputError, shown
from doseguard_host.cases.case import Case, CaseMeal, Requirement
from doseguard_host.cases.judging import arms_read
from doseguard_host.cases.playing import check
from doseguard_host.cases.script import ScriptedEvent
from doseguard_host.sim.control import START
from doseguard_host.sim.controllers import candidates, reference_to
from doseguard_host.sim.faults.fault import Fault
from doseguard_host.sim.faults.kinds import fault_of, kind_of
from doseguard_host.sim.options import MAX_DAYS, MAX_SEED
from doseguard_host.sim.own_scenario import MOST_G, PURPOSES
from doseguard_host.sim.people import COHORT_OF
from doseguard_host.sim.person import STEP_MIN
from doseguard_host.sim.profiles import Override
from doseguard_host.sim.scenarios import SCENARIOS
from doseguard_host.sim.sensors import SENSORS

Entry = TypeVar("Entry")

VERSION = 1
MAX_BYTES = 2**20
MAX_ENTRIES = 2000
_LISTS = ("meal", "fault", "event", "requirement")
_NOT_WITH_A_RECORDING = {"person", "scenario", "sensor", "overstated", "meal"}


def _seed(value: Any) -> int:
    if type(value) is not int or not 0 <= value <= MAX_SEED:
        raise valid.BadValue(f"must be a whole number from 0 to {MAX_SEED}, not {shown(value)}")
    return value


def _tables(value: Any) -> list[dict[str, Any]]:
    is_list = isinstance(value, list) and all(isinstance(each, dict) for each in value)
    if not is_list or len(value) > MAX_ENTRIES:
        raise valid.BadValue(f"must be up to {MAX_ENTRIES} tables, each headed in [[two brackets]]")
    return list(value)


def _formula(value: Any) -> str:
    if not isinstance(value, str):
        raise valid.BadValue(f"must be a formula in quotes, not {shown(value)}")
    return value


def _prose(value: Any) -> str:
    """It may be written over several lines."""
    return valid.text(2000)(" ".join(value.split()) if isinstance(value, str) else value)


_TOP: dict[str, valid.Check] = {
    "title": _prose,
    "person": valid.one_of(COHORT_OF),
    "recording": valid.text(4096),
    "controller": valid.text(4096),
    "hours": valid.number(0.25, 24 * MAX_DAYS),
    "arm": valid.text(200),
    "seed": _seed,
    "sensor": valid.one_of(SENSORS),
    "scenario": valid.one_of(SCENARIOS),
    "overstated": headed_table,
    "settings": headed_table,
    **dict.fromkeys(_LISTS, _tables),
}
_OVERSTATED = dict.fromkeys(PURPOSES, valid.number(0.1, 10))
_GRAMS = valid.number(0, MOST_G)
_MEAL = {"after_min": valid.number(0), "g": _GRAMS, "announced_g": _GRAMS}
_REQUIREMENT = {"id": valid.text(), "require": _formula, "text": _prose}


def load_case(path: Path, **changes: Any) -> Case:
    """`changes` take the place of the file's fields, but `settings` are added to its own."""
    try:
        case = read_toml(read_text(path, MAX_BYTES), path, partial(case_of, **changes))
    except InputError as error:
        raise error if error.source == str(path) else InputError(str(error), path) from None
    ids = [each.id for each in case.requirements]
    if not 0 < len(ids) == len(set(ids)):
        raise InputError("it needs requirements, each with its own id", path)
    return case


def case_of(document: Mapping[str, Any], **changes: Any) -> Case:
    """From the keys of a file. It may have no requirements."""
    top = _fields(without_version(document, VERSION), _TOP, "title", "controller", "hours")
    if "recording" in top:
        for key in top.keys() & _NOT_WITH_A_RECORDING:
            raise BadKey(key, "does not go with a recording")
        top["person"] = Path(top["recording"]).stem
    valid.require("person" in top, "person is missing")
    lists = {name: top.pop(name) for name in _LISTS if name in top}
    top["controller"] = candidates(top["controller"])[0]
    top["overstated"] = read_table(top.get("overstated", {}), _OVERSTATED, "overstated.")
    settings = (*_dotted(top.get("settings", {})), *changes.get("settings", ()))
    top.update(changes, settings=settings)
    case = Case(**top, requirements=())

    def each(name: str, read: Callable[[dict[str, Any], Case], Entry]) -> Iterator[Entry]:
        for index, table in enumerate(lists.get(name, ())):
            try:
                yield read(table, case)
            except InputError as error:
                raise BadKey(name, f"{index + 1}: {error}", index) from None

    case = replace(
        case,
        meals=tuple(each("meal", _meal)) if "meal" in lists else None,
        faults=tuple(each("fault", _fault)),
        events=tuple(each("event", _event)),
    )
    check(case, case.arm)
    return replace(case, requirements=tuple(each("requirement", _requirement)))


def _fields(
    table: Mapping[str, Any], checks: Mapping[str, valid.Check], *needed: str
) -> dict[str, Any]:
    fields = read_table(table, checks)
    for key in needed:
        valid.require(key in fields, f"{key} is missing")
    return fields


def _meal(table: dict[str, Any], case: Case) -> CaseMeal:
    fields = _fields(table, _MEAL, "after_min", "g")
    _within_run(fields["after_min"], case)
    return CaseMeal(**{"announced_g": fields["g"]} | fields)


def _requirement(table: dict[str, Any], case: Case) -> Requirement:
    requirement = Requirement(**_fields(table, _REQUIREMENT, "id", "require"))
    arms_read(requirement, case)
    return requirement


def _fault(table: dict[str, Any], case: Case) -> Fault:
    fault = fault_of(table)
    _within_run(fault.after_min, case)
    return fault


def _event(table: dict[str, Any], case: Case) -> ScriptedEvent:
    fields = dict(table)
    after_min = valid.checked("after_min", valid.number(0), fields.pop("after_min", None))
    scripted = ScriptedEvent(_within_run(after_min, case), fields)
    scripted.event(START)
    return scripted


def _within_run(after_min: float, case: Case) -> float:
    is_within = after_min <= (case.steps - 1) * STEP_MIN
    valid.require(is_within, f"it would never happen, as the case lasts {case.hours:g} hours")
    return after_min


def _dotted(table: Mapping[str, Any], before: str = "") -> Iterator[Override]:
    """A profile's keys are two deep. Anything deeper is a value, such as a schedule."""
    for key, value in table.items():
        if isinstance(value, dict) and "." not in before + key:
            yield from _dotted(value, f"{key}.")
        else:
            yield before + key, value


def case_fields(case: Case) -> dict[str, Any]:
    """The file's content."""
    fields = {
        "version": VERSION,
        "title": case.title,
        "person": case.person,
        "recording": case.recording,
        "controller": reference_to(case.controller),
        **{key: getattr(case, key) for key in ("hours", "arm", "seed", "sensor", "scenario")},
        "overstated": dict(case.overstated) or None,
        "settings": dict(case.settings) or None,
        "meal": None if case.meals is None else [meal._asdict() for meal in case.meals],
        "fault": [
            fault._asdict() | {"own": None} | ({} if kind_of(fault).amount else {"amount": None})
            for fault in case.faults
        ]
        or None,
        "event": [{"after_min": each.after_min, **each.fields} for each in case.events] or None,
        "requirement": [each._asdict() | {"text": each.text or None} for each in case.requirements],
    }
    fields |= dict.fromkeys(_NOT_WITH_A_RECORDING if case.recording else ())
    return dict(_tidied(fields))


def _tidied(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _tidied(each) for key, each in value.items() if each is not None}
    if isinstance(value, list):
        return list(map(_tidied, value))
    return int(value) if isinstance(value, float) and value.is_integer() else value


def case_toml(case: Case) -> str:
    fields = case_fields(case)
    # tomli_w would put a short table on one line, to which a key cannot be added as easily.
    lists = {name: fields.pop(name) for name in _LISTS if fields.get(name)}
    entries = (f"[[{name}]]\n{tomli_w.dumps(each)}" for name in lists for each in lists[name])
    return "\n".join([tomli_w.dumps(fields), *entries])
