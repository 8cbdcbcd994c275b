"""Small files of our own making, and ways to look at what was read from them."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np

from doseguard.recording import ImportOptions, load_recording

HEADER = "time,glucose_mgdl,basal_u_per_h,bolus_u,carbs_g"


def read(folder, *contents, **options):
    """Each content is text, bytes, or records to write as JSON."""
    paths = []
    for number, content in enumerate(contents):
        text = content if isinstance(content, str | bytes) else json.dumps(content)
        paths.append(folder / f"file{number}.dat")
        paths[-1].write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_recording(paths, ImportOptions(**options))


def tidy(*rows, header=HEADER):
    return "\n".join([header, *rows]) + "\n"


def every(start, minutes, count):
    first = datetime.fromisoformat(start)
    return [first + timedelta(minutes=minutes * index) for index in range(count)]


def seconds(text):
    moment = datetime.fromisoformat(text)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def by_clock(recording, series):
    """(HH:MM on the file's clock, value), with None for NaN."""
    return [
        (recording.clock.text(time_s)[11:16], None if np.isnan(value) else round(value, 3))
        for time_s, value in series.pairs()
    ]


def left_out(recording):
    return {skipped.reason: skipped.count for skipped in recording.skipped}


def basal_u(recording):
    """All insulin in the rates that are known."""
    basal = recording.basal
    return float(np.nansum(basal.values[:-1] * np.diff(basal.time_s)) / 3600)
