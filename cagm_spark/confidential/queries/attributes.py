"""Queries of the vertex table. docs/attributes.md derives each sensitivity."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from cagm_spark.confidential.queries.encoding import CHUNK, cells_of, vectors
from cagm_spark.confidential.read.simplify import TiledGraph
from cagm_spark.graph.chunks import chunks, sums_by
from cagm_spark.model.attributes import joint_axes, pairs_among, variables, weight_bins
from cagm_spark.model.cosine import count_ones, flag_bits
from cagm_spark.model.schema import Schema, pack, unpack
from cagm_spark.privacy.query import CountQuery, ScoreQuery, Sensitivity
from cagm_spark.runtime.jit import lean_kernel

FLAG_UNIT = 1 << 10  # what a whole bit counts
PAIR_UNIT = 1 << 20  # what a whole pair of bits counts


def _octets(packed: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(packed, "<u8").view(np.uint8)


def _hamming(packed: np.ndarray, schema: Schema) -> np.ndarray:
    return count_ones(packed & pack(flag_bits(schema)[None, :]))


def _clipped(amounts: np.ndarray, bound: int, unit: int) -> np.ndarray:
    """Weights of at most `unit`, such that amount × weight is at most bound × unit."""
    return np.where(amounts > bound, unit * bound // np.maximum(amounts, 1), unit)


def moved_bits(schema: Schema, most_ones: int, chosen: np.ndarray | bool = True) -> int:
    """How far one vertex's clipped bits can move, in L1, among the `chosen` bits."""
    exclusive = len(np.unique(variables(schema)[~flag_bits(schema) & chosen]))
    return 2 * exclusive + min(2 * most_ones, int(np.sum(flag_bits(schema) & chosen)))


@lean_kernel
def _add_bits(
    octets: np.ndarray, row: np.ndarray, amounts: np.ndarray, flag: np.ndarray, sums: np.ndarray
) -> None:
    """Each set bit adds amounts[1] of its vertex if it is a flag, and amounts[0] otherwise."""
    for v in range(len(octets)):
        for byte in range(octets.shape[1]):
            for bit in range(8 * byte, min(8 * byte + 8, len(flag)) if octets[v, byte] else 0):
                sums[row[v], bit] += (octets[v, byte] >> (bit & 7) & 1) * amounts[flag[bit], v]


def _bit_sums(
    packed: np.ndarray, schema: Schema, row: np.ndarray, most_ones: int, factor: np.ndarray
) -> np.ndarray:
    sums = np.zeros((int(row.max(initial=0)) + 1, schema.width), np.int64)
    flag = flag_bits(schema).astype(np.int64)
    for at in chunks(len(packed)):
        weights = _clipped(_hamming(packed[at], schema), most_ones, FLAG_UNIT)
        amounts = np.stack([np.full(len(weights), FLAG_UNIT), weights]) * factor[at]
        _add_bits(_octets(packed[at]), row[at].astype(np.int64), amounts, flag, sums)
    return sums


@dataclass(frozen=True, eq=False)
class AttributeCounts(CountQuery):
    """(communities, bits), in FLAG_UNITs. A vertex's flags share at most `most_ones` units.

    `chosen` may mark the bits that are counted. The others are left at 0.
    """

    schema: Schema
    community: np.ndarray
    most_ones: int
    chosen: np.ndarray | bool = True
    name: str = "attribute counts"

    @property
    def sensitivity(self) -> Sensitivity:
        moved = moved_bits(self.schema, self.most_ones, self.chosen)
        return Sensitivity(edge=0, attribute=moved * FLAG_UNIT)

    def __call__(self, graph: TiledGraph) -> np.ndarray:
        packed, each = vectors(graph, self.schema), np.ones(graph.vertex_count, np.int8)
        return _bit_sums(packed, self.schema, self.community, self.most_ones, each) * self.chosen


def attribute_totals(schema: Schema, n: int, most_ones: int) -> AttributeCounts:
    return AttributeCounts(schema, np.zeros(n, np.int8), most_ones, name="attribute totals")


@dataclass(frozen=True, eq=False)
class HammingWeights(CountQuery):
    """(classes, most_ones + 1): vertices by their number of flags, the last bin open-ended."""

    classes: np.ndarray
    most_ones: int
    name = "flags a vertex"
    sensitivity = Sensitivity(edge=0, attribute=2)

    def __call__(self, graph: TiledGraph) -> np.ndarray:
        packed, schema = graph.source.attributes, graph.source.schema
        counts = np.zeros((int(self.classes.max(initial=0)) + 1, self.most_ones + 1), np.int64)
        for at in chunks(len(packed)):
            ones = np.minimum(_hamming(packed[at], schema), self.most_ones)
            np.add.at(counts.ravel(), self.classes[at].astype(int) * counts.shape[1] + ones, 1)
        return counts


