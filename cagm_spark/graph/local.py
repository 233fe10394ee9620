"""A graph as one tile in memory, on which the kernels of the Spark jobs run unchanged.

A task holds a subgraph so. The audit and the tests ask every query of thousands of small graphs.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from cagm_spark.graph.tiles import Task, Tile, Tiles
from cagm_spark.runtime.spark.blocks import Block, Item


def one_tile(
    edges: np.ndarray, vertex_count: int, **more: np.ndarray
) -> tuple[Any, list[np.ndarray]]:
    """The `data` and `members` of a `LocalTiles`, from distinct pairs of vertex indices.

    `more` are further arrays of the tile, with a row for each pair.
    """
    u, v = np.sort(edges.reshape(-1, 2), axis=1).T.astype(np.int32)
    order = np.lexsort((v, u))
    tile = {"u": u[order], "v": v[order], "groups": np.zeros(2, int)}
    tile |= {name: values[order] for name, values in more.items()}
    return [(0, 0, tile)] if len(u) else [], [np.arange(vertex_count)]


class LocalTiles(Tiles):
    """Wherever `Tiles` has a DataFrame of blocks, this has a list."""

    data: Any

    def run(self, task: Callable[[int, Tile], Iterable[Item]], values: Block) -> Any:
        tiles = (Tile.of(edges, values, values) for *_, edges in self.data)
        return [item for tile in tiles for item in task(0, tile)]

    def regroup(self, made: Any, partitions: int, task: Task) -> Any:
        groups = itertools.groupby(self.gather(made), lambda item: item[0])
        return [item for key, group in groups for item in task(key, (each[2] for each in group))]

    @contextmanager
    def kept(self, made: Any, ranks: int) -> Iterator[Callable[[int], Iterator[Item]]]:
        yield lambda rank: self.gather([each for each in made if each[1] == rank])

    def start(self, label: str, work: Callable[[], Any], hurry: bool = True) -> Callable[[], Any]:
        return work

    def gather(self, made: Any) -> Iterator[Item]:
        return iter(sorted(made, key=lambda item: item[:2]))
