"""Communities without privacy."""

from __future__ import annotations

import numpy as np

from cagm_spark.graph.adjacency import adjacency
from cagm_spark.graph.edge_list import collect_edges
from cagm_spark.graph.louvain import louvain
from cagm_spark.graph.tiles import Tiles
from cagm_spark.runtime.machine import require_memory

EDGE_BYTES = 80


def exact_communities(tiles: Tiles, louvain_max_edges: int) -> np.ndarray:
    """Labels from 1. Vertices that are alone in a community are unassigned, with 0."""
    if tiles.edge_count <= louvain_max_edges:
        require_memory(tiles.edge_count * EDGE_BYTES, "Louvain", "lower --louvain-max-edges")
        labels = louvain(adjacency(collect_edges(tiles), tiles.vertex_count))
    else:
        from cagm_spark.graph.propagation import label_propagation

        labels = label_propagation(tiles)
    kept = np.bincount(labels) > 1
    return (np.cumsum(kept) * kept)[labels]
