"""The flags that name equipment, for `qualify` and for pytest. pytest loads this at each start."""

import argparse
import math
from pathlib import Path
from typing import Any

from doseguard.errors import shown


def speed_of(text: str) -> float:
    """For a flag."""
    try:
        speed = math.inf if text == "max" else float(text)
    except ValueError:
        speed = 0.0
    if not speed >= 1:
        raise argparse.ArgumentTypeError(f"expected a number from 1 up, or max, not {shown(text)}")
    return speed


def _url(text: str) -> dict[str, Any]:
    return {"metavar": "URL", "help": text}


#: By the field of `Equipment` that each sets.
OPTIONS = {
    "pump": _url("serial or ble for a virtual pump, or a driver's URL, such as exec:COMMAND"),
    "cgm": _url("serial or ble for a virtual sensor, or exec:COMMAND"),
    "meter": _url("what says how much your pump gave: exec:COMMAND, or a scale as serial:PORT"),
    "guard": _url("exec:COMMAND, to be run in place of `doseguard`"),
    "gate_key": {"type": Path, "metavar": "FILE", "help": "the key of a gate on serial:PORT"},
    "speed": {
        "type": speed_of,
        "metavar": "N",
        "help": "times real time, or max (default: max, but 1 for a pump that is not simulated)",
    },
    "not_on_a_person": {
        "action": "store_true",
        "help": "let the bench give doses with your pump, which nobody may be wearing",
    },
}
