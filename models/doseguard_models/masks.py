"""The four stochastic regularisation techniques, each as 256 equally likely mask values."""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from doseguard_models.export.graph import Quantization

DROPOUT = ("bernoulli-dropout", "gaussian-dropout")
TECHNIQUES = (*DROPOUT, "bernoulli-dropconnect", "gaussian-dropconnect")
ARCHITECTURES = {"dense": DROPOUT, "lstm": TECHNIQUES}

_LEVELS = 256


@dataclass(frozen=True)
class Masking:
    technique: str = "bernoulli-dropout"
    keep: float = 0.9  # the papers' "dropout rate" is this probability of keeping

    @property
    def per_weight(self) -> bool:
        return self.technique not in DROPOUT

    @cached_property
    def _exact(self) -> NDArray[np.float64]:
        if self.technique.startswith("bernoulli"):
            kept = round(self.keep * _LEVELS)
            return np.where(np.arange(_LEVELS) < kept, _LEVELS / kept, 0.0)
        noise = NormalDist(1, ((1 - self.keep) / self.keep) ** 0.5)
        # Clipped, because a negative mask would turn a weight's sign around.
        return np.maximum([noise.inv_cdf((i + 0.5) / _LEVELS) for i in range(_LEVELS)], 0.0)

    @property
    def quantization(self) -> Quantization:
        return Quantization(float(np.float32(self._exact.max() / 255)), -128)

    @cached_property
    def levels(self) -> NDArray[np.int8]:
        return (np.round(self._exact / self.quantization.scale) - 128).astype(np.int8)

    @cached_property
    def values(self) -> NDArray[np.float32]:
        return (self.levels.astype(np.float32) + 128) * np.float32(self.quantization.scale)

    def draw(self, shape: tuple[int, ...], random: np.random.Generator) -> NDArray[np.float32]:
        return self.values.take(random.integers(_LEVELS, size=shape, dtype=np.uint8))
