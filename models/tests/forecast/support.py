from datetime import datetime, timedelta
from functools import cache

import numpy as np

from doseguard.recording import Recording, Series, estimate_profile
from doseguard_models.samples import read_person

START = datetime(2026, 3, 1)
START_S = 1_772_323_200


def toy_days(days, seed, every=1):
    """Meals with boluses that do not hold glucose down, as confounded as real recordings are."""
    random = np.random.default_rng(seed)
    steps = np.arange(288 * days)
    carbs = np.where(np.isin(steps % 288, (90, 150, 225)), random.integers(20, 80, len(steps)), 0)
    ages = np.arange(60)
    rise = np.convolve(carbs, 2 * ages / 10 * np.exp(1 - ages / 10))[: len(steps)]
    slow = np.convolve(random.normal(0, 3, len(steps)), np.hanning(40), "same")
    glucose = np.clip(88 + rise + 1.5 * slow + random.normal(0, 1.5, len(steps)), 40, 400).round()
    return steps * 300.0, np.where(steps % every, np.nan, glucose), carbs / 10, carbs


def toy_recording(days, seed, every=1):
    offsets_s, glucose, boluses, carbs = toy_days(days, seed, every)
    times_s = START_S + offsets_s
    return Recording(
        readings=Series.of(times_s[glucose > 0], glucose[glucose > 0]),
        basal=Series.of(times_s[:1], [0.9]),
        boluses=Series.of(times_s[boluses > 0], boluses[boluses > 0]),
        carbs=Series.of(times_s[carbs > 0], carbs[carbs > 0]),
    )


@cache
def toy_person(days, seed, every=1):
    recording = toy_recording(days, seed, every)
    return read_person(f"toy-{seed}", recording, estimate_profile(recording))


def write_toy(path, days, seed, every=1):
    lines = ["time,glucose_mgdl,basal_u_per_h,bolus_u,carbs_g"]
    for offset_s, *values in zip(*toy_days(days, seed, every), strict=True):
        glucose, bolus, carbs = (f"{value:g}" if value > 0 else "" for value in values)
        time = (START + timedelta(seconds=offset_s)).isoformat()
        lines.append(f"{time},{glucose},0.9,{bolus},{carbs}")
    path.write_text("\n".join(lines) + "\n")
    return str(path)
