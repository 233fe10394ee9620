"""The common neighbours of the largest vertices, adjacent or not. They are confidential."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse

from cagm_spark.graph.tiles import Tile, Tiles, tile_groups
from cagm_spark.runtime.spark import blocks
from cagm_spark.runtime.spark.blocks import Block, Item

HUBS = 2048


def among_hubs(tiles: Tiles, hubs: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """For each of `hubs` and each earlier one, the total `weight` of their common neighbours.

    The sums are made in the type of `weight`, or in an int32 if that is wider.
    """
    rank = np.full(tiles.vertex_count, -1, np.int16)
    rank[hubs] = np.arange(len(hubs))

    def spokes(key: int, tile: Tile) -> Iterator[Item]:
        far = zip(tile_groups(key)[::-1], (tile.v, tile.u), (tile.right, tile.left), strict=True)
        for hub, (group, ends, side) in zip(tile.ends("rank"), far, strict=True):
            other = ends[hub >= 0]
            yield group, key, {"hub": hub[hub >= 0], "other": other, "by": side["weight"][other]}

    def product(group: int, parts: Iterator[Block]) -> Iterator[Item]:
        hub, other, by = blocks.concatenate(parts).values()
        shape = len(hubs), int(other.max(initial=0)) + 1
        a = scipy.sparse.csr_array((np.ones(len(hub), np.int32), (hub, other)), shape=shape)
        weighted = scipy.sparse.csr_array((by, (hub, other)), shape=shape)
        yield 0, group, {"common": (weighted @ a.T).toarray()[np.tri(len(hubs), k=-1, dtype=bool)]}

    def add(_: int, parts: Iterator[Block]) -> Iterator[Item]:
        yield 0, 0, {"common": sum(part["common"] for part in parts)}

    sent = tiles.run(spokes, {"rank": rank, "weight": weight})
    found = tiles.gather(tiles.regroup(tiles.regroup(sent, len(tiles.members), product), 1, add))
    nothing = np.zeros(len(hubs) * (len(hubs) - 1) // 2, np.int64)
    return sum((block["common"] for _, _, block in found), nothing)


def hubs_and_rest(tiles: Tiles) -> tuple[int, int]:
    """The most common neighbours among the HUBS largest vertices, and the next largest degree."""
    order = np.argsort(-tiles.degrees, kind="stable")
    rest = int(tiles.degrees[order[HUBS]]) if len(order) > HUBS else 0
    return int(among_hubs(tiles, order[:HUBS], np.ones(len(order), np.int8)).max(initial=0)), rest


def ladder_bound(tiles: Tiles) -> int:
    """The larger of the most common neighbours and the (HUBS + 1)-th largest degree.

    One edge moves either by at most 1, so it can found a ladder. It is the former on any graph
    with hubs, and costs at most HUBS steps an edge on every graph.
    """
    if "ladder bound" not in tiles.memo:
        tiles.memo["ladder bound"] = max(hubs_and_rest(tiles))
    return tiles.memo["ladder bound"]
