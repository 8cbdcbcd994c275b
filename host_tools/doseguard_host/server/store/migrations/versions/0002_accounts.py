"""Room for each segment's entries, each file's own clock, each report's zone, and removed devices.

`open_database` fills in the entries. Uploads lose the day of basal that their last rate was given.
"""

import io
from datetime import UTC, datetime
from typing import Any

import numpy as np
import sqlalchemy as sa
from alembic import op

from doseguard.recording import Clock

revision = "0002"
down_revision = "0001"

_ENDLESS_S = 25 * 3600.0  # how long a rate was taken to run if its file never ended it
_LAST_RATE_S = 1800.0
_ALWAYS_ZONED = {"nightscout", "tidepool", "events", "simulated"}


def upgrade() -> None:
    op.add_column("segments", sa.Column("entries", sa.LargeBinary()))
    op.add_column("devices", sa.Column("removed_s", sa.Double()))
    op.add_column("uploads", sa.Column("last_reading_s", sa.Double()))
    op.add_column("uploads", sa.Column("clock", sa.JSON(none_as_null=True)))
    op.add_column("reports", sa.Column("timezone", sa.Text()))
    op.execute("UPDATE reports SET timezone = (SELECT timezone FROM people WHERE id = person_id)")
    db, tables = op.get_bind(), sa.MetaData()
    uploads, people = (sa.Table(name, tables, autoload_with=db) for name in ("uploads", "people"))
    for number in db.scalars(sa.select(uploads.c.id)).all():
        query = sa.select(uploads, people.c.timezone).join(people).where(uploads.c.id == number)
        db.execute(uploads.update().filter_by(id=number).values(_upgraded(db.execute(query).one())))


def _upgraded(upload: Any) -> dict[str, Any]:
    with np.load(io.BytesIO(upload.data)) as archive:
        every = [archive[name] for name in archive.files]
    readings_s, (rates_s, rates) = every[0][0], every[1]
    others_s = np.concatenate([series[0] for series in every[:1] + every[2:]])
    for index in np.flatnonzero((np.diff(rates_s) == _ENDLESS_S) & np.isnan(rates[1:])):
        meanwhile_s = others_s[others_s <= rates_s[index + 1]]
        rates_s[index + 1] = meanwhile_s.max(initial=rates_s[index] + _LAST_RATE_S)
    np.savez(data := io.BytesIO(), *every)
    changes = {"data": data.getvalue(), "end_s": float(np.r_[others_s, rates_s].max())}
    if not len(readings_s):
        return changes
    changes["last_reading_s"] = float(readings_s[-1])
    first = datetime.fromisoformat(upload.summary["first"])
    if first.tzinfo is None and _ALWAYS_ZONED.isdisjoint(upload.summary["formats"]):
        clock = Clock.of_zone(upload.timezone, upload.start_s, upload.end_s)
        first_s = first.replace(tzinfo=UTC).timestamp()
        changes["clock"] = [clock.change_s.tolist(), clock.offset_s.tolist()]
        if abs(clock.local_s(readings_s[0]) - first_s) >= 1:  # the zone has been changed since
            changes["clock"] = [[], [round(first_s - float(readings_s[0]))]]
    return changes
