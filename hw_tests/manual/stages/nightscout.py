"""A stand-in site with a profile and the last few hours of a loop."""

from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

from host_tools.tests.nightscout import records
from host_tools.tests.nightscout.stand_in import running_site


@contextmanager
def stage(folder):
    now = datetime.now(UTC)
    times = [now - timedelta(minutes=5 * step) for step in range(36)]
    with running_site() as site:
        site.profile = [records.profile()]
        site.entries = [
            {"date": int(t.timestamp() * 1000), "sgv": 110 + n} for n, t in enumerate(times)
        ]
        site.treatments = [records.treatment(times[12], "Meal Bolus", insulin=3, carbs=30)]
        yield {"https://example.org": site.url}
