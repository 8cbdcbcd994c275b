"""All that is known of one person over a span of time, from journals and uploads together."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby
from operator import attrgetter
from typing import Any
from zoneinfo import ZoneInfo

import sqlalchemy as sa

from doseguard.basics.units import DAY_S
from doseguard.errors import InputError
from doseguard.journal import Record, segment
from doseguard.journal.chain import starts_replay
from doseguard.profile import Profile, profile_from_dict
from doseguard.recording import Clock, Recording, Series, estimate_profile
from doseguard.session.rederive import Step
from doseguard_host.account import Account, Entries
from doseguard_host.account.account import distinct
from doseguard_host.account.amounts import REACH_S
from doseguard_host.importers.accounts import merged
from doseguard_host.server.store import devices, schema, uploads
from doseguard_host.server.store.database import Connection, Row
from doseguard_host.server.store.digest import read_step, unpack_entries
from doseguard_host.server.store.schema import journals, segments
from doseguard_host.study.person import Person, person_of
from doseguard_host.study.plan import Plan


@dataclass(frozen=True)
class History:
    db: Connection
    person: Row
    start_s: float
    end_s: float

    def account(self) -> Account:
        """Each journal is settled apart, as ids mean nothing outside their own."""
        by_journal: dict[int, Entries] = defaultdict(Entries)
        for row in self._segments(segments.c.entries, REACH_S):
            by_journal[row.journal_id].extend(unpack_entries(row.entries))
        query = sa.select(journals.c.id, journals.c.latest).where(journals.c.id.in_(by_journal))
        accounts = [
            Account.of_entries(by_journal[journal.id], journal.latest.get("heard_s"))
            for journal in self.db.execute(query.order_by(journals.c.id.desc()))
        ]
        files = list(map(Account.of_recording, self._uploads()))
        return merged(accounts, files, self.start_s, self.end_s)

    def readings(self) -> Series:
        """The account's readings alone, which is quick enough for everyone in a study."""
        by_journal: dict[int, list[Any]] = defaultdict(list)
        for row in self._segments(segments.c.digest, REACH_S):
            by_journal[row.journal_id] += row.digest["readings"]
        own = [Account(distinct(rows)) for _, rows in sorted(by_journal.items(), reverse=True)]
        files = [Account.of_recording(Recording(each.readings)) for each in self._uploads()]
        return merged(own, files, self.start_s, self.end_s).readings

    def steps(self) -> Iterator[Step]:
        """Every step in the span, journal by journal."""
        for row in self._segments(segments.c.data, 0):
            for record in segment.unpack(row.data):
                if (step := read_step(record.data)) and self.holds(step.time_s):
                    yield step

    def holds(self, time_s: float) -> bool:
        return self.start_s <= time_s < self.end_s

    def journals(self) -> Iterator[list[Record]]:
        """Each journal's records in the span, and those before it as far back as a setup."""
        places = self._segments(segments.c.first_seq, 0)
        for journal_id, rows in groupby(places, key=attrgetter("journal_id")):
            first_seqs = [row.first_seq for row in rows]
            query = sa.select(segments.c.first_seq).filter_by(journal_id=journal_id)
            query = query.where(segments.c.first_seq <= first_seqs[-1])
            found: list[Record] = []
            for seq in self.db.scalars(query.order_by(segments.c.first_seq.desc())).all():
                data = sa.select(segments.c.data).filter_by(journal_id=journal_id, first_seq=seq)
                found[:0] = records = segment.unpack(self.db.execute(data).scalar_one())
                if seq < first_seqs[0] and any(starts_replay(each.body) for each in records):
                    break
            yield found

    def profile(self, account: Account) -> Profile:
        """That of the person's newest device, or else what the files state, and estimates."""
        zone = self.person.timezone
        if known := device_profiles(self.db, self.person):
            profile = known[0]
        else:
            stated = {key: v for each in self._uploads() for key, v in each.therapy.items()}
            profile = estimate_profile(replace(account.recording(zone), therapy=stated))
        return replace(profile, timezone=ZoneInfo(zone))

    def _uploads(self) -> list[Recording]:
        return uploads.recordings(
            self.db, self.person, self.start_s - REACH_S, self.end_s + REACH_S
        )

    def _segments(self, column: sa.Column[Any], margin_s: float) -> Sequence[Row]:
        query = _of_person(sa.select(segments.c.journal_id, column), self.person).where(
            segments.c.start_s < self.end_s + margin_s, segments.c.end_s >= self.start_s - margin_s
        )
        return self.db.execute(query.order_by(segments.c.journal_id, segments.c.first_seq)).all()


def _of_person(query: sa.Select[*tuple[Any, ...]], person: Row) -> sa.Select[*tuple[Any, ...]]:
    """With a join instead, SQLite would read through everybody's segments."""
    own = sa.select(journals.c.id).join(schema.devices).filter_by(person_id=person.id)
    return query.where(segments.c.journal_id.in_(own))


def newest_data_s(db: Connection, person: Row) -> float | None:
    """Data from the future counts only if there is no other."""
    files = schema.uploads.c
    file_end_s = sa.func.coalesce(files.last_reading_s, files.end_s)
    ends_s = [
        *db.scalars(_of_person(sa.select(segments.c.end_s), person)),
        *db.scalars(sa.select(file_end_s).where(files.person_id == person.id)),
    ]
    ends_s = [float(end_s) for end_s in ends_s if end_s is not None]
    past_s = [end_s for end_s in ends_s if end_s < time.time() + DAY_S]
    return max(past_s or ends_s, default=None)


def studied(db: Connection, person: Row, plan: Plan, now_s: float) -> Person:
    """A margin of days holds any zone's offset. The plan then cuts at the person's midnights."""
    start_s, end_s = plan.dates.edges_s(Clock())
    account = History(db, person, start_s - DAY_S, end_s + DAY_S).account()
    return person_of(person.name, account, person.timezone, plan, now_s)


def device_profiles(db: Connection, person: Row, *, enrolled_only: bool = False) -> list[Profile]:
    """The settings that the person's devices run with, or last ran with, newest first."""
    states = devices.states(db, schema.people.c.id == person.id, with_removed=True)
    profiles = []
    for device, latest in sorted(states, key=lambda state: -state.latest.get("time_s", 0)):
        if device.token_hash or not enrolled_only:
            with suppress(InputError, KeyError):
                profiles.append(profile_from_dict(latest["profile"]))
    return profiles
