"""The real-day trial on the last days of a replay."""

from pathlib import Path
from typing import Any

from doseguard.basics.units import DAY_S
from doseguard.errors import InputError
from doseguard.profile import Profile
from doseguard.recording import Recording
from doseguard_host.sim.recorded import days_of, recorded_course
from doseguard_host.trials.realdays.arms import PLAIN_SUSPEND, RECORDED
from doseguard_host.trials.realdays.loop import run_days
from doseguard_host.trials.realdays.measures import compare

TRIAL_DAYS = 14
ARMS = (RECORDED, "protect", PLAIN_SUSPEND)


def cost_of(
    recording: Recording, profile: Profile | None, days: int = TRIAL_DAYS
) -> dict[str, Any]:
    """Each arm's figures as `trial --recordings` gives them, or else `why_not`."""
    end_s = float(recording.readings.time_s.max(initial=recording.span_s()[0])) + 1
    lately = recording.between(end_s - days * DAY_S, end_s)
    has_basal = bool((lately.basal.values > 0).any())
    if not (lately.boluses or has_basal):
        return {"why_not": f"no insulin is logged in the last {days} days"}
    try:
        course = recorded_course(*days_of(lately, Path(recording.name), profile))
        runs = {(recording.name, arm): run_days(course, arm) for arm in ARMS}
    except InputError as error:
        return {"why_not": str(error)}
    span, arms = lately.summary(), compare(runs)["arms"]
    return {"first": span["first"], "last": span["last"], "has_basal": has_basal, "arms": arms}
