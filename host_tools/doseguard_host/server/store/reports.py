"""Monitoring requests and their reports, which are kept."""

import time
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from doseguard.monitors import Pack
from doseguard_host.server.store import audit
from doseguard_host.server.store.database import Connection, Row
from doseguard_host.server.store.names import printable
from doseguard_host.server.store.schema import reports

# A request that has shown no progress for this long was running on a worker that has died.
_SILENT_S = 120.0


def _alive() -> sa.ColumnElement[bool]:
    return (reports.c.state == "running") & (reports.c.beat_s > time.time() - _SILENT_S)


def _columns(*left_out: str) -> list[Any]:
    state = sa.case((_alive(), "running"), (reports.c.state == "done", "done"), else_="failed")
    kept = [column for column in reports.c if column.name not in ("state", "pack", *left_out)]
    return [*kept, state.label("state")]


def running_count(db: Connection) -> int:
    return db.execute(sa.select(sa.func.count()).where(_alive())).scalar_one()


def add(
    db: Connection, actor: str, person: Row, title: str, pack: Pack, span_s: tuple[float, float]
) -> int:
    statement = reports.insert().values(
        person_id=person.id,
        title=printable(title),
        author=actor,
        created_s=time.time(),
        start_s=span_s[0],
        end_s=span_s[1],
        timezone=person.timezone,
        state="running",
        beat_s=time.time(),
        done_share=0.0,
        pack=pack.to_text(),
    )
    audit.record(db, actor, "requested a report", f"{printable(title)}, for {person.name}")
    return int(db.execute(statement.returning(reports.c.id)).scalar_one())


def update(db: Connection, report_id: int, **changes: Any) -> None:
    db.execute(reports.update().filter_by(id=report_id).values(beat_s=time.time(), **changes))


def listed(db: Connection, person: Row) -> Sequence[Row]:
    query = sa.select(*_columns("result")).where(reports.c.person_id == person.id)
    return db.execute(query.order_by(reports.c.id.desc())).all()


def get(db: Connection, person: Row, report_id: int) -> Row | None:
    mine = (reports.c.person_id == person.id) & (reports.c.id == report_id)
    return db.execute(sa.select(*_columns(), reports.c.pack).where(mine)).first()
