"""Exact discrete Laplace noise for whole arrays, by integer arithmetic on secure random bits.

These are algorithms 1 and 2 of Canonne, Kamath and Steinke (2020), with each rejection loop run
on all the entries that are still undecided. No floating-point number takes part.
"""

from __future__ import annotations

import math
import os
from fractions import Fraction

import numpy as np

CHUNK = 1 << 18
SCALE_BITS = 24  # a scale is rounded up to so many binary digits, so that products fit 64 bits
LARGEST_SCALE = 1 << 52


def secure_bits(count: int, kind: type = np.uint64) -> np.ndarray:
    """Uniform words from the operating system's generator, the one source of privacy noise."""
    return np.frombuffer(os.urandom(count * np.dtype(kind).itemsize), kind)


def below(bound: int, count: int) -> np.ndarray:
    """Uniform integers below `bound`, by rejection of the words past its last whole multiple."""
    if bound == 1:
        return np.zeros(count, np.int64)
    kind = np.uint16 if bound <= 1 << 10 else np.uint32 if bound <= 1 << 26 else np.uint64
    last = kind((int(np.iinfo(kind).max) + 1) // bound * bound - 1)
    words = secure_bits(count, kind).copy()
    while len(again := np.flatnonzero(words > last)):
        words[again] = secure_bits(len(again), kind)
    return (words % kind(bound)).astype(np.int64)


def exp_coins(numerators: np.ndarray, denominator: int) -> np.ndarray:
    """True with probability exp(-x), for each x = numerator / denominator in [0, 1].

    Coin k comes up with probability x / k. The first that fails is odd with that probability.
    """
    result, at, k = np.ones(len(numerators), bool), np.arange(len(numerators)), 1
    while len(at):
        at = at.compress(below(k * denominator, len(at)) < numerators[at])
        result[at] ^= True
        k += 1
    return result


def _whole_units(count: int) -> np.ndarray:
    """Integers k >= 0 with probability ∝ exp(-k)."""
    result, at = np.zeros(count, np.int64), np.arange(count)
    while len(at := at.compress(exp_coins(np.ones(len(at), np.int64), 1))):
        result[at] += 1
    return result


def rational_scale(scale: float) -> tuple[int, int]:
    """The numerator and denominator of a scale that is no smaller, and barely larger."""
    if not 0 < scale <= LARGEST_SCALE:
        raise ValueError(f"a Laplace scale of {scale} is out of range")
    unit = Fraction(2) ** max(math.frexp(scale)[1] - SCALE_BITS, -62)
    return (math.ceil(Fraction(scale) / unit) * unit).as_integer_ratio()


def geometric_draws(count: int, scale: float) -> np.ndarray:
    """Independent integers k >= 0 with probability ∝ exp(-k / scale)."""
    top, bottom = rational_scale(scale)
    result, filled = np.empty(count, np.int64), 0
    while filled < count:
        part = below(top, min(2 * (count - filled) + 16, CHUNK))
        part = part.compress(exp_coins(part, top))[: count - filled]
        result[filled : filled + len(part)] = (part + top * _whole_units(len(part))) // bottom
        filled += len(part)
    return result


def laplace_draws(count: int, scale: float) -> np.ndarray:
    """Independent integers k with probability ∝ exp(-|k| / scale)."""
    result = geometric_draws(count, scale)
    negative = below(2, count) == 1
    again = np.flatnonzero(negative & (result == 0))  # or zero would count twice
    np.negative(result, out=result, where=negative)
    if len(again):
        result[again] = laplace_draws(len(again), scale)
    return result