@dataclass(frozen=True, eq=False)
class DegreeScoreSums(CountQuery):
    """A score of the true degree, summed over each bit's vertices, in FLAG_UNITs.

    `degree_score` has an integer for each degree, and its last serves all higher ones. If flags
    are clipped, a sum for each bin of Hamming weights follows. Otherwise those sums are left at 0.
    """

    schema: Schema
    degree_score: np.ndarray
    most_ones: int
    name = "attributes by degree"

    @property
    def by_weight(self) -> bool:
        return bool(self.most_ones < flag_bits(self.schema).sum())

    @property
    def sensitivity(self) -> Sensitivity:
        exclusive = sum(column.exclusive for column in self.schema.columns)
        held = exclusive + min(self.most_ones, int(flag_bits(self.schema).sum())) + self.by_weight
        moved = moved_bits(self.schema, self.most_ones) + 2 * self.by_weight
        step = int(np.abs(np.diff(self.degree_score)).max(initial=0))
        size = int(np.abs(self.degree_score).max())
        return Sensitivity(edge=2 * step * held * FLAG_UNIT, attribute=size * moved * FLAG_UNIT)

    def __call__(self, graph: TiledGraph) -> np.ndarray:
        packed = vectors(graph, self.schema)
        score = self.degree_score.astype(np.int64).take(graph.degrees, mode="clip")
        bins = weight_bins(int(flag_bits(self.schema).sum()))
        by_weight = np.zeros(bins[-1] + 1, np.int64)
        for at in chunks(len(packed)) if self.by_weight else ():
            np.add.at(by_weight, bins[_hamming(packed[at], self.schema)], score[at] * FLAG_UNIT)
        everyone = np.zeros(len(packed), np.int8)
        return np.r_[_bit_sums(packed, self.schema, everyone, self.most_ones, score)[0], by_weight]


