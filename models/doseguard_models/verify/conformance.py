"""Sensitivities and verdicts: what the solver proves, and what the real network confirms."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from time import monotonic
from typing import Literal

import numpy as np

from doseguard_models.verify.domains import DELTA_U, Region
from doseguard_models.verify.graph import Array
from doseguard_models.verify.network import LoadedNetwork, ReluNetwork
from doseguard_models.verify.twin import Twin

Verdict = Literal["conforms", "violates", "unknown"]

TOLERANCE_MGDL = 1e-4
_SAMPLES = 2000
_REPLAYED_SAMPLES = 20


@dataclass(frozen=True)
class Settings:
    delta_u: float = DELTA_U
    seconds: float = 600.0


@dataclass(frozen=True)
class Pair:
    """Two inputs that differ by `dose_u` in one place, and one output's change between them."""

    inputs: Array
    varied: int
    dose_u: float
    output: int
    change: float

    @property
    def both(self) -> Array:
        points = np.array([self.inputs, self.inputs])
        points[1, self.varied] += self.dose_u
        return points

    def replayed(self, loaded: LoadedNetwork) -> list[float]:
        """The output before and after, by the file's own arithmetic."""
        return [float(loaded.replay(point)[self.output]) for point in self.both]


@dataclass(frozen=True)
class Extreme:
    """The true extreme lies between the best pair's change and `bound`."""

    pairs: list[Pair]
    bound: float
    finished: bool


@dataclass(frozen=True)
class Sensitivity:
    fall: Extreme
    rise: Extreme
    counterexample: Pair | None
    verdict: Verdict


def worst(verdicts: Iterable[str]) -> Verdict:
    seen = set(verdicts)
    return "violates" if "violates" in seen else "conforms" if seen == {"conforms"} else "unknown"


def sensitivity(
    loaded: LoadedNetwork, regions: Sequence[Region], varied: int, settings: Settings
) -> Sensitivity:
    """The least and greatest change that input `varied` can cause, over all the regions."""
    twins = [Twin(loaded.network, region, varied, settings.delta_u) for region in regions]
    started_s = monotonic()
    rise = _extreme(twins, 1, started_s + 0.75 * settings.seconds)  # first: it decides the verdict
    fall = _extreme(twins, -1, started_s + settings.seconds)
    counterexample = _replay(loaded, rise.pairs)
    proved = rise.finished and rise.bound <= TOLERANCE_MGDL
    verdict: Verdict = "violates" if counterexample else "conforms" if proved else "unknown"
    return Sensitivity(fall, rise, counterexample, verdict)


def _extreme(twins: Sequence[Twin], sign: int, deadline_s: float) -> Extreme:
    """Maximise sign × change. Sampling comes first: it prunes regions, and checks the solver."""
    network, random = twins[0].network, np.random.default_rng(0)
    count = max(_SAMPLES // len(twins), 50)
    cases = [
        (twin, output, _sample(twin, output, sign, random, count))
        for twin in twins
        for output in range(len(network.outputs))
    ]
    cases.sort(key=lambda case: -sign * case[2][0].change)
    pairs = [pair for _, _, sampled in cases for pair in sampled]
    best = bound = max(sign * pairs[0].change, 0.0)
    finished = True
    for twin, output, sampled in cases:
        objective = sign * network.outputs[output]
        if twin.interval_bound(objective) <= best:
            continue
        solution = twin.maximise(objective, deadline_s - monotonic())
        if solution.finished and solution.bound <= TOLERANCE_MGDL and sign > 0:
            # Presolve is where solvers most often err, and this answer would be a proof.
            again = twin.maximise(objective, deadline_s - monotonic(), presolve=False)
            solution = again if again.bound > solution.bound or not again.finished else solution
        found = sign * sampled[0].change
        if solution.point is not None:
            pairs.append(_pair(network, solution.point, twin.varied, solution.dose, output))
            found = max(found, sign * pairs[-1].change)
        refuted = found > solution.bound + 1e-6 * (1 + abs(found))
        bound = max(bound, found, twin.interval_bound(objective) if refuted else solution.bound)
        finished = finished and solution.finished and not refuted
        best = max(best, found)
    pairs.sort(key=lambda pair: -sign * pair.change)
    return Extreme(pairs[:_REPLAYED_SAMPLES], sign * bound, finished)


def _pair(network: ReluNetwork, inputs: Array, varied: int, dose_u: float, output: int) -> Pair:
    before, after = network.evaluate(Pair(inputs, varied, dose_u, output, 0.0).both)[:, output]
    return Pair(inputs, varied, dose_u, output, float(after - before))


def _sample(
    twin: Twin, output: int, sign: int, random: np.random.Generator, count: int
) -> list[Pair]:
    first = twin.region.sample(random, count)
    second = first.copy()
    second[:, twin.varied] += twin.delta
    second = np.minimum(second, twin.region.high)
    changes = (twin.network.evaluate(second) - twin.network.evaluate(first))[:, output]
    doses = (second - first)[:, twin.varied]
    return [
        Pair(first[at], twin.varied, float(doses[at]), output, float(changes[at]))
        for at in np.argsort(-sign * changes)[:_REPLAYED_SAMPLES]
    ]


def _replay(loaded: LoadedNetwork, pairs: Sequence[Pair]) -> Pair | None:
    """Only the file's own arithmetic can convict it."""
    for pair in pairs:
        if pair.change <= TOLERANCE_MGDL and not loaded.quantized:
            break
        before, after = pair.replayed(loaded)
        if after - before > TOLERANCE_MGDL:
            return pair
    return None
