"""The triangles on the edges of one tile, by the common neighbours of their ends.

The task for a tile streams past it, one group of third corners at a time, the two tiles that join
that group to its own two. It holds three tiles at once, whatever the size of the graph.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from cagm_spark.graph.tiles import Tiles, cells_block, tile_groups
from cagm_spark.graph.wedges import DegreeBins, adjacency, close_wedges
from cagm_spark.runtime.spark.blocks import Block, Item

TOTALS = 1 << 30  # the key of a task's totals; lower keys are groups
Lists = tuple[np.ndarray, np.ndarray]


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


def count_tile(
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


def count_locally(tiles: Tiles, values: Block, per_vertex: bool, bins: DegreeBins) -> list[Item]:
    """`count_tile` of a graph in memory, given each vertex's label and degree."""
    side = {**values, "group": 0}
    parts = (iter([tile, side, side]) for *_, tile in tiles.gather(tiles.data))
    return [item for each in parts for item in count_tile(0, each, per_vertex, bins)]


def summed(items: Iterable[Item], bins: DegreeBins) -> tuple[int, int, np.ndarray, int]:
    """The triangles, those of one label, each bin's clustering, and the most on one edge."""
    parts = (block["totals"] for key, _, block in items if key == TOTALS)
    totals = np.array([np.zeros(3 + len(bins.bounds), np.int64), *parts])
    common, intra = totals[:, 1:3].sum(0).tolist()
    return common // 3, intra // 3, totals[:, 3:].sum(0), int(totals[:, 0].max())
