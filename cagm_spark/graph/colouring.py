"""Subgraphs of one colour, each of which fits one task (Pagh and Tsourakakis 2012).

The vertices are dealt at random into colours of equal size. With C colours, one edge in C and one
triangle in C² have a single colour. The colouring depends on the vertex count alone.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from cagm_spark.graph.local import LocalTiles
from cagm_spark.graph.tiles import Tile, Tiles, narrow, split_by
from cagm_spark.runtime.spark import blocks
from cagm_spark.runtime.spark.blocks import Block, Item


def places(vertices: int) -> np.ndarray:
    """A vertex's place modulo the number of colours is its colour."""
    return np.random.default_rng(0).permutation(np.arange(vertices, dtype=np.int32))


def map_colours(
    tiles: Tiles, colours: int, kernel: Callable[[Tiles, np.ndarray], Block]
) -> list[Block]:
    """What `kernel` returns for each colour that has an edge.

    It gets the colour's subgraph, and its vertices' degrees in the whole graph.
    """
    size = -(-tiles.vertex_count // colours)

    def route(key: int, tile: Tile) -> Iterator[Item]:
        a, b = tile.ends("place")
        same = np.flatnonzero(a % colours == b % colours)
        for colour, at in split_by(a[same] % colours):
            at = same[at]
            edges = {"u": a[at] // colours, "v": b[at] // colours}
            if colours > 1:
                edges["du"] = tile.left["degree"][tile.u[at]]
                edges["dv"] = tile.right["degree"][tile.v[at]]
            yield colour, key, edges

    def task(colour: int, parts: Iterator[Block]) -> Iterator[Item]:
        edges = blocks.concatenate(parts)
        subgraph = LocalTiles([(0, 0, edges)], [np.arange(size)])  # type: ignore[arg-type]
        degree = subgraph.degrees.copy()
        for end in "uv" * (colours > 1):
            degree[edges[end]] = edges.pop(f"d{end}")
        yield colour, 0, kernel(subgraph, degree)

    sent = tiles.run(route, {"place": places(tiles.vertex_count), "degree": narrow(tiles.degrees)})
    return [block for *_, block in tiles.gather(tiles.regroup(sent, colours, task))]
