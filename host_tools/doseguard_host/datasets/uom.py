"""T1D-UOM: each person's own sensor in mmol/L, with files of boluses, basal and meals.

Scans and second copies lie between a sensor's regular readings, and are left out. So are meals
with no time of day, and long-acting doses that were logged as boluses.
"""

from collections.abc import Mapping

import numpy as np

from doseguard.basics.units import DAY_S, MGDL_PER_MMOL, MINUTE_S
from doseguard.errors import InputError
from doseguard.recording import Recording, Series
from doseguard.recording.series import Floats
from doseguard_host.datasets.catalogue import TRAINING_PEOPLE
from doseguard_host.datasets.source import SourceFile, amounts, apart, flat, logged, once_each
from doseguard_host.importers.assemble import basal_steps
from doseguard_host.importers.draft import BOLUSES, GLUCOSE, HIGHEST, MEALS
from doseguard_host.importers.export import Export

FILE_NAME = r"UoM(?P<kind>Glucose|Bolus|Basal|Nutrition)(?P<id>\d+)\.csv"
_COLUMNS = {
    "glucose": {"time": "bg ts", "glucose": "value"},
    "bolus": {"time": "bolus ts", "bolus": "bolus dose"},
    "basal": {"time": "basal ts", "basal": "basal dose", "kind": "insulin kind"},
    "nutrition": {"time": "meal ts", "nutrition": "carbs"},
}
_HIGHEST = {
    "glucose": HIGHEST[GLUCOSE] // MGDL_PER_MMOL,
    "bolus": HIGHEST[BOLUSES],
    "basal": 300,  # A pen user's is a day's dose, and no rate.
    "nutrition": HIGHEST[MEALS],
}
_LONG_ACTING_FROM_U = 30
# Squared, as a sensor's clock slips by one minute at a time.
_COST_PER_SQUARED_MINUTE_OFF, _COST_OF_A_GAP = 0.22, 0.7


def read(files: Mapping[str, SourceFile], source_id: str) -> Recording:
    # Some people lack a file, but a training person with one missing would teach a wrong model.
    trains = any((s.dataset, s.source_id) == ("uom", source_id) for s in TRAINING_PEOPLE.values())
    for kind in ("glucose", "basal", "bolus", "nutrition") if trains else ("glucose",):
        if kind not in files:
            cause = f"has no UoM{kind.title()}{source_id}.csv with it"
            raise InputError(cause, next(iter(files.values())).name)
    exports = {kind: file.columns(_COLUMNS[kind], "dmy") for kind, file in files.items()}
    found = {kind: Series() for kind in _COLUMNS}
    for kind, export in exports.items():
        found[kind] = logged(export, _times_s(export), kind, _HIGHEST[kind])
    mmol = _regular(apart(once_each(found["glucose"]), 1))
    readings = Series(mmol.time_s, (mmol.values * MGDL_PER_MMOL).round())
    rates, boluses = once_each(found["basal"]), found["bolus"]
    basal = basal_steps(rates.time_s, rates.values)
    if basal and np.mean(exports["basal"].keywords("kind") == "l") > 0.5:
        daily = amounts(Series(found["basal"].time_s // DAY_S, found["basal"].values))
        basal = flat(float(np.median(daily.values)) / 24, readings)
        boluses = boluses.take(boluses.values < _LONG_ACTING_FROM_U)
    skipped = tuple(each for export in exports.values() for each in export.draft.skipped)
    return Recording(
        readings, basal, amounts(boluses), amounts(found["nutrition"]), skipped=skipped
    )


def _times_s(export: Export) -> Floats:
    stamps = export.stamps()
    dated_only = np.array([":" not in cell for cell in export.cells("time")], dtype=np.bool_)
    dated_only &= stamps.local_s % DAY_S == 0  # A spreadsheet's day number has no colon either.
    export.draft.skip_each("entry with no time of day", stamps, dated_only)
    return np.where(dated_only, np.nan, stamps.local_s)


def _regular(readings: Series) -> Series:
    """The longest and steadiest chain of readings that are a sensor's interval apart."""
    minutes = (readings.time_s / MINUTE_S).round()
    interval = 5 if np.isin(minutes + 5, minutes).mean() > 0.5 else 15
    ends = np.searchsorted(minutes, minutes - interval + 1, "right").tolist()
    times: list[float] = minutes.tolist()
    worth: list[float] = []  # of the best chain that ends with each reading
    before: list[int] = []
    leader = [-1]  # for each count of readings, the one that ends the best chain among them
    for index, (time, end) in enumerate(zip(times, ends, strict=True)):
        choices = [(worth[leader[end]] - _COST_OF_A_GAP if end else 0.0, leader[end])]
        choices += [
            (worth[k] - _COST_PER_SQUARED_MINUTE_OFF * (time - times[k] - interval) ** 2, k)
            for k in range(max(end - 4, 0), end)
        ]
        best, previous = max(choices, key=lambda choice: (round(choice[0], 6), choice[1]))
        worth.append(best + 1)
        before.append(previous)
        leader.append(index if index == 0 or worth[index] >= worth[leader[-1]] else leader[-1])
    in_chain, index = np.zeros(len(times), np.bool_), leader[-1]
    while index >= 0:
        in_chain[index], index = True, before[index]
    return readings.take(in_chain)
