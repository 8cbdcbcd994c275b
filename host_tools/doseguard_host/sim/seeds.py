"""Independent random streams, so that a run never depends on what else was run."""

import hashlib

import numpy as np


def stream(seed: int, *purpose: object) -> np.random.Generator:
    """The generator for one purpose, such as `stream(3, "adult-01", "meals")`."""
    digest = hashlib.sha256("/".join(map(str, (seed, *purpose))).encode()).digest()
    return np.random.default_rng(int.from_bytes(digest[:16]))
