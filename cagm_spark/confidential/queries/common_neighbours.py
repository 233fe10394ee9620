"""A bound on the common neighbours of any two vertices, adjacent or not. It is confidential."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse

from cagm_spark.graph.tiles import Tile, Tiles, tile_groups
from cagm_spark.runtime.spark import blocks
from cagm_spark.runtime.spark.blocks import Block, Item

HUBS = 2048


def _among_hubs(tiles: Tiles, hubs: np.ndarray) -> int:
    """The most common neighbours of two of `hubs`, by a product summed over the groups."""
    rank = np.full(tiles.vertex_count, -1, np.int16)
    rank[hubs] = np.arange(len(hubs))

    def spokes(key: int, tile: Tile) -> Iterator[Item]:
        far_ends = zip(tile_groups(key)[::-1], (tile.v, tile.u), strict=True)
        for hub, (group, other) in zip(tile.ends("rank"), far_ends, strict=True):
            yield group, key, {"hub": hub[hub >= 0], "other": other[hub >= 0]}

    def product(group: int, parts: Iterator[Block]) -> Iterator[Item]:
        hub, other = blocks.concatenate(parts).values()
        shape = len(hubs), int(other.max(initial=0)) + 1
        a = scipy.sparse.csr_array((np.ones(len(hub), np.int32), (hub, other)), shape=shape)
        yield 0, group, {"common": (a @ a.T).toarray()}

    def largest(_: int, parts: Iterator[Block]) -> Iterator[Item]:
        yield 0, 0, {"most": np.triu(sum(part["common"] for part in parts), 1).max()}

    products = tiles.regroup(tiles.run(spokes, {"rank": rank}), len(tiles.members), product)
    most = tiles.gather(tiles.regroup(products, 1, largest))
    return max((int(block["most"]) for _, _, block in most), default=0)


def hubs_and_rest(tiles: Tiles) -> tuple[int, int]:
    """The most common neighbours among the HUBS largest vertices, and the next largest degree."""
    order = np.argsort(-tiles.degrees, kind="stable")
    rest = int(tiles.degrees[order[HUBS]]) if len(order) > HUBS else 0
    return _among_hubs(tiles, order[:HUBS]) if len(order) else 0, rest


def ladder_bound(tiles: Tiles) -> int:
    """The larger of the most common neighbours and the (HUBS + 1)-th largest degree.

    One edge moves either by at most 1, so it can found a ladder. It is the former on any graph
    with hubs, and costs at most HUBS steps an edge on every graph.
    """
    if "ladder bound" not in tiles.memo:
        tiles.memo["ladder bound"] = max(hubs_and_rest(tiles))
    return tiles.memo["ladder bound"]
