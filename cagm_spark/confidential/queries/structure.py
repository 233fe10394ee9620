"""Queries that read only edges. docs/mechanisms.md derives each sensitivity."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cagm_spark.graph.tiles import Cells, Tile, Tiles, narrow
from cagm_spark.privacy.query import CountQuery, Sensitivity
from cagm_spark.runtime.spark.blocks import Block

LARGEST_ISLAND = 8


def intra_degrees(tiles: Tiles, community: np.ndarray) -> np.ndarray:
    def inside(tile: Tile) -> tuple[Cells, Cells]:
        same = np.equal(*tile.ends("community"))
        return (tile.u, same), (tile.v, same)

    return tiles.sum_by_vertex(inside, 1, community=narrow(community))[:, 0]


def pair_counts(tiles: Tiles, community: np.ndarray) -> np.ndarray:
    """Rows of two communities, low <= high, and the edges between them, where there are any."""
    size = int(community.max(initial=0)) + 1

    def cell(tile: Tile) -> np.ndarray:
        a, b = tile.ends("community")
        return np.minimum(a, b).astype(np.int64) * size + np.maximum(a, b)

    cells, edges = tiles.count_cells(cell, community=narrow(community))
    return np.column_stack([*np.divmod(cells, size), edges])


@dataclass(frozen=True, eq=False)
class Degrees(CountQuery):
    name = "degrees"
    sensitivity = Sensitivity(edge=2, attribute=0)

    def __call__(self, graph: Tiles) -> np.ndarray:
        return graph.degrees


@dataclass(frozen=True, eq=False)
class ClippedDegreeSums(CountQuery):
    """For each degree bin (low, high]: the sum over vertices of their degree within it."""

    bounds: np.ndarray
    name = "degree profile"
    sensitivity = Sensitivity(edge=2, attribute=0)

    def __call__(self, graph: Tiles) -> np.ndarray:
        numbers = np.bincount(graph.degrees, minlength=self.bounds[-1] + 1)
        above = numbers.sum() - np.cumsum(numbers)
        return np.diff(np.r_[0, np.cumsum(above)][self.bounds])


@dataclass(frozen=True, eq=False)
class Islands(CountQuery):
    """For each size from 2 to LARGEST_ISLAND, the cliques that no edge leaves."""

    name = "islands"
    sensitivity = Sensitivity(edge=2, attribute=0)

    def __call__(self, graph: Tiles) -> np.ndarray:
        def alike(tile: Tile) -> Block:
            a, b = tile.ends("degree")
            return {"ends": np.array(tile.ends("index"))[:, (a == b) & (a < LARGEST_ISLAND)]}

        degree = narrow(np.minimum(graph.degrees, LARGEST_ISLAND))
        leader, led = np.arange(len(degree), dtype=np.int32), np.zeros(len(degree), np.uint8)
        parts = [part["ends"] for part in graph.map(alike, degree=degree, index=leader.copy())]
        for u, v in parts:
            np.minimum.at(leader, np.maximum(u, v), np.minimum(u, v))
        for u, v in parts:
            np.add.at(led, leader[u][leader[u] == leader[v]], np.uint8(1))
        # A leader of degree d leads itself and its neighbours of that degree, at most. If they
        # have all d(d + 1)/2 edges among them, they have no other.
        whole = degree[2 * led == degree * (degree + 1)]
        return np.bincount(whole, minlength=LARGEST_ISLAND)[1:]


@dataclass(frozen=True, eq=False)
class PairCounts(CountQuery):
    """The edges in or between communities, for the distinct rows (low, high) of `pairs`."""

    community: np.ndarray
    pairs: np.ndarray
    name: str = "edges by pair of communities"
    sensitivity = Sensitivity(edge=1, attribute=0)

    def __call__(self, graph: Tiles) -> np.ndarray:
        found, wanted = pair_counts(graph, self.community), self.pairs.astype(np.int64)
        keys, cells = found[:, 0] << 32 | found[:, 1], wanted[:, 0] << 32 | wanted[:, 1]
        if not np.diff(np.sort(cells, kind="stable")).all():
            raise ValueError("a pair that is listed twice would count an edge twice")
        at = np.searchsorted(keys, cells)
        return np.where(np.r_[keys, -1][at] == cells, np.r_[found[:, 2], 0][at], 0)


@dataclass(frozen=True, eq=False)
class SplitDegrees(CountQuery):
    """Intra-community degrees, then inter-community ones, each summed over pooled vertices."""

    community: np.ndarray
    pools: np.ndarray
    name = "intra and inter degrees"
    sensitivity = Sensitivity(edge=2, attribute=0)

    def __call__(self, graph: Tiles) -> np.ndarray:
        intra = intra_degrees(graph, self.community)
        sums = [np.bincount(self.pools, part) for part in (intra, graph.degrees - intra)]
        return np.array(sums, np.int64)
