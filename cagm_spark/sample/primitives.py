"""Small functions that the sampling kernels share. None of this is privacy noise."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from cagm_spark.runtime.jit import helper

wide: Callable[[Any], Any] = np.int64
"""Kernels pass every index as this one type, so that each callee compiles once."""
truth: Callable[[bool], Any] = np.bool_
"""The same for a constant flag, whose branches the compiler still folds."""
unsigned: Callable[[Any], Any] = np.uint64
"""An index of this type spares the test for counting from the end, which slows the inner loops."""


def new_state(rng: np.random.Generator) -> np.ndarray:
    return rng.integers(1 << 63, size=1, dtype=np.uint64)


@helper
def below(state: np.ndarray, bound: int) -> int:
    """A uniform integer below `bound`, by SplitMix64."""
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    z = state[0]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64(z >> np.uint64(12)) * 2.0**-52 * bound)


@helper
def bisect(values: np.ndarray, first: int, last: int, value: int) -> int:
    """The first position in [first, last) whose entry is at least `value`, or `last`."""
    size = last - first
    while size > 1:  # with no branch on the values, which the processor could not foresee
        half = size >> 1
        first += half & -wide(values[unsigned(first + half - 1)] < value)
        size -= half
    return first + (size == 1 and values[unsigned(first)] < value)


def round_to_total(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Round without bias, so that every run of values keeps its sum to within 1."""
    running = np.floor(np.cumsum(values) + rng.uniform(0.001, 0.999))
    return np.diff(running, prepend=0).astype(np.int64)


def running_within(group: np.ndarray, amount: np.ndarray) -> np.ndarray:
    """For entries in order of group, the sum of the amounts before each in its own group."""
    totals = np.bincount(group, amount).astype(amount.dtype)
    return np.cumsum(amount) - amount - (np.cumsum(totals) - totals)[group]
