"""Sums over the edges, and how far each is from its target as edges move. `Mixing` sets them up."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cagm_spark.model.cosine import COSINE_BINS
from cagm_spark.model.shape import DEGREE_FEATURES
from cagm_spark.runtime.bits import popcount
from cagm_spark.runtime.jit import AHEAD, helper, lean_kernel, prefetch
from cagm_spark.sample.primitives import truth, unsigned, wide

CLASS, STEERED = range(DEGREE_FEATURES + 2, DEGREE_FEATURES + 4)  # in `Tallies.vertex`


class Tallies(NamedTuple):
    vector: np.ndarray
    vertex: np.ndarray
    """A row for each vertex: its two weights, for the histograms and for the bits, its
    standardised degree features, its degree class, and 1 unless it is a hub. An edge counts the
    lesser weight of its ends."""
    community: np.ndarray
    row: np.ndarray
    """Where each community's histogram starts in `gap`, and last that of the edges between them."""
    bit_worth: np.ndarray
    """By Hamming weight, what each of a vertex's bits counts. Empty if bits have no targets."""
    score: np.ndarray
    """A row for each vertex, which goes wherever its vector does."""
    pairs: np.ndarray
    """Rows of two scores, and the place of their product in `gap`."""
    gap: np.ndarray
    """Target less count: degree features, bits, scores, histograms, and one without weights."""
    cost: np.ndarray
    joint: np.ndarray
    """By the lower and the higher degree class of an edge's ends: the gap and its cost."""


@helper
def _count(t: Tallies, place: int, amount: float, commit: bool) -> float:
    at = unsigned(place)
    slope = -2 * t.gap[at]
    if commit:
        slope += amount
        t.gap[at] -= amount
    return t.cost[at] * amount * slope


@helper
def _join(t: Tallies, u: int, v: int, sign: float, commit: bool) -> float:
    a, b = int(t.vertex[u, CLASS]), int(t.vertex[v, CLASS])
    low, high = unsigned(a if a < b else b), unsigned(b if a < b else a)
    slope = -2 * t.joint[low, high, 0]
    if commit:
        slope += sign
        t.joint[low, high, 0] -= sign
    return t.joint[low, high, 1] * sign * slope


@helper
def _weight(t: Tallies, u: int, v: int, which: int) -> float:
    return t.vertex[u, which] if t.vertex[u, which] < t.vertex[v, which] else t.vertex[v, which]


@helper
def _shared(t: Tallies, u: int, v: int) -> tuple[int, int, int]:
    """How many bits are set at u, at v, and at both. Most vectors are one word."""
    x, y = t.vector[u, 0], t.vector[v, 0]
    ones_u, ones_v, shared = popcount(x), popcount(y), popcount(x & y)
    for word in range(1, t.vector.shape[1]):
        x, y = t.vector[u, word], t.vector[v, word]
        ones_u, ones_v, shared = (
            ones_u + popcount(x),
            ones_v + popcount(y),
            shared + popcount(x & y),
        )
    return ones_u, ones_v, shared


@helper
def _lowest(bits: np.uint64) -> int:
    return popcount(~bits & (bits - np.uint64(1)))


@helper
def expect(t: Tallies, u: int) -> None:
    """Start loading what `tally` will read of a vertex."""
    prefetch(t.vertex, u * t.vertex.shape[1])
    prefetch(t.vector, u * t.vector.shape[1])
    prefetch(t.community, u)


@helper
def tally(t: Tallies, first: int, second: int, sign: float, commit: bool) -> float:
    """Count an edge in, or out, and return the change in cost.

    Without `commit` nothing is counted, and the change is right to the first order only.
    """
    change, u, v = 0.0, unsigned(first), unsigned(second)
    for k in range(DEGREE_FEATURES):
        change += _count(t, wide(k), sign * t.vertex[u, k + 2] * t.vertex[v, k + 2], commit)
    change += _join(t, u, v, sign, commit)
    if len(t.row) == 0:
        return change
    ones_u, ones_v, shared = _shared(t, u, v)
    column = int(10 * shared / math.sqrt(ones_u * ones_v + 1e-12) + 1e-9)
    row = t.row[unsigned(t.community[u] if t.community[u] == t.community[v] else len(t.row) - 1)]
    steered = _weight(t, u, v, wide(STEERED))
    change += steered * _count(t, row + column, sign * _weight(t, u, v, wide(0)), commit)
    # Here all but hubs' edges count in full, or those that fit no bin would go to large vertices.
    change += _count(t, len(t.gap) - COSINE_BINS + column, sign * steered, commit)
    weight = sign * _weight(t, u, v, wide(1))
    for k in range(len(t.pairs)):
        i, j = t.pairs[k, 0], t.pairs[k, 1]
        product = (t.score[u, i] * t.score[v, j] + t.score[u, j] * t.score[v, i]) / 2
        change += _count(t, t.pairs[k, 2], weight * product, commit)
    if len(t.bit_worth):
        weight *= t.bit_worth[unsigned(ones_u)] * t.bit_worth[unsigned(ones_v)]
        word, both = 0, t.vector[u, 0] & t.vector[v, 0]
        for _ in range(shared):
            while not both:
                word += 1
                both = t.vector[u, word] & t.vector[v, word]
            change += _count(t, DEGREE_FEATURES + 64 * word + _lowest(both), weight, commit)
            both &= both - np.uint64(1)
    return change


@helper
def tally_swap(t: Tallies, u: int, a: int, v: int, b: int, sign: float, commit: bool) -> float:
    """The same, when the edges (u, a) and (v, b) become (u, v) and (a, b)."""
    gained = tally(t, u, v, sign, commit) + tally(t, a, b, sign, commit)
    return gained + tally(t, u, a, -sign, commit) + tally(t, v, b, -sign, commit)


@lean_kernel
def take_stock(t: Tallies, edges: np.ndarray, strength: np.ndarray, ends: np.ndarray) -> None:
    """Count the edges in. `strength` gets each vertex's weight, and `ends` each bit's."""
    for e in range(len(edges)):
        u, v = wide(edges[e, 0]), wide(edges[e, 1])
        if e + AHEAD < len(edges):
            expect(t, wide(edges[e + AHEAD, 0]))
            expect(t, wide(edges[e + AHEAD, 1]))
        tally(t, u, v, 1.0, truth(True))
        strength[u] += _weight(t, u, v, wide(1))
        strength[v] += _weight(t, u, v, wide(1))
    for u in range(len(strength) if len(ends) else 0):
        for word in range(t.vector.shape[1]):
            bits = t.vector[u, word]
            while bits:
                ends[64 * word + _lowest(bits)] += strength[u] * t.bit_worth[_shared(t, u, u)[0]]
                bits &= bits - np.uint64(1)