@lean_kernel
def _add_pairs(
    octets: np.ndarray,
    starts: np.ndarray,
    partner: np.ndarray,
    amounts: np.ndarray,
    flags: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Cells starts[b] to starts[b + 1] pair bit b with their `partner`."""
    for v in range(len(octets)):
        for byte in range(octets.shape[1]):
            for bit in range(8 * byte, 8 * byte + 8 if octets[v, byte] else 0):
                if octets[v, byte] >> (bit & 7) & 1:
                    for cell in range(starts[bit], starts[bit + 1]):
                        both = octets[v, partner[cell] >> 3] >> (partner[cell] & 7) & 1
                        sums[cell] += both * amounts[flags[cell], v]


@dataclass(frozen=True, eq=False)
class BitPairCounts(CountQuery):
    """The vertices with both bits of each of the distinct `cells`, in PAIR_UNITs.

    A vertex's pairs of flags share at most `most_pairs` units. If that clips none, a pair of flags
    counts the vertices where the two differ instead, which tells the same with less noise.
    """

    schema: Schema
    cells: np.ndarray
    most_pairs: int
    name = "pairs of attributes"

    @property
    def clipped(self) -> bool:
        return self.most_pairs < math.comb(int(flag_bits(self.schema).sum()), 2)

    @property
    def sensitivity(self) -> Sensitivity:
        ends = np.sort(self.cells, axis=1)
        if len(np.unique(ends @ [self.schema.width, 1])) < len(ends) or np.equal(*ends.T).any():
            raise ValueError("the cells must be distinct pairs of distinct bits")
        flags = flag_bits(self.schema)[ends].all(axis=1)
        tables = len(np.unique(variables(self.schema)[ends[~flags]] @ [self.schema.width, 1]))
        most = 2 * self.most_pairs if self.clipped else len(np.unique(ends[flags])) ** 2 // 4
        units = 2 * tables + min(most, int(flags.sum()))
        return Sensitivity(edge=0, attribute=units * PAIR_UNIT)

    def __call__(self, graph: TiledGraph) -> np.ndarray:
        packed, order = vectors(graph, self.schema), np.argsort(self.cells[:, 0], kind="stable")
        cells, sums = self.cells[order].astype(np.int64), np.zeros(len(order), np.int64)
        starts = np.searchsorted(cells[:, 0], np.arange(64 * self.schema.words + 1))
        flags = flag_bits(self.schema)[cells].prod(axis=1, dtype=np.int64)
        for rows in (packed[at] for at in chunks(len(packed))):
            weights = _clipped(pairs_among(_hamming(rows, self.schema)), self.most_pairs, PAIR_UNIT)
            amounts = np.stack([np.full(len(rows), PAIR_UNIT), weights])
            _add_pairs(_octets(rows), starts, cells[:, 1].copy(), amounts, flags, sums)
        if not self.clipped:
            totals = attribute_totals(self.schema, len(packed), self.schema.width)
            each = totals(graph)[0] // FLAG_UNIT * PAIR_UNIT
            sums = np.where(flags, each[cells].sum(axis=1) - 2 * sums, sums)
        return sums[np.argsort(order)]


@dataclass(frozen=True, eq=False)
class JointCounts(CountQuery):
    """The vertices with each combination of values, in a flat table over the `joint_axes`."""

    schema: Schema
    name = "joint table of attributes"
    sensitivity = Sensitivity(edge=0, attribute=2)

    def __call__(self, graph: TiledGraph) -> np.ndarray:
        packed, (sizes, value) = vectors(graph, self.schema), joint_axes(self.schema)
        step = value * (math.prod(sizes) // np.cumprod(sizes))[variables(self.schema)]
        counts = np.zeros(math.prod(sizes), np.int64)
        for first in range(0, len(packed), CHUNK):
            bits = unpack(packed[first : first + CHUNK], len(step))
            np.add.at(counts, np.einsum("vb,b->v", bits, step), 1)
        return counts


@dataclass(frozen=True, eq=False)
class Dependence(ScoreQuery):
    """For each candidate pair of variables, how far its table is from independence.

    The table counts every `stride`-th vertex, and a flag has a row for unset too. The score is the
    sum of what each cell's distance from the product of the `frequencies` has over `tolerance`.
    """

    schema: Schema
    candidates: np.ndarray
    frequencies: np.ndarray
    tolerance: int
    stride: int = 1
    name = "choice of attribute pairs"
    sensitivity = Sensitivity(edge=0, attribute=2)

    def __call__(self, graph: TiledGraph) -> np.ndarray:
        packed, width = vectors(graph, self.schema)[:: self.stride], self.schema.width
        both = np.zeros((width, width), np.int64)
        for first in range(0, len(packed), CHUNK):  # float32 counts exactly up to 2²⁴
            bits = unpack(packed[first : first + CHUNK], width).astype(np.float32)
            both += (bits.T @ bits).astype(np.int64)
        flags, each = np.flatnonzero(flag_bits(self.schema)), both.diagonal()
        mixed = each - both[flags]
        neither = (len(packed) - each[flags])[:, None] - mixed[:, flags]
        counts = np.block([[both, mixed.T], [mixed, neither]])
        shares = np.r_[self.frequencies, 1 - self.frequencies[flags]]
        expected = np.rint(len(packed) * np.outer(shares, shares)).astype(np.int64)
        excess = np.maximum(np.abs(counts - expected) - self.tolerance, 0)
        variable = variables(self.schema)[np.r_[:width, flags]]
        order = np.argsort(variable, kind="stable")
        starts = np.searchsorted(variable[order], np.arange(variable.max() + 1))
        scores = np.add.reduceat(np.add.reduceat(excess[order][:, order], starts), starts, axis=1)
        return scores[self.candidates[:, 0], self.candidates[:, 1]]


@dataclass(frozen=True, eq=False)
class CommunityDependence(ScoreQuery):
    """`Dependence` of each candidate variable on the community, over all the vertices."""

    schema: Schema
    community: np.ndarray
    candidates: np.ndarray
    frequencies: np.ndarray
    tolerance: int
    name = "choice of attributes by community"
    sensitivity = Sensitivity(edge=0, attribute=2)

    def __call__(self, graph: TiledGraph) -> np.ndarray:
        counts = AttributeCounts(self.schema, self.community, self.schema.width)(graph) // FLAG_UNIT
        expected = np.rint(np.outer(sums_by(self.community), self.frequencies)).astype(np.int64)
        excess = np.maximum(np.abs(counts - expected) - self.tolerance, 0).sum(0)
        scores = np.bincount(variables(self.schema), excess * (1 + flag_bits(self.schema)))
        return scores[self.candidates].astype(np.int64)


@dataclass(frozen=True, eq=False)
class NumberHistograms(CountQuery):
    """For each named column in turn, the values between each of its `points` and the next."""

    columns: tuple[str, ...]
    points: tuple[np.ndarray, ...]
    name: str = "numbers within their bins"

    @property
    def sensitivity(self) -> Sensitivity:
        return Sensitivity(edge=0, attribute=2 * len(self.columns))

    def __call__(self, graph: TiledGraph) -> np.ndarray:
        counts = [
            np.bincount(cells_of(graph.source.numbers[name], points), minlength=len(points))[:-1]
            for name, points in zip(self.columns, self.points, strict=True)
        ]
        return np.concatenate(counts)
