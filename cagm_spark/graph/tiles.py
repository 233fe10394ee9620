"""The tiled graph, and the ways to run a kernel over it.

The vertices are hashed into groups, and a tile holds the edges between two groups. A hub's edges,
and a community's, are thus spread over many tiles, and a task needs the values of two groups only.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cagm_spark.graph.chunks import sums_by
from cagm_spark.runtime.spark import blocks
from cagm_spark.runtime.spark.background import Background
from cagm_spark.runtime.spark.blocks import Block, Item
from cagm_spark.runtime.spark.broadcast import Broadcast, can_broadcast
from cagm_spark.runtime.spark.rank_cache import RankCache

INLINE_BYTES = 16 << 20  # vertex values up to this size travel with the task itself
DIRECT_GROUPS = 3  # with more groups, sums are merged in Spark before the driver

Task = Callable[[int, Iterator[Block]], Iterable[Item]]
Cells = tuple[np.ndarray, np.ndarray]
"""A sparse vector: positions, and the amounts at them."""


def tile_key(i: np.ndarray | int, j: np.ndarray | int) -> np.ndarray:
    low, high = np.minimum(i, j), np.maximum(i, j)
    return high * (high + 1) // 2 + low


def tile_groups(key: int) -> tuple[int, int]:
    high = (math.isqrt(8 * key + 1) - 1) // 2
    return key - high * (high + 1) // 2, high


def split_by(keys: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each key that occurs, with its positions in rising order."""
    counts = sums_by(keys)
    narrow = keys.astype(np.uint16) if len(counts) <= 1 << 16 else keys  # gets a radix sort
    order, ends = np.argsort(narrow, kind="stable"), np.cumsum(counts)
    for key in np.flatnonzero(counts):
        yield int(key), order[ends[key] - counts[key] : ends[key]]


def merge_cells(cells: np.ndarray, amounts: np.ndarray | None = None) -> Cells:
    """Add up the amounts at each position, or count how often each occurs."""
    if not len(cells):
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    size = int(cells.max()) + 1
    if size <= 8 * len(cells):
        sums = np.bincount(cells, amounts, size)
        found = np.flatnonzero(sums)
        return found, sums[found].astype(np.int64)
    amounts = np.ones(len(cells), np.int64) if amounts is None else amounts.astype(np.int64)
    cells, bits = cells.astype(np.int64, copy=False), int(amounts.max()).bit_length()
    if amounts.min() >= 0 and size << bits < 1 << 63:  # one sort of integers is the fastest
        both = np.sort(cells << bits | amounts)
        cells, amounts = both >> bits, both & (1 << bits) - 1
    else:
        cells, amounts = cells[order := np.argsort(cells)], amounts[order]
    first = np.flatnonzero(np.r_[True, cells[1:] != cells[:-1]])
    return cells[first], np.add.reduceat(amounts, first)


