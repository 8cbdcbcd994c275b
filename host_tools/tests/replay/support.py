"""A made-up day with a low in it, as a tidy CSV and as a journal."""

from datetime import UTC, datetime, timedelta

import numpy as np

from doseguard.events import Carbs, Command, Glucose
from doseguard.profile import load_profile
from doseguard.session import Session

START = datetime(2026, 3, 1, 6, tzinfo=UTC)
PROFILE = """timezone = "UTC"
[therapy]
basal_u_per_h = 1.0
isf_mgdl_per_u = 50
carb_ratio_g_per_u = 10
[limits]
max_basal_u_per_h = 4
max_bolus_u = 10
max_iob_u = 15
"""
GLUCOSE = np.interp(np.arange(120), [0, 24, 36, 60, 84, 90, 100], [130, 140, 190, 150, 55, 55, 130])
MEAL, BOLUS_WHEN_LOW = 20, 85


def moment(index):
    return START + timedelta(minutes=5 * index)


def write_profile(folder, text=PROFILE):
    (folder / "profile.toml").write_text(text)
    return folder / "profile.toml"


def write_day(folder, name="day.csv"):
    doses = {MEAL: "3,40", BOLUS_WHEN_LOW: "4,"}
    rows = [
        f"{moment(index):%Y-%m-%dT%H:%M:%S},{mgdl:.0f},1,{doses.get(index, ',')}"
        for index, mgdl in enumerate(GLUCOSE)
    ]
    (folder / name).write_text(
        "\n".join(["time,glucose_mgdl,basal_u_per_h,bolus_u,carbs_g", *rows])
    )
    return folder / name


def day_events(first=0, last=None):
    for index in range(len(GLUCOSE))[first:last]:
        yield Glucose(moment(index), round(GLUCOSE[index]))
        if index == MEAL:
            yield Carbs(moment(index), 40)
            yield Command(moment(index), "meal", bolus_u=3)
        if index == BOLUS_WHEN_LOW:
            yield Command(moment(index), "mistake", bolus_u=4)


def write_journal(folder, first=0, last=None):
    with Session.open(load_profile(write_profile(folder)), folder / "journal.db") as session:
        for event in day_events(first, last):
            session.handle(event)
    return folder / "journal.db"
