"""All that is known of one person over a span of time, from journals and uploads together."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import sqlalchemy as sa

from doseguard.decision import Decision
from doseguard.errors import InputError
from doseguard.events import Command, Event
from doseguard.journal import segment
from doseguard.profile import Profile, profile_from_dict
from doseguard.recording import Clock, Recording, Series, estimate_profile
from doseguard.units import DAY_S, HOUR_S
from doseguard_host.importers.journal import EventLog
from doseguard_host.importers.merge import merge
from doseguard_host.server.store import devices, schema, uploads
from doseguard_host.server.store.database import Connection, Row
from doseguard_host.server.store.digest import Step, read_step
from doseguard_host.server.store.schema import journals, segments

# A rate set before the span may run into it, and the pump may report on a dose after it.
_MARGIN_S = 3 * HOUR_S
_COVERED_S = HOUR_S / 4


@dataclass(frozen=True)
class History:
    db: Connection
    person: Row
    start_s: float
    end_s: float

    def overview(self) -> tuple[Recording, list[tuple[float, str]]]:
        """Readings alone, and the time and action of each intervention. Quick even for months."""
        digests = [row.digest for row in self._segments(segments.c.digest, margin_s=0)]
        time_s, first = np.unique(
            [t for digest in digests for t in digest["reading_s"]], return_index=True
        )
        mgdl = np.array([value for digest in digests for value in digest["reading_mgdl"]])
        acted = {(t, action) for digest in digests for t, action in digest["interventions"]}
        uploaded = [Recording(each.readings) for each in self._uploads()]
        recording = self._merged([Recording(Series(time_s, mgdl[first])), *uploaded])
        return recording, sorted(each for each in acted if self.start_s <= each[0] < self.end_s)

    def steps(self) -> Iterator[Step]:
        """Every step in the span and a little around it, journal by journal.

        A journal rebuilt after damage repeats records of the one before, and those count once.
        """
        first_seen_in: dict[int, int] = {}
        for row in self._segments(segments.c.data, _MARGIN_S):
            for record in segment.unpack(row.data):
                if first_seen_in.setdefault(hash(record.body), row.journal_id) != row.journal_id:
                    continue
                if (step := read_step(record.data)) and self._is_near(step):
                    yield step

    def recording(self) -> Recording:
        """Readings, insulin, carbs and signals."""
        log = EventLog()
        for number, step in enumerate(self.steps(), 1):
            log.add(number, *step)
        return self._merged([log.recording(), *self._uploads()])

    def story(self) -> tuple[Profile, list[Step]]:
        """The journals' steps, and what uploaded files say wherever no journal has anything.

        The profile is that of the person's newest device, or else estimated from the files.
        """
        steps = [step for step in self.steps() if self.start_s <= step.time_s < self.end_s]
        uploaded = self._merged([Recording(), *self._uploads()])
        profiles = device_profiles(self.db, self.person) or [estimate_profile(uploaded)]
        profile = replace(profiles[0], timezone=ZoneInfo(self.person.timezone))
        guarded = {step.time_s // _COVERED_S for step in steps}
        steps += [
            Step(event, _as_recorded(event))
            for event in uploaded.events(profile)
            if event.t.timestamp() // _COVERED_S not in guarded
        ]
        return profile, sorted(steps, key=lambda step: step.time_s)

    def _is_near(self, step: Step) -> bool:
        happened_s = (getattr(step.event, "at", None) or step.event.t).timestamp()
        start_s, end_s = self.start_s - _MARGIN_S, self.end_s + _MARGIN_S
        return start_s <= happened_s < end_s or start_s <= step.time_s < end_s

    def _uploads(self) -> list[Recording]:
        return uploads.recordings(self.db, self.person, self.start_s, self.end_s)

    def _merged(self, recordings: list[Recording]) -> Recording:
        zone = self.person.timezone
        clock = Clock.of_zone(zone, self.start_s, self.end_s)
        parts = [replace(r.between(self.start_s, self.end_s), clock=clock) for r in recordings]
        return replace(merge(parts, zone), name=self.person.name)

    def _segments(self, column: sa.Column[Any], margin_s: float) -> Sequence[Row]:
        query = _of_person(sa.select(segments.c.journal_id, column), self.person).where(
            segments.c.start_s < self.end_s + margin_s, segments.c.end_s >= self.start_s - margin_s
        )
        return self.db.execute(query.order_by(segments.c.journal_id, segments.c.first_seq)).all()


def _as_recorded(event: Event) -> Decision:
    if isinstance(event, Command):
        return Decision("pass", bolus_u=event.bolus_u or 0.0, t=event.t, id=event.id)
    return Decision(t=event.t)


def _of_person(query: sa.Select[*tuple[Any, ...]], person: Row) -> sa.Select[*tuple[Any, ...]]:
    joined = segments.join(journals).join(schema.devices)
    return query.select_from(joined).where(schema.devices.c.person_id == person.id)


def newest_data_s(db: Connection, person: Row) -> float:
    """Data from the future counts only if there is no other. With none at all, this is now."""
    ends_s = [
        *db.scalars(_of_person(sa.select(segments.c.end_s), person)),
        *db.scalars(sa.select(schema.uploads.c.end_s).filter_by(person_id=person.id)),
    ]
    ends_s = [end_s for end_s in ends_s if end_s is not None]
    past_s = [end_s for end_s in ends_s if end_s < time.time() + DAY_S]
    return float(max(past_s or ends_s, default=time.time()))


def device_profiles(db: Connection, person: Row) -> list[Profile]:
    """The settings that the person's devices run with, newest first."""
    states = devices.states(db, schema.people.c.id == person.id)
    profiles = []
    for state in sorted(states, key=lambda state: -state.latest.get("time_s", 0)):
        try:
            profiles.append(profile_from_dict(state.latest["profile"]))
        except (InputError, KeyError):
            continue
    return profiles
