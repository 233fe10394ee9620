"""Communities and components by GraphFrames, for graphs beyond the driver's size.

Both are exact functions of the confidential graph. No private fit may use them.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cagm_spark.graph.edge_list import edge_frame
from cagm_spark.runtime.spark.blocks import to_driver
from cagm_spark.runtime.spark.graphframes import graph_frame

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

    from cagm_spark.graph.tiles import Tiles

ROUNDS = 8


def label_propagation(tiled: Tiles, rounds: int = ROUNDS) -> np.ndarray:
    """A community for each vertex index, numbered from 0 in order of first appearance."""
    vertices = tiled.data.sparkSession.range(tiled.vertex_count)
    both_ways = "inline(array(struct(src, dst), struct(dst AS src, src AS dst)))"
    # A vertex's vote for its own label stops the two sides of a star swapping labels for ever.
    own_votes = vertices.selectExpr("id AS src", "id AS dst")
    graph = graph_frame(vertices, edge_frame(tiled).selectExpr(both_ways).unionByName(own_votes))
    found = graph.labelPropagation(rounds, algorithm="graphframes", use_local_checkpoints=True)
    return _labels(found, "label", tiled.vertex_count)


def connected_components(tiled: Tiles) -> np.ndarray:
    """A component for each vertex index, numbered from 0 in order of first appearance."""
    graph = graph_frame(tiled.data.sparkSession.range(tiled.vertex_count), edge_frame(tiled))
    # The DataFrame algorithm's plans grow with each round, and Spark 3.5 stalls in planning them.
    found = graph.connectedComponents(algorithm="graphx")
    return _labels(found, "component", tiled.vertex_count)


def _labels(found: DataFrame, column: str, vertex_count: int) -> np.ndarray:
    try:
        table = to_driver(found.select("id", column))
    finally:
        found.unpersist()
    labels = np.arange(vertex_count)
    if len(table):
        labels[table["id"].to_numpy()] = table[column].to_numpy()
    _, first, numbered = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[numbered]
