"""Cut an exact model's communities into blocks of vertices that play a like part in them.

A community alone cannot say that some of its vertices know only hubs, and others none.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cagm_spark.confidential.fit.mixing import MOST_PAIRED
from cagm_spark.confidential.queries.structure import pair_counts
from cagm_spark.graph.chunks import sums_by
from cagm_spark.graph.tiles import Cells, Tile, Tiles
from cagm_spark.model.structure import Structure
from cagm_spark.postprocess.communities import firmness

LOG_UNIT = 8  # a logarithm of the degree, in these parts, fits a byte
SPANS = 6, 3  # about how far the logarithms of degrees range, and their means over neighbours
MOST_CUTS = 6  # so a class spans a factor of e at least, and like degrees are never cut apart


def _neighbour_mean(graph: Tiles, size: np.ndarray) -> np.ndarray:
    def across(tile: Tile) -> tuple[Cells, Cells]:
        left, right = tile.ends("size")
        return (tile.u, right), (tile.v, left)

    sums = graph.sum_by_vertex(across, 1, size=np.rint(LOG_UNIT * size).astype(np.uint8))[:, 0]
    return sums / LOG_UNIT / np.maximum(graph.degrees, 1)


def _cut(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each group in classes of width 1, the middle one about its mean, numbered consecutively."""
    mean = sums_by(group, values) / np.maximum(sums_by(group), 1)
    own = np.rint(values - mean[group]).astype(np.int64)
    return np.unique(group * (np.ptp(own) + 1) + own, return_inverse=True)[1]


def _blocks(graph: Tiles, community: np.ndarray) -> np.ndarray:
    """Each community is cut by degree, and each part again by its neighbours' degrees.

    Large communities are cut more finely, so that all the cuts make at most about as many blocks
    as the root of the edge count.
    """
    volume, size = sums_by(community, graph.degrees), np.log(np.maximum(graph.degrees, 1))
    cuts = np.sqrt(min(math.sqrt(graph.edge_count), MOST_PAIRED) * volume / volume.sum())
    cuts = np.where(cuts < 2, 0, np.minimum(cuts, MOST_CUTS))[community]
    block = _cut(community, size * cuts / SPANS[0])
    return _cut(block, _neighbour_mean(graph, size) * cuts / SPANS[1]).astype(np.int32)


def with_exact_blocks(graph: Tiles, structure: Structure) -> Structure:
    """Finer quotas leave cliques less room. So a graph that is mostly small cliques stays uncut,
    and so does a directed one, whose samples are cut by role.
    """
    cliques = firmness(graph.degrees, structure.clustering or 0) < 1
    if cliques or structure.directed or not graph.edge_count:
        return structure
    block = _blocks(graph, structure.community)
    return replace(structure, block=block, block_pairs=pair_counts(graph, block))
