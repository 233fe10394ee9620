"""Assortativity by degree, and bit by bit. docs/sampling.md derives each sensitivity."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from math import ceil

import numpy as np

from cagm_spark.confidential.queries.encoding import vectors
from cagm_spark.confidential.queries.homophily import EDGE_UNIT
from cagm_spark.confidential.read.simplify import TiledGraph
from cagm_spark.graph.chunks import mapped
from cagm_spark.graph.tiles import Tile, Tiles
from cagm_spark.model.cosine import count_ones
from cagm_spark.model.schema import Schema
from cagm_spark.privacy.query import CountQuery, Sensitivity
from cagm_spark.runtime.bits import popcount
from cagm_spark.runtime.jit import AHEAD, lean_kernel, prefetch
from cagm_spark.runtime.spark.blocks import Block

SCORE_UNIT = 1 << 14  # the largest degree score
BIT_UNIT = 1 << 8  # what a bit counts before clipping, and what a centre of 1 would be
WEIGHT_DIVISOR = 4  # the total weight needs less accuracy than the products
CHUNK = 1 << 20  # so many products fit an int64


@dataclass(frozen=True, eq=False)
class DegreeProducts(CountQuery):
    """For each column of `scores`, the sum over edges of the product of their ends' scores.

    `scores` has a row of integers for each degree from 0. The last stands for all higher degrees.
    """

    scores: np.ndarray
    name = "degree assortativity"

    @property
    def sensitivity(self) -> Sensitivity:
        # An end of the new edge changes its score in each of its old edges. The new edge's own
        # product is at most the mean of its ends' squares, so each end can be bounded alone.
        old, new = self.scores, np.r_[self.scores[1:], self.scores[-1:]]
        in_old_edges = np.arange(len(old)) * (np.abs(new - old) @ np.abs(old).max(0))
        return Sensitivity(edge=int(((new**2).sum(1) + 2 * in_old_edges).max()), attribute=0)

    def __call__(self, graph: Tiles) -> np.ndarray:
        def count(tile: Tile) -> Block:
            return {"sums": np.einsum("ij,ij->j", *tile.ends("score"), dtype=np.int64)}

        scores = self.scores.astype(np.min_scalar_type(-1 - np.abs(self.scores).max()))
        parts = graph.map(count, score=scores.take(graph.degrees, 0, mode="clip"))
        return sum((part["sums"] for part in parts), np.zeros(self.scores.shape[1], np.int64))


def edge_weights(degree: np.ndarray, cap: int) -> np.ndarray:
    """By vertex. An edge has the lesser weight of its ends."""
    top = EDGE_UNIT * cap
    return mapped(lambda d: top // (cap + np.int64(d)) if cap else EDGE_UNIT, np.int32, degree)


@lean_kernel
def _sum_bits(
    u: np.ndarray,
    v: np.ndarray,
    left: tuple[np.ndarray, np.ndarray],
    right: tuple[np.ndarray, np.ndarray],
    out: np.ndarray,
) -> None:
    """Weighted sums for each bit, of both ends' product and of their sum; and the total weight.

    Each side has its vertices' vectors, then rows of their edge weight and of what a bit counts.
    """
    for e in range(len(u)):
        ahead = v[min(e + AHEAD, len(v) - 1)]
        prefetch(right[0], ahead * right[0].shape[1])
        prefetch(right[1], 2 * ahead)
        weight = np.int64(min(left[1][u[e], 0], right[1][v[e], 0]))
        a, b = left[1][u[e], 1], right[1][v[e], 1]
        out[2, 0] += weight
        for word in range(left[0].shape[1]):
            x, y = left[0][u[e], word], right[0][v[e], word]
            for row, bits, amount in (
                (0, x & y, weight * a * b),
                (1, x, weight * a),
                (1, y, weight * b),
            ):
                while bits:
                    out[row, 64 * word + popcount(~bits & (bits - np.uint64(1)))] += amount
                    bits &= bits - np.uint64(1)


@dataclass(frozen=True, eq=False)
class BitProducts(CountQuery):
    """For each bit, the sum over edges of weight * (x - centre) * (y - centre), in EDGE_UNITs.
    Last comes the sum of the weights, over WEIGHT_DIVISOR.

    An edge weighs cap / (cap + the larger degree of its ends). An end's x is its bit times
    min(1, hamming_bound / its Hamming weight). Cap 0 is for exact fits: every edge weighs 1.
    """

    schema: Schema
    centres: np.ndarray
    """In BIT_UNITs."""
    cap: int
    hamming_bound: int
    vertices: int
    numbers: bool = True
    """Whether the bins of numbers and dates are measured. If not, their sums are 0."""
    name = "mixing by column"

    @property
    def measured(self) -> np.ndarray:
        """By bit."""
        columns = self.schema.columns
        wanted = np.array([self.numbers or c.kind != "number" for c in columns], bool)
        return wanted.repeat([c.width for c in columns])

    @property
    def sensitivity(self) -> Sensitivity:
        if self.cap < 1:
            raise ValueError("without a degree cap, the products have no bounded sensitivity")
        centres = [Fraction(int(centre), BIT_UNIT) for centre in self.centres * self.measured]
        if not all(0 <= centre <= 1 for centre in centres):
            raise ValueError("a centre must lie between 0 and 1")
        held = most_ones(self.schema, self.numbers)
        bound, cells = min(self.hamming_bound, held), len(centres) + 1
        change = bound + sum(sorted(centres, reverse=True)[: 2 * bound])
        if self.hamming_bound >= most_ones(self.schema):
            change = min(change, self._unclipped_change(centres))
        by_bit = sum(max(c, 1 - c) ** 2 for c, on in zip(centres, self.measured, strict=True) if on)
        mass = min(bound + sum(c**2 for c in centres), by_bit) + Fraction(1, WEIGHT_DIVISOR)
        return Sensitivity(
            edge=ceil(mass * (Fraction(9, 8) * EDGE_UNIT + 2 * self.vertices)) + cells,
            attribute=ceil(change * self.cap * EDGE_UNIT) + cells,
        )

    def _unclipped_change(self, centres: list[Fraction]) -> Fraction:
        change = Fraction(0)
        for column, span in self.schema.spans():
            if column.kind == "number" and not self.numbers:
                continue
            if column.exclusive:  # a neighbour holds one of the two values, or neither
                rising = sorted(centres[span])
                change += max(1 + rising[-1] - rising[0], sum(rising[-2:]))
            else:
                change += sum(max(centre, 1 - centre) for centre in centres[span])
        return change

    def __call__(self, graph: TiledGraph) -> np.ndarray:
        x, cap, bound = vectors(graph, self.schema), self.cap, self.hamming_bound
        shape = 3, 64 * x.shape[1]

        def count(tile: Tile) -> Block:
            sums = np.zeros((len(tile.u) // CHUNK + 1, *shape), np.int64)
            sides = [(side["x"], side["weights"]) for side in (tile.left, tile.right)]
            for i, out in enumerate(sums):
                at = slice(i * CHUNK, (i + 1) * CHUNK)
                _sum_bits(tile.u[at], tile.v[at], sides[0], sides[1], out)
            return {"sums": sums}

        worth = mapped(lambda x: BIT_UNIT * bound // np.maximum(count_ones(x), bound), np.int32, x)
        weights = np.column_stack([edge_weights(graph.degrees, cap), worth])
        parts = (p["sums"].astype(object).sum(0) for p in graph.map(count, x=x, weights=weights))
        both, either, total = sum(parts, np.zeros(shape, object))[:, : self.schema.width]
        centres = self.centres.astype(object)
        products = (both - centres * either + centres**2 * total[0]) // BIT_UNIT**2
        return np.array([*products * self.measured, total[0] // WEIGHT_DIVISOR], np.int64)


def most_ones(schema: Schema, numbers: bool = True) -> int:
    """The most bits that a vertex can have set, with or without those of its numbers."""
    columns = (c for c in schema.columns if numbers or c.kind != "number")
    return sum(1 if column.exclusive else column.width for column in columns)
