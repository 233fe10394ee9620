"""The draws on which the guarantee rests. Only the curator calls them.

All take their bits from the operating system's secure generator, on the driver. None has a seed.
"""

from __future__ import annotations

import secrets
from typing import TYPE_CHECKING

import numpy as np

from cagm_spark.privacy.laplace import CHUNK, below, geometric_draws, laplace_draws, secure_bits
from cagm_spark.privacy.race import Race
from cagm_spark.runtime.threads import in_chunks

if TYPE_CHECKING:
    import scipy.sparse

LARGEST_GAP = 12.0
"""No choice is less likely than exp(-LARGEST_GAP) / choices, so rounding cannot rule one out."""


def discrete_laplace(values: np.ndarray, scale: float) -> np.ndarray:
    """Add to each integer one of its own, k with probability ∝ exp(-|k| / scale), exactly."""
    flat = np.ravel(values)
    noisy = in_chunks(lambda at: flat[at] + laplace_draws(len(flat[at]), scale), len(flat), CHUNK)
    return np.concatenate(noisy).reshape(np.shape(values))


def rung_width(rung: int, local_bound: int) -> int:
    """How many integers the ladder's rung holds on each side of the true count."""
    return max(local_bound, 1) + rung - 1


def ladder(count: int, local_bound: int, scale: float) -> int:
    """An integer on rung t around `count` with probability ∝ exp(-t / scale), exactly.

    Rung 0 is the count itself. The sum of two geometric draws proposes rung t with weight
    (t + 1) exp(-t / scale), and one uniform integer both accepts it and picks the value.
    """
    base = rung_width(1, local_bound)
    while True:
        geometric = geometric_draws(8 + min(int(4 * scale), 4096), scale).tolist()
        for rung in map(sum, zip(geometric[::2], geometric[1::2], strict=False)):
            slot = secrets.randbelow(2 * base * (rung + 1))
            if rung == 0 and slot == 0:
                return count
            if rung > 0 and slot < 2 * rung_width(rung, local_bound):
                distance = 1 + (rung - 1) * base + (rung - 1) * (rung - 2) // 2 + slot // 2
                return count + distance if slot % 2 else count - distance


def acceptance(scores: np.ndarray) -> np.ndarray:
    """The chance that each choice's coin comes up. The best is certain."""
    return np.exp(np.maximum(scores - scores.max(), -LARGEST_GAP))


def uniform(shape: tuple[int, ...]) -> np.ndarray:
    """Uniform multiples of 2**-53, below 1."""
    return (secure_bits(int(np.prod(shape))) >> np.uint64(11)).reshape(shape) * 2.0**-53


def randomised_response(bits: np.ndarray, flip: float) -> np.ndarray:
    """Each bit, turned over by a coin of its own with the chance `flip`, rounded up."""
    return bits ^ (uniform(bits.shape) < flip)


def permute_and_flip(scores: np.ndarray) -> int:
    """Flip every candidate's coin, and take any that came up."""
    came_up = np.flatnonzero(uniform(scores.shape) < acceptance(scores))
    return int(came_up[below(len(came_up), 1)[0]])


def race(votes: scipy.sparse.csr_array, classes: np.ndarray, epsilon: float) -> Race:
    return Race(votes, classes, epsilon)
