"""A campaign's alerts scored in several ways, to show how much of an F1 is the measure's."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from doseguard_host.campaigns.campaign import Finished
from doseguard_host.campaigns.outcomes import PARTS
from doseguard_host.campaigns.plan import Run
from doseguard_host.campaigns.scoring import TOLERANCE_STEPS, Counts, count_samples, tally
from doseguard_host.metrics import HIGH_HAZARD_HBGI, LOW_HAZARD_LBGI, Flags, Floats, hazards, risks
from doseguard_host.sim.person import STEPS_PER_HOUR
from doseguard_host.sim.trace import Trace

CLOCK = "an alert every 3 hours"
_SCRIPTED_RISE = 0.045  # of LBGI plus HBGI, over the next two steps


class Rates(NamedTuple):
    fpr: float | None
    fnr: float | None
    positive_share: float

    @classmethod
    def of(cls, counts: list[Counts]) -> "Rates":
        tp, fp, fn, tn = np.sum(counts, axis=0).tolist()
        fpr, fnr = fp / (fp + tn) if fp + tn else None, fn / (fn + tp) if fn + tp else None
        return cls(fpr, fnr, (tp + fn) / (tp + fp + fn + tn))

    def f1(self, positive_share: float | None = None) -> float | None:
        """F1 rises with the share of samples that are positive, though the monitor is the same."""
        if self.fpr is None or self.fnr is None:
            return None
        share = self.positive_share if positive_share is None else positive_share
        caught = (1 - self.fnr) * share
        return 2 * caught / (2 * caught + self.fnr * share + self.fpr * (1 - share))


def hazard_of(trace: Trace) -> Flags:
    low, high = hazards(trace.true_mgdl)
    return low | high


def scripted_hazard(sensor_mgdl: Floats) -> Flags:
    """The label in the authors' scripts, which is not the one in their text.

    Risk is averaged from the start of the run, not over an hour, so a brief high or low is none.
    """
    lbgi, hbgi = np.cumsum(risks(sensor_mgdl), axis=1) / np.arange(1, len(sensor_mgdl) + 1)
    index = lbgi + hbgi
    rising = np.pad(index[2:] - index[:-2] >= _SCRIPTED_RISE, (0, 2), mode="edge")
    return np.asarray(rising & ((lbgi > LOW_HAZARD_LBGI) | (hbgi > HIGH_HAZARD_HBGI)))


def alerts_by_row(finished: Finished) -> Iterator[tuple[str, list[Flags]]]:
    """Each monitor's alerts in each scored run, and some of the guard's by themselves."""
    for name in finished.campaign.monitors:
        fears = [finished.watched(name, run).fears() for run in finished.scored]
        yield name, [each > 0 for each in fears]
        for part, flag in PARTS.items() if name == "protect" else ():
            yield f"{name}, {part.replace('_', ' ')}", [each & flag > 0 for each in fears]
    clock = np.arange(finished.campaign.plan.steps) % TOLERANCE_STEPS == 0
    yield CLOCK, [clock] * len(finished.scored)


def by_each_measure(
    hazards: list[Flags], scripted: list[Flags], alerts: list[Flags]
) -> tuple[Rates, Rates, Rates]:
    """As the paper's text has it; with its scripts' labels; and with its lenient miss too."""
    return (
        Rates.of(list(map(count_samples, hazards, alerts))),
        Rates.of(list(map(count_samples, scripted, alerts))),
        Rates.of(list(map(count_warned, scripted, alerts))),
    )


def _lately(flags: Flags) -> Flags:
    """Whether there was a flag at each step or within the tolerance before it."""
    return np.convolve(flags, np.ones(TOLERANCE_STEPS + 1))[: len(flags)] > 0


def _soon(flags: Flags) -> Flags:
    return _lately(flags[::-1])[::-1]


def count_warned(hazard: Flags, alert: Flags) -> Counts:
    """As the caption of the paper's Figure 6 has it: a miss is a hazard with no alert before it.

    Its Table IV, which `count_samples` follows, also counts the samples before the first alert.
    """
    steps = np.arange(len(hazard))
    next_hazard = np.minimum.accumulate(np.where(hazard, steps, steps[-1])[::-1])[::-1]
    return tally(_soon(hazard), _lately(alert)[next_hazard], alert)


def ordinary_hazards(finished: Finished, run: Run) -> Flags:
    """Where the same day with no fault has a hazard, give or take an hour."""
    twin = hazard_of(finished.campaign.plan.simulate(run._replace(fault=None)))
    return np.convolve(twin, np.ones(2 * STEPS_PER_HOUR + 1), mode="same") > 0


def count_caused(hazard: Flags, ordinary: Flags, alert: Flags) -> Counts:
    """Only the fault's own hazards count. An alert before an ordinary one is excused."""
    caused = hazard & ~ordinary
    hits = count_samples(caused, alert)
    excused = count_samples(caused, alert & ~_soon(ordinary))
    return hits._replace(false_positive=excused.false_positive, true_negative=excused.true_negative)
