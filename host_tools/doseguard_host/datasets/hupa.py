"""HUPA-UCM: FreeStyle Libre and Fitbit on a five-minute grid, in the folder `Preprocessed`.

The source interpolates glucose and heart rate, which leaks the future, so only measured values are
kept: the quarter-hour readings, less those on a straight line across a gap.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from doseguard.basics.units import HOUR_S, STEP_S
from doseguard.recording import Recording, Series
from doseguard.recording.series import Floats
from doseguard_host.datasets.source import SourceFile, amounts, flat, logged, once_each
from doseguard_host.importers.assemble import basal_steps
from doseguard_host.importers.draft import BASAL_RATE, BOLUSES, GLUCOSE, HIGHEST, MEALS

FILE_NAME = r"HUPA0*(?P<id>\d+)P(?P<kind>)\.csv"
_COLUMNS = {
    "time": "time",
    "glucose": "glucose",
    "hr": "heart rate",
    "basal": "basal rate",
    "bolus": "bolus volume",
    "carbs": "carb input",
}
_HIGHEST = {
    "glucose": HIGHEST[GLUCOSE],
    "hr": 300,
    "basal": HIGHEST[BASAL_RATE] * STEP_S / HOUR_S,
    "bolus": HIGHEST[BOLUSES],
    "carbs": HIGHEST[MEALS],
}
_PEN_USERS = ("23", "24", "26", "28")  # of the training people; others keep the source's basal
_FINGER_STICKS_AT_BOLUSES = ("5", "7", "22")  # whose pumps' values were merged into the glucose
_SENSOR_S = 15 * 60
_GAP_READINGS = 3  # A line through fewer readings is often chance.
_SERVING_G, _MOST_SERVINGS = 10, 12
_ROUNDING = 1e-5


def read(files: Mapping[str, SourceFile], source_id: str) -> Recording:
    export = files[""].columns(_COLUMNS)
    time_s = export.stamps().local_s
    glucose, hr, basal, bolus, carbs = (
        once_each(logged(export, time_s, role, highest)) for role, highest in _HIGHEST.items()
    )
    boluses, meals = amounts(bolus), amounts(carbs)
    readings = _measured(glucose, boluses, source_id in _FINGER_STICKS_AT_BOLUSES)
    if meals and np.median(meals.values) <= _MOST_SERVINGS:
        meals = Series(meals.time_s, (meals.values * _SERVING_G).round(1))
    rates = (basal.values * HOUR_S / STEP_S).round(3)
    steps = basal_steps(basal.time_s, rates)
    if source_id in _PEN_USERS and rates.any():
        steps = flat(float(np.median(rates[rates > 0])), readings)
    hr = hr.take(~_on_a_line(hr.values, 1))
    signals = {"hr": Series(hr.time_s, hr.values.round())}
    return Recording(readings, steps, boluses, meals, signals, skipped=export.draft.skipped)


def _measured(glucose: Series, boluses: Series, merged: bool) -> Series:
    on_time = glucose.time_s % _SENSOR_S == 0
    whole = np.abs(glucose.values - glucose.values.round()) < _ROUNDING
    at_bolus = np.isin(glucose.time_s, boluses.time_s)
    # For other people, merged finger sticks show as a bend at a bolus between two readings.
    bends = ~_on_a_line(glucose.values, 1)[at_bolus & ~on_time]
    finger_stick = at_bolus & (merged or bends.sum() > len(bends) / 4)
    # The rows between readings are not asked, as a finger stick among them would break the line.
    in_gap = np.zeros_like(on_time)
    in_gap[on_time] = _on_a_line(glucose.values[on_time], _GAP_READINGS)
    return glucose.take(on_time & whole & ~finger_stick & ~in_gap)


def _on_a_line(values: Floats, least_rows: int) -> NDArray[np.bool_]:
    """The rows between two others, where at least so many lie on the line that joins those."""
    straight = np.zeros(len(values), dtype=np.bool_)
    straight[1:-1] = np.abs(np.diff(values, 2)) < _ROUNDING
    run = np.cumsum(~straight)
    return straight & (np.bincount(run, straight)[run] >= least_rows)
