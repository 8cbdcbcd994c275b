"""One person's recording as the inputs that the device would have seen, and what came next."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from doseguard import events
from doseguard.basics.progress import progress, still_working
from doseguard.basics.units import DAY_S, HORIZON_STEPS, HOUR_S, STEP_S
from doseguard.decision.flowpipe import Floats
from doseguard.errors import InputError
from doseguard.forecast.habits import Habits
from doseguard.forecast.inputs import Inputs, read_inputs
from doseguard.guard.history import History
from doseguard.profile import Profile, load_profile
from doseguard.recording import ImportOptions, Recording, estimate_profile
from doseguard.recording.loading import load_and_tell
from doseguard_models.columns import Columns
from doseguard_models.scoring import low_follows, readings_ahead

_FEWEST_MOMENTS = 20
_NO_DOSE_AHEAD = np.zeros((HORIZON_STEPS, HORIZON_STEPS))


@dataclass(frozen=True)
class Moments(Columns):
    """Arrays with a row for each moment at which a forecast can be made."""

    time_s: Floats  # of the newest trusted reading
    at_reading: NDArray[np.bool_]  # or else at a meal or bolus that followed it
    features: NDArray[np.float32]
    past_fall_mgdl: Floats
    extent: Floats
    last_hour: NDArray[np.float32]  # glucose, basal, boluses and carbs, for the baselines
    truth_mgdl: Floats
    low_follows: NDArray[np.bool_]

    @property
    def glucose_mgdl(self) -> Floats:
        return self.extent[:, 0]

    def inputs(self) -> Iterator[Inputs]:
        rows = zip(
            self.time_s.tolist(),
            self.features.astype(np.float64),
            self.past_fall_mgdl,
            self.extent.tolist(),
            strict=True,
        )
        for time_s, features, fall, extent in rows:
            yield Inputs(time_s, extent[0], features, fall, _NO_DOSE_AHEAD, tuple(extent))


@dataclass(frozen=True)
class Person:
    name: str
    times_s: Floats  # of every measured reading
    glucose_mgdl: Floats
    trusted: NDArray[np.bool_]
    moments: Moments

    @property
    def days(self) -> int:
        return len(np.unique(self.times_s // DAY_S))

    def between(self, start_s: float, end_s: float) -> Person:
        """That span, less the moments whose next hour reaches beyond it."""
        kept = (self.times_s >= start_s) & (self.times_s < end_s)
        made_s = self.moments.time_s
        return replace(
            self,
            times_s=self.times_s[kept],
            glucose_mgdl=self.glucose_mgdl[kept],
            trusted=self.trusted[kept],
            moments=self.moments[(made_s >= start_s) & (made_s + HOUR_S + STEP_S < end_s)],
        )

    def split(self, *shares: float) -> list[Person]:
        """Consecutive parts, cut where these shares of the readings have passed."""
        cuts_s = [-np.inf, *np.quantile(self.times_s, shares).tolist(), np.inf]
        return [self.between(start_s, end_s) for start_s, end_s in pairwise(cuts_s)]


def profile_beside(path: Path) -> Profile | None:
    return load_profile(toml) if (toml := path.with_suffix(".toml")).is_file() else None


def moments_of(people: Sequence[Person]) -> Moments:
    return Moments.join(person.moments for person in people)


def load_people(paths: Sequence[Path], options: ImportOptions | None = None) -> list[Person]:
    """A person for each file."""
    return [load_person([path], options) for path in progress(paths, "reading")]


def load_person(
    paths: Sequence[Path], options: ImportOptions | None = None, profile_path: Path | None = None
) -> Person:
    """Settings come from the profile given, or NAME.toml beside NAME.csv, or else an estimate."""
    given = load_profile(profile_path) if profile_path else profile_beside(paths[0])
    recording = load_and_tell(paths, (options or ImportOptions()).for_profile(given))
    profile = given or estimate_profile(recording)
    person = read_person(paths[0].stem, recording, profile)
    if person is None:
        raise InputError("has too few readings in a row to check a forecast against", paths[0])
    return person


def read_person(name: str, recording: Recording, profile: Profile) -> Person | None:
    history, habits = History(profile), Habits()
    readings: list[tuple[float, float, bool]] = []
    rows: list[tuple[bool, Inputs, Floats]] = []
    newest_s, dosed = -np.inf, False
    for event, following in pairwise(chain(recording.events(profile), [None])):
        assert event is not None
        still_working()
        history.observe(event)
        dosed |= isinstance(event, events.Carbs | events.Command)
        if isinstance(event, events.Glucose) and event.mgdl is not None:
            reading = history.ledger.glucose.readings.newest_trusted
            is_new = reading is not None and reading.time_s > newest_s
            readings.append((history.clock.now.now_s, event.mgdl, is_new))
            if reading is not None and is_new:
                newest_s = reading.time_s
                habits.observe(newest_s, reading.mgdl)
                rows.extend(_row(history, habits, at_reading=True))
        elif dosed and (following is None or following.t != event.t):
            # A bolus is judged before the next reading, with its meal in the newest step.
            dosed = False
            if history.clock.now.now_s - newest_s < STEP_S:
                rows.extend(_row(history, habits, at_reading=False))
    if len(rows) < _FEWEST_MOMENTS:
        return None
    times_s, glucose_mgdl, trusted = np.array(readings).T
    moments = _moments(rows, times_s, glucose_mgdl)
    return Person(name, times_s, glucose_mgdl, trusted.astype(bool), moments)


def _row(history: History, habits: Habits, at_reading: bool) -> list[tuple[bool, Inputs, Floats]]:
    view = history.view()
    inputs = read_inputs(view, habits) if view else None
    if view is None or inputs is None:
        return []
    series = (view.glucose_mgdl, view.net_basal_u, view.bolus_u, view.carbs_g)
    last_hour = np.array([values[-HORIZON_STEPS:] for values in series])
    return [(at_reading, replace(inputs, fall_per_u=_NO_DOSE_AHEAD), last_hour)]


def _moments(
    rows: list[tuple[bool, Inputs, Floats]], times_s: Floats, glucose_mgdl: Floats
) -> Moments:
    at_reading, inputs, last_hour = zip(*rows, strict=True)
    made_s = np.array([each.time_s for each in inputs])
    return Moments(
        time_s=made_s,
        at_reading=np.array(at_reading),
        features=np.array([each.features for each in inputs], np.float32),
        past_fall_mgdl=np.array([each.past_fall_mgdl for each in inputs]),
        extent=np.array([each.extent for each in inputs]),
        last_hour=np.array(last_hour, np.float32),
        truth_mgdl=readings_ahead(made_s, times_s, glucose_mgdl),
        low_follows=low_follows(made_s + 1, times_s, glucose_mgdl),
    )
