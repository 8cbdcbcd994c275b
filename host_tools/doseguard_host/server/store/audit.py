"""Who changed what. An entry is written in the transaction of the change itself."""

import time
from collections.abc import Sequence

import sqlalchemy as sa

from doseguard_host.server.store.database import Connection, Row
from doseguard_host.server.store.schema import audit

PAGE_ENTRIES = 200


def record(db: Connection, actor: str, action: str, detail: str = "") -> None:
    db.execute(audit.insert().values(time_s=time.time(), actor=actor, action=action, detail=detail))


def newest(db: Connection, before_id: int) -> Sequence[Row]:
    query = sa.select(audit).where(audit.c.id < before_id).order_by(audit.c.id.desc())
    return db.execute(query.limit(PAGE_ENTRIES)).all()
