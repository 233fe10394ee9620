"""Cut an exact model's communities into blocks of vertices that play a like part in them.

A community alone cannot say that some of its vertices know only hubs, and others none.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cagm_spark.confidential.fit.mixing import MOST_PAIRED
from cagm_spark.confidential.queries.structure import pair_counts
from cagm_spark.graph.chunks import mapped, sums_by
from cagm_spark.graph.ordering import levels
from cagm_spark.graph.tiles import Cells, Tile, Tiles
from cagm_spark.model.structure import Structure
from cagm_spark.postprocess.communities import firmness

LOG_UNIT = 8  # a logarithm of the degree, in these parts, fits a byte
SPANS = 6, 3  # about how far the logarithms of degrees range, and their means over neighbours
MOST_CUTS = 6  # so a class of degrees spans a factor of e at least


def _neighbour_mean(graph: Tiles, size: np.ndarray) -> np.ndarray:
    def across(tile: Tile) -> tuple[Cells, Cells]:
        left, right = tile.ends("size")
        return (tile.u, right), (tile.v, left)

    sums = graph.sum_by_vertex(across, 1, size=np.rint(LOG_UNIT * size).astype(np.uint8))[:, 0]
    return mapped(lambda x, d: x / LOG_UNIT / np.maximum(d, 1), np.float32, sums, graph.degrees)


def _cut(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each group in classes of width 1, the middle one about its mean, numbered consecutively."""
    mean = sums_by(group, values) / np.maximum(sums_by(group), 1)
    reach = np.int64(values.max()) + 2  # no value is negative

    def key(group: np.ndarray, values: np.ndarray) -> np.ndarray:
        return 2 * reach * group.astype(np.int64) + np.rint(values - mean[group])

    return levels(mapped(key, np.int64, group, values))[1].astype(np.int32)


def _blocks(graph: Tiles, community: np.ndarray) -> np.ndarray:
    """Each community is cut by degree, and each part again by its neighbours' degrees.

    Large communities are cut more finely. The cuts aim at as many blocks as the root of the edge
    count, and make two or three times that where the degrees have a heavy tail.
    """
    volume = sums_by(community, graph.degrees)
    cuts = np.sqrt(min(math.sqrt(graph.edge_count), MOST_PAIRED) * volume / volume.sum())
    cuts = np.where(cuts < 2, 0, np.minimum(cuts, MOST_CUTS)).astype(np.float32)[community]
    size = mapped(lambda degree: np.log(np.maximum(degree, 1)), np.float32, graph.degrees)
    block = _cut(community, size * cuts / SPANS[0])
    return _cut(block, _neighbour_mean(graph, size) * cuts / SPANS[1])


def with_exact_blocks(graph: Tiles, structure: Structure) -> Structure:
    """Finer quotas leave cliques less room. So a graph of many small cliques stays uncut, and
    so does a directed one, whose samples are cut by role.
    """
    cliques = firmness(graph.degrees, structure.clustering or 0) < 1
    if cliques or structure.directed or not graph.edge_count:
        return structure
    block = _blocks(graph, structure.community)
    return replace(structure, block=block, block_pairs=pair_counts(graph, block))
