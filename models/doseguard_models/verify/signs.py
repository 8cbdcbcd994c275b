"""What can be said of each value without running the network: its sign, and its direction.

This extends Lemma 4.2 of Kushner, Sankaranarayanan and Breton (HSCC 2020) from dense layers to
products of computed values, which is what dropout masks and learned gains are.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from doseguard_models.verify.graph import Array, Tensor

Combine = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Signs:
    """Per element, what is *possible*. A false entry is a proof; a true one says nothing.

    `rises` and `falls` compare two runs that differ only in that the second has more insulin.
    """

    positive: Array
    negative: Array
    rises: Array
    falls: Array

    @classmethod
    def of(cls, tensor: Tensor) -> Self:
        """All that a constant's values, or else a tensor's type, allow. Insulin plays no part."""
        never = np.zeros(tensor.shape, dtype=bool)
        if tensor.data is not None:
            values = tensor.real(tensor.data)
            return cls(values > 0, values < 0, never, never)
        low, high = tensor.real_range()
        return cls(never | (high > 0), never | (low < 0), never, never)

    @property
    def planes(self) -> tuple[Array, Array, Array, Array]:
        return self.positive, self.negative, self.rises, self.falls

    @property
    def feels_insulin(self) -> bool:
        return bool(self.rises.any() or self.falls.any())

    def map(self, function: Callable[[Array], Array]) -> "Signs":
        return Signs(*(function(plane) for plane in self.planes))

    def __neg__(self) -> "Signs":
        return Signs(self.negative, self.positive, self.falls, self.rises)

    def __add__(self, other: "Signs") -> "Signs":
        return Signs(*(a | b for a, b in zip(self.planes, other.planes, strict=True)))

    def times(self, other: "Signs", combine: Combine = np.logical_and) -> "Signs":
        """The product rule, exact for finite changes: a'b' - ab = a'(b' - b) + b(a' - a)."""

        def rule(up: Array, down: Array, other_up: Array, other_down: Array) -> tuple[Array, Array]:
            return (
                combine(up, other_up) | combine(down, other_down),
                combine(up, other_down) | combine(down, other_up),
            )

        positive, negative = rule(self.positive, self.negative, other.positive, other.negative)
        left_up, left_down = rule(self.rises, self.falls, other.positive, other.negative)
        right_up, right_down = rule(self.positive, self.negative, other.rises, other.falls)
        return Signs(positive, negative, left_up | right_up, left_down | right_down)

    def matmul(self, other: "Signs") -> "Signs":
        return self.times(other, lambda a, b: a.astype(np.float32) @ b.astype(np.float32) > 0)

    def maximum(self, other: "Signs") -> "Signs":
        return replace(self + other, negative=self.negative & other.negative)

    def within(self, low: float, high: float) -> "Signs":
        """After clamping to a range that holds zero. A value that is always zero cannot move."""
        positive, negative = self.positive & (high > 0), self.negative & (low < 0)
        moves = positive | negative
        return Signs(positive, negative, self.rises & moves, self.falls & moves)
