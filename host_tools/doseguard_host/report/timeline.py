"""The forecasts that a timeline shows."""

import math

import numpy as np

from doseguard.decision import Decision


class Forecasts:
    """Each forecast as it stood: the glucose that it began from, then its mean, low and high."""

    def __init__(self) -> None:
        self.by_second: dict[int, list[int]] = {}

    def add(self, decision: Decision) -> None:
        pipe, start_mgdl = decision.forecast, decision.glucose_mgdl
        if pipe and start_mgdl is not None and decision.kind == "decision":
            values = np.concatenate([[start_mgdl], pipe.mean, pipe.low, pipe.high])
            self.by_second[math.floor(decision.time.timestamp())] = (
                np.rint(values).astype(int).tolist()
            )
