"""Triangles, by the common neighbours of every edge's ends.

The task for a tile streams past it, one group of third corners at a time, the two tiles that join
that group to its own two. It holds three tiles at once, whatever the size of the graph.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyspark.sql import functions as F

from cagm_spark.graph.local import LocalTiles
from cagm_spark.graph.tile_rows import with_rows
from cagm_spark.graph.tiles import Tiles, cells_block, tile_groups
from cagm_spark.graph.wedges import DegreeBins, adjacency, close_wedges
from cagm_spark.runtime.spark import blocks
from cagm_spark.runtime.spark.blocks import Block, Item

TOTALS = 1 << 30  # the key of a task's totals; lower keys are groups
ONE_BIN = DegreeBins()
Lists = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Triangles:
    total: int
    intra: int
    """Triangles whose corners share a community."""
    clustering: np.ndarray
    """For each degree bin, local clustering summed in CLUSTERING_UNITs, clipped edge by edge."""
    most_on_an_edge: int
    per_vertex: np.ndarray | None

    def local_clustering(self, degrees: np.ndarray) -> np.ndarray:
        assert self.per_vertex is not None
        return self.per_vertex / np.maximum(degrees * (degrees - 1.0) / 2, 1)


class _Count:
    """The running counts for some edges of a tile, whose end u has the larger degree."""

    def __init__(
        self, u: np.ndarray, v: np.ndarray, u_side: Block, v_side: Block, limits: np.ndarray
    ) -> None:
        start, self.v = adjacency(u, v, len(u_side["label"]))
        self.u = np.repeat(np.arange(len(start) - 1, dtype=np.int32), np.diff(start))
        label = u_side["label"][self.u]
        self.shared_label = np.where(label == v_side["label"][self.v], label, np.int32(-1))
        self.common, self.limits, self.intra = np.zeros(len(u), np.int32), limits, 0
        self.contribution = np.zeros((len(u), len(limits)), np.int32)

    def add(self, u_lists: Lists, v_lists: Lists, corners: np.ndarray) -> None:
        """Count the third corners in one group, given both ends' neighbours in it."""
        marks = np.zeros(len(corners) // 8 + 1, np.uint8)
        rest = self.shared_label, corners, marks, self.common, self.contribution
        self.intra += close_wedges(self.u, self.v, *u_lists, *v_lists, *rest, self.limits)

    def totals(self) -> np.ndarray:
        sums = self.common.max(initial=0), self.common.sum(dtype=np.int64), self.intra
        return np.array([*sums, *self.contribution.sum(0, dtype=np.int64)], np.int64)


def _neighbours(tile: Block | None, row: int, column: int, size: int) -> Lists:
    """The adjacency lists from group `row` into group `column`."""
    u, v = (np.zeros(0, np.int32),) * 2 if tile is None else (tile["u"], tile["v"])
    if row == column:
        u, v = np.concatenate([u, v]), np.concatenate([v, u])
    return adjacency(v, u, size) if row > column else adjacency(u, v, size)


def _count_tile(
    key: int, parts: Iterator[Block], per_vertex: bool, bins: DegreeBins
) -> Iterator[Item]:
    """`parts` is the tile and its groups' values, then for each group its tiles and values."""
    i, j = tile_groups(key)
    edges = next(parts)
    if "u" not in edges:
        return
    left = next(parts)
    right = left if i == j else next(parts)
    u, v = edges["u"], edges["v"]
    turned = left["degree"][u] < right["degree"][v]
    counts = (
        _Count(u[~turned], v[~turned], left, right, bins.limits),
        _Count(v[turned], u[turned], right, left, bins.limits),
    )
    waiting = {}
    for part in parts:
        if "u" in part:
            waiting[tuple(part["groups"])] = part
            continue
        k = int(part["group"])
        waiting[i, j] = edges
        rows = {
            g: _neighbours(waiting.get((min(g, k), max(g, k))), g, k, len(side["label"]))
            for g, side in {i: left, j: right}.items()
        }
        corners = np.column_stack([part["label"], bins.weights(part["degree"])])
        counts[0].add(rows[i], rows[j], corners)
        counts[1].add(rows[j], rows[i], corners)
        waiting.clear()
    for count, (u_group, v_group) in zip(counts, ((i, j), (j, i)), strict=True):
        yield TOTALS, key, {"totals": count.totals()}
        if per_vertex:
            yield u_group, key, cells_block(count.u, count.common)
            yield v_group, key, cells_block(count.v, count.common)


def count_triangles(
    tiles: Tiles,
    community: np.ndarray | None = None,
    *,
    per_vertex: bool = False,
    bins: DegreeBins = ONE_BIN,
    degrees: np.ndarray | None = None,
) -> Triangles:
    """Every triangle statistic in one job. A subgraph's clustering may go by given `degrees`."""
    n, degrees = tiles.vertex_count, tiles.degrees if degrees is None else degrees
    label = np.zeros(n, np.int32) if community is None else community.astype(np.int32)
    slices = list(tiles.slices({"label": label, "degree": degrees.astype(np.int32, copy=False)}))

    def task(key: int, parts: Iterator[Block]) -> Iterator[Item]:
        return _count_tile(key, parts, per_vertex, bins)

    corners = None
    if isinstance(tiles, LocalTiles):
        side = {**slices[0], "group": 0}
        items = [item for *_, tile in tiles.data for item in task(0, iter([tile, side, side]))]
        parts = [block["totals"] for key, _, block in items if key == TOTALS]
        if per_vertex:
            cells: Any = [item for item in items if item[0] != TOTALS]
            corners = tiles.gather_cells(cells, 1)[:, 0] // 2
    else:
        results = tiles.regroup(with_rows(tiles, slices), tiles.tile_count, task)
        try:
            if per_vertex:
                sums = blocks.cached(results).where(F.col("key") != TOTALS)
                corners = tiles.gather_cells(sums, 1)[:, 0] // 2
            parts = [b["totals"] for *_, b in tiles.gather(results.where(F.col("key") == TOTALS))]
        finally:
            results.unpersist()
    totals = np.array([np.zeros(3 + len(bins.bounds), np.int64), *parts])
    most, (common, intra) = int(totals[:, 0].max()), totals[:, 1:3].sum(0).tolist()
    return Triangles(common // 3, intra // 3, totals[:, 3:].sum(0), most, corners)
