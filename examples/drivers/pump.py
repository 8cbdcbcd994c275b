"""A made-up pump for `--pump exec:`. The file `pump.json` stands in for the device's memory."""

import json
import math
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

MEMORY = Path("pump.json")
MAX_U_PER_H, MAX_BOLUS_U = 15, 15
pump = json.loads(MEMORY.read_text()) if MEMORY.exists() else {"ends_s": 0, "boluses": []}


def answer(request):
    match request:
        case {"op": "status"}:
            minutes = max(0, math.ceil((pump["ends_s"] - time.time()) / 60))
            rate = pump["u_per_h"] if minutes else None
            return {"suspended": False, "basal_u_per_h": rate, "minutes": minutes}
        case {"op": "history", "unsettled": unsettled}:
            given = {each["id"] for each in pump["boluses"]}
            never = [{"id": o["id"], "bolus_u": 0} for o in unsettled if o["id"] not in given]
            return {"deliveries": pump["boluses"][-500:] + never}
        case {"op": "rate", "basal_u_per_h": rate} if (rate or 0) <= MAX_U_PER_H:
            pump.update(u_per_h=rate, ends_s=time.time() + request["minutes"] * 60)
        case {"op": "bolus", "id": order_id, "bolus_u": bolus_u} if bolus_u <= MAX_BOLUS_U:
            record = {"id": order_id, "pump_id": len(pump["boluses"]), "bolus_u": bolus_u}
            pump["boluses"].append(record | {"at": datetime.now(UTC).isoformat()})
        case _:
            return {"outcome": "refused", "cause": "out of range"}
    MEMORY.with_suffix(".new").write_text(json.dumps(pump))
    MEMORY.with_suffix(".new").replace(MEMORY)  # before the answer, so a crash cannot lose it
    return {"outcome": "accepted"}


for line in sys.stdin:
    request = json.loads(line)
    print(json.dumps({"n": request["n"]} | answer(request)), flush=True)
