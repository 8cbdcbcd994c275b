"""A bundle run over a person as the device runs it: quantized, in order, and adapting."""

from dataclasses import dataclass

import numpy as np

from doseguard.basics.progress import still_working
from doseguard.basics.units import HORIZON_STEPS
from doseguard.decision.flowpipe import Floats
from doseguard.forecast import Bundle, Forecaster, ModelUnusable
from doseguard_models.samples import Moments, Person

_NO_DOSE = np.zeros(HORIZON_STEPS)


@dataclass(frozen=True)
class Rollout:
    """A row for each reading that got a forecast."""

    person: Person
    moments: Moments
    mean: Floats
    low: Floats
    high: Floats
    log_odds: Floats
    outside_domain: int


def roll_out(bundle: Bundle, person: Person, adapt: bool = True) -> Rollout:
    """Without `adapt`, nothing is corrected or rescaled on the way."""
    forecaster = Forecaster(bundle)
    moments = person.moments[person.moments.at_reading]
    readings = np.column_stack((person.times_s, person.glucose_mgdl))[person.trusted].tolist()
    pipes = np.full((3, len(moments), HORIZON_STEPS), np.nan)
    log_odds = np.full(len(moments), np.nan)
    seen = 0
    for row, inputs in enumerate(moments.inputs()):
        still_working()
        while adapt and seen < len(readings) and readings[seen][0] <= inputs.time_s:
            forecaster.observe(*readings[seen])
            seen += 1
        try:
            outlook = forecaster.predict_from(inputs, seed=row)
        except ModelUnusable as error:
            if error.code != "model_out_of_domain":
                raise
            continue
        flowpipe = outlook.under(_NO_DOSE)
        pipes[:, row] = flowpipe.mean, flowpipe.low, flowpipe.high
        log_odds[row] = outlook.log_odds_of_low(flowpipe)
    made = ~np.isnan(log_odds)
    mean, low, high = pipes[:, made]
    return Rollout(person, moments[made], mean, low, high, log_odds[made], int(np.sum(~made)))
