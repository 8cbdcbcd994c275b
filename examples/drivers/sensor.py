"""A made-up sensor for `--cgm exec:`. Put your device's reading in place of `mgdl_at`."""

import json
import math
import time
from datetime import UTC, datetime

EVERY_S = 300


def mgdl_at(time_s):
    return round(130 + 30 * math.sin(time_s / 3600))


due_s = (time.time() // EVERY_S - 12) * EVERY_S  # begin with the last hour
while True:
    time.sleep(max(0, due_s - time.time()))
    at = datetime.fromtimestamp(due_s, UTC).isoformat()
    print(json.dumps({"type": "glucose", "mgdl": mgdl_at(due_s), "at": at}), flush=True)
    due_s += EVERY_S