@dataclass(frozen=True)
class Tile:
    """Edges from vertex `u` of one group to vertex `v` of another, or of the same one."""

    u: np.ndarray
    v: np.ndarray
    left: Block
    right: Block
    arcs: np.ndarray | None = None
    codes: np.ndarray | None = None
    """The directions and the edge attributes, where the graph has them. See `TiledGraph`."""

    @classmethod
    def of(cls, edges: Block, left: Block, right: Block) -> Tile:
        return cls(edges["u"], edges["v"], left, right, edges.get("arcs"), edges.get("codes"))

    def ends(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The named vertex value at both ends of every edge."""
        return self.left[name].take(self.u, 0), self.right[name].take(self.v, 0)


@dataclass(frozen=True)
class Tiles:
    """`data` has one block for each tile with an edge: `u` and `v`, sorted, with no repeats."""

    data: DataFrame
    members: list[np.ndarray]
    """The indices of each group's vertices, rising. `u` and `v` are positions in these."""

    @property
    def vertex_count(self) -> int:
        return sum(map(len, self.members))

    @property
    def tile_count(self) -> int:
        return len(self.members) * (len(self.members) + 1) // 2

    @cached_property
    def degrees(self) -> np.ndarray:
        """As int32, so widen them for a product. They are dense, and travel a byte a vertex."""

        def count(key: int, tile: Tile) -> Iterator[Item]:
            for group, ends in zip(tile_groups(key), (tile.u, tile.v), strict=True):
                yield group, key, {"degree": narrow(np.bincount(ends))}

        def add(group: int, parts: Iterator[Block]) -> Iterator[Item]:
            total = np.zeros(sizes[group], np.int32)
            for part in parts:
                total[: len(part["degree"])] += part["degree"].astype(np.int32)
            yield group, 0, {"degree": total}

        degrees, sizes = np.zeros(self.vertex_count, np.int32), list(map(len, self.members))
        counts = self.run(count, {})
        if len(sizes) > DIRECT_GROUPS:
            counts = self.regroup(counts, len(sizes), add)
        for group, _, part in self.gather(counts):
            degrees[self.members[group][: len(part["degree"])]] += part["degree"]
        return degrees

    @property
    def edge_count(self) -> int:
        return int(self.degrees.sum(dtype=np.int64)) // 2

    def slices(self, values: Block) -> Iterator[Block]:
        """Each group's part of the per-vertex arrays."""
        return ({name: array.take(at, 0) for name, array in values.items()} for at in self.members)

    def row_keys(self, group: str) -> str:
        """SQL for the keys of all the tiles that touch the group given by an SQL expression."""
        key = "cast(greatest({0}, k) * (greatest({0}, k) + 1) div 2 + least({0}, k) as int)"
        return f"transform(sequence(0, {len(self.members) - 1}), k -> {key.format(group)})"

    def run(self, task: Callable[[int, Tile], Iterable[Item]], values: Block) -> DataFrame:
        """The blocks that `task` makes of each tile, given the per-vertex arrays `values`."""
        spark, slices = self.data.sparkSession, self.slices(values)
        inline = sum(array.nbytes for array in values.values()) <= INLINE_BYTES
        if inline or can_broadcast(spark):
            side = list(slices).__getitem__ if inline else Broadcast(spark, slices, self.held)

            def in_place(key: int, parts: Iterator[Block]) -> Iterable[Item]:
                return task(key, Tile.of(*parts, *map(side, tile_groups(key))))

            return blocks.apply(self.data, in_place)

        def joined(key: int, parts: Iterator[Block]) -> Iterable[Item]:
            edges, *sides = parts
            if "u" not in edges:
                return ()
            return task(key, Tile.of(edges, sides[0], sides[-1]))

        sent = blocks.scatter(spark, ((0, g + 1, s) for g, s in enumerate(slices)))
        copies = sent.withColumn("key", F.explode(F.expr(self.row_keys("rank - 1"))))
        return blocks.apply(blocks.shuffle(self.data.unionByName(copies), self.tile_count), joined)

    def regroup(self, made: DataFrame, partitions: int, task: Task) -> DataFrame:
        """Bring the blocks of each key together, and run `task` on them."""
        return blocks.apply(blocks.shuffle(made, partitions), task)

    def gather(self, made: DataFrame) -> Iterator[Item]:
        return blocks.gather(made)

    @contextmanager
    def kept(self, made: DataFrame, ranks: int) -> Iterator[Callable[[int], Iterator[Item]]]:
        """Cache blocks, and give a function that gathers those of one rank.

        The cache is closed again with `held`, after any work that was still using it.
        """
        with closing(self.held.enter_context(closing(RankCache(made, ranks)))) as cache:
            yield lambda rank: self.gather(cache.of_rank(rank))

    def start(self, label: str, work: Callable[[], Any], hurry: bool = True) -> Callable[[], Any]:
        """Begin `work` beside the caller's own. The function waits for its result."""
        return self.held.enter_context(Background(self.data.sparkSession, label, work, hurry))

    @cached_property
    def held(self) -> ExitStack:
        """Closing it ends the work that still runs, and removes what was sent to tasks."""
        return ExitStack()

    @cached_property
    def memo(self) -> dict[Any, Any]:
        """Exact results that several queries share."""
        return {}

    def map(self, kernel: Callable[[Tile], Block], **values: np.ndarray) -> list[Block]:
        """What `kernel` returns for each tile that has an edge."""
        results = self.run(lambda key, tile: [(key, 0, kernel(tile))], values)
        return [block for _, _, block in self.gather(results)]

    def count_cells(self, kernel: Callable[[Tile], np.ndarray], **values: np.ndarray) -> Cells:
        """Each position that `kernel` names for any tile, rising, and how often it does."""
        shares = len(self.members)

        def task(key: int, tile: Tile) -> Iterator[Item]:
            cells, amounts = merge_cells(kernel(tile))
            for share, at in split_by(cells % shares):
                yield share, key, cells_block(cells[at] // shares, amounts[at])

        found = [(np.zeros(0, np.int64),) * 2]
        for share, _, block in self._summed(self.run(task, values)):
            found.append((block["cells"].astype(np.int64) * shares + share, block["amounts"]))
        return merge_cells(*map(np.concatenate, zip(*found, strict=True)))

    def sum_by_vertex(
        self, kernel: Callable[[Tile], tuple[Cells, Cells]], width: int, **values: np.ndarray
    ) -> np.ndarray:
        """Sum a table of `width` columns a vertex.

        `kernel` gives the cells (vertex * width + column) for the left group and the right one.
        """

        def task(key: int, tile: Tile) -> Iterator[Item]:
            for group, side in zip(tile_groups(key), kernel(tile), strict=True):
                yield group, key, cells_block(*side)

        return self.gather_cells(self.run(task, values), width)

    def gather_cells(self, cells: DataFrame, width: int) -> np.ndarray:
        """(vertices, width): the sum of `cells_block`s that are keyed by group."""
        table = np.zeros((self.vertex_count, width), np.int64)
        for group, _, block in self._summed(cells):
            vertex, column = np.divmod(block["cells"], width)
            table[self.members[group][vertex], column] += block["amounts"]
        return table

    def _summed(self, cells: DataFrame) -> Iterator[Item]:
        def merge(group: int, parts: Iterator[Block]) -> Iterator[Item]:
            total = next(parts)
            for part in parts:
                total = cells_block(**blocks.concatenate([total, part]))
            yield group, 0, total

        if len(self.members) > DIRECT_GROUPS:
            cells = self.regroup(cells, len(self.members), merge)
        return self.gather(cells)


def cells_block(cells: np.ndarray, amounts: np.ndarray | None = None) -> Block:
    """A sparse vector as a block, each position once and in the narrowest type."""
    merged = dict(zip(("cells", "amounts"), merge_cells(cells, amounts), strict=True))
    return {k: a.astype(np.int32) if a.max(initial=0) < 1 << 31 else a for k, a in merged.items()}


def narrow(labels: np.ndarray) -> np.ndarray:
    """Labels in the smallest type that holds them, since they travel to every tile."""
    return labels.astype(np.min_scalar_type(labels.max(initial=0)))
