"""Naming elements of a network's inputs: `insulin`, `x[7:14]`, `x[0,2,4]` or just `7:14`."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from doseguard.errors import InputError
from doseguard_models.verify.graph import Array

_INDEX = r"\s*(?:-?\d{0,9}\s*:\s*-?\d{0,9}(?::\d{1,9})?|-?\d{1,9})\s*"
_INDICES = rf"{_INDEX}(?:,{_INDEX})*"


def select(shapes: Mapping[str, tuple[int, ...]], selectors: Sequence[str]) -> dict[str, Array]:
    """For each input, which of its elements are named. Indices count along the last axis."""
    chosen = {name: np.zeros(shape, dtype=bool) for name, shape in shapes.items()}
    for selector in selectors:
        name, indices = _split(selector.strip(), shapes)
        if indices is None:
            chosen[name][...] = True
            continue
        for index in indices.split(","):
            chosen[name][..., _positions(index, name, shapes[name])] = True
    return chosen


def _split(selector: str, shapes: Mapping[str, tuple[int, ...]]) -> tuple[str, str | None]:
    if selector in shapes:
        return selector, None
    if len(shapes) == 1 and re.fullmatch(_INDICES, selector):
        return next(iter(shapes)), selector
    match = re.fullmatch(rf"(.+)\[({_INDICES})\]", selector)
    if match and match[1] in shapes:
        return match[1], match[2]
    inputs = ", ".join(f"{name} {list(shape)}" for name, shape in shapes.items())
    raise InputError(f"{selector!r} names no input; write NAME or NAME[FROM:TO]. Inputs: {inputs}")


def _positions(index: str, name: str, shape: tuple[int, ...]) -> list[int]:
    size = shape[-1] if shape else 0
    outside = InputError(f"{name}[{index.strip()}] is empty or outside the input's {size} values")
    try:
        numbers = [int(part) if part.strip() else None for part in index.split(":")]
        if len(numbers) == 1:
            return [range(size)[int(index)]]
        positions = list(range(size)[slice(*numbers)])
    except (IndexError, ValueError):
        raise outside from None
    # Python would clip a slice that overruns; here that hides an input which was meant.
    if not positions or any(abs(number or 0) > size for number in numbers[:2]):
        raise outside
    return positions
