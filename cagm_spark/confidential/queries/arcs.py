"""Queries of directions and edge attributes. docs/directed.md derives each sensitivity.

An edge of an undirected graph counts as one arc that is not returned.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cagm_spark.graph.tiles import Cells, Tile, Tiles, narrow
from cagm_spark.model.arcs import (
    CONTEXT_COUNT,
    FLIPPED,
    IN,
    MUTUAL,
    OUT,
    contexts,
    parents,
    profile,
)
from cagm_spark.privacy.query import CountQuery, Sensitivity


def _kinds(tile: Tile) -> np.ndarray:
    """Each pair's kind, as `u` sees it."""
    return np.full(len(tile.u), OUT, np.uint8) if tile.arcs is None else tile.arcs % 3


def _by_arc(tile: Tile, column: int) -> np.ndarray:
    """A column's codes: for the arcs from `u` to `v`, then for those from `v` to `u`."""
    kind = _kinds(tile)
    if tile.codes is None:
        return np.zeros(len(kind) + np.count_nonzero(kind == MUTUAL), np.uint8)
    return np.r_[tile.codes[:, 0, column][kind != IN], tile.codes[:, -1, column][kind != OUT]]


def _summed(
    graph: Tiles, count: Callable[[Tile], np.ndarray], size: int, **values: np.ndarray
) -> np.ndarray:
    parts = graph.map(lambda tile: {"counts": count(tile)}, **values)
    return sum((part["counts"] for part in parts), np.zeros(size, np.int64))


def degrees_by_kind(graph: Tiles) -> np.ndarray:
    """(vertices, 3): each vertex's mutual, out-only and in-only pairs."""

    def ends(tile: Tile) -> tuple[Cells, Cells]:
        kind, ones = _kinds(tile), np.ones(len(tile.u))
        return (3 * tile.u + kind, ones), (3 * tile.v + FLIPPED[kind], ones)

    if "degrees by kind" not in graph.memo:
        graph.memo["degrees by kind"] = graph.sum_by_vertex(ends, 3)
    return graph.memo["degrees by kind"]


@dataclass(frozen=True, eq=False)
class PairTotals(CountQuery):
    """The joined pairs, and the mutual ones among them. Their sum is the number of arcs."""

    name = "pairs and mutual pairs"
    sensitivity = Sensitivity(edge=1, attribute=0)

    def __call__(self, graph: Tiles) -> np.ndarray:
        ends = degrees_by_kind(graph).sum(0)
        return np.array([ends.sum(), ends[MUTUAL]]) // 2


@dataclass(frozen=True, eq=False)
class DirectedDegreeSums(CountQuery):
    """For each row of `profile` and each bin (low, high]: the sum of the degrees within it."""

    bounds: np.ndarray
    name = "directed degree profile"
    sensitivity = Sensitivity(edge=6, attribute=0)

    def __call__(self, graph: Tiles) -> np.ndarray:
        top, rows = int(self.bounds[-1]), []
        for degree in profile(degrees_by_kind(graph)):
            above = len(degree) - np.cumsum(np.bincount(degree.clip(0, top), minlength=top + 1))
            rows.append(np.diff(np.r_[0, np.cumsum(above)][self.bounds]))
        return np.array(rows, np.int64)


@dataclass(frozen=True, eq=False)
class Flows(CountQuery):
    """Two square tables by the vertices' groups: the one-way pairs by source and target, and the
    mutual pairs with the lower group first."""

    group: np.ndarray
    name = "directions by pair of communities"
    sensitivity = Sensitivity(edge=2, attribute=0)

    def __call__(self, graph: Tiles) -> np.ndarray:
        size = int(self.group.max(initial=0)) + 1

        def count(tile: Tile) -> np.ndarray:
            (a, b), kind = tile.ends("group"), _kinds(tile)
            swapped = np.where(kind == MUTUAL, a > b, kind == IN)
            row = (kind == MUTUAL) * size + np.where(swapped, b, a)
            return np.bincount(row * size + np.where(swapped, a, b), minlength=2 * size**2)

        return _summed(graph, count, 2 * size**2, group=narrow(self.group)).reshape(2, size, size)


@dataclass(frozen=True, eq=False)
class EdgeValues(CountQuery):
    """For one edge attribute after another, the arcs with each of its values or bins."""

    widths: tuple[int, ...]
    name = "edge attribute values"

    @property
    def sensitivity(self) -> Sensitivity:
        return Sensitivity(edge=2 * len(self.widths), attribute=0)

    def __call__(self, graph: Tiles) -> np.ndarray:
        widths = self.widths

        def count(tile: Tile) -> np.ndarray:
            found = (np.bincount(_by_arc(tile, at), minlength=n) for at, n in enumerate(widths))
            return np.concatenate(list(found))

        return _summed(graph, count, sum(widths))


@dataclass(frozen=True, eq=False)
class EdgeTables(CountQuery):
    """For one edge attribute after another, its classes against: the arc's context; the reverse
    arc's class, once for a mutual pair and with the lower class first; and each parent's class."""

    label: np.ndarray
    """The public `vertex_labels`."""
    classes: tuple[np.ndarray, ...]
    """For each attribute, the class of each value or bin."""
    directed: bool
    name = "edge attribute tables"

    @property
    def shapes(self) -> list[list[tuple[int, int]]]:
        sizes = [int(each.max()) + 1 for each in self.classes]
        return [
            [(rows, size) for rows in (CONTEXT_COUNT, size, *(sizes[p] for p in parents(at)))]
            for at, size in enumerate(sizes)
        ]

    @property
    def sensitivity(self) -> Sensitivity:
        tables = sum(1 + self.directed + len(parents(at)) for at in range(len(self.classes)))
        return Sensitivity(edge=2 * tables, attribute=0)

    def __call__(self, graph: Tiles) -> np.ndarray:
        shapes, classes, directed = self.shapes, self.classes, self.directed

        def count(tile: Tile) -> np.ndarray:
            (a, b), kind = tile.ends("label"), _kinds(tile)
            forward, backward = kind != IN, kind != OUT
            returned = np.r_[backward[forward], forward[backward]] & directed
            ends = np.r_[a[forward], b[backward]], np.r_[b[forward], a[backward]]
            context = contexts(*ends, returned if directed else None).astype(np.int32)
            found = [each.astype(np.int32)[_by_arc(tile, at)] for at, each in enumerate(classes)]
            tables = []
            for at, own in enumerate(found):
                there, back = own[returned].reshape(2, -1)
                cells = [(context, own), (np.minimum(there, back), np.maximum(there, back))]
                cells += [(found[parent], own) for parent in parents(at)]
                for (row, column), (rows, size) in zip(cells, shapes[at], strict=True):
                    tables.append(np.bincount(row * size + column, minlength=rows * size))
            return np.concatenate(tables)

        cells = sum(rows * size for each in shapes for rows, size in each)
        return _summed(graph, count, cells, label=narrow(self.label))
