"""What is known of each vertex of one graph, found by the means that suit its size."""

from __future__ import annotations

import random
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import igraph
import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from cagm_spark.confidential.evaluate import shape
from cagm_spark.confidential.evaluate.cesna import cesna
from cagm_spark.confidential.read.simplify import TiledGraph
from cagm_spark.graph import propagation
from cagm_spark.graph.adjacency import adjacency
from cagm_spark.graph.edge_list import collect_edges
from cagm_spark.graph.louvain import louvain
from cagm_spark.graph.tiles import Tile
from cagm_spark.graph.triangles import count_triangles
from cagm_spark.model.schema import Schema, unpack
from cagm_spark.runtime.spark.blocks import Block

CHUNK = 1 << 18  # edges that a kernel sees at once
FINE_RESOLUTION = 4  # splits a community into a few parts


@dataclass(frozen=True, eq=False)
class VertexStats:
    schema: Schema
    attributes: np.ndarray
    numbers: Mapping[str, np.ndarray]
    edges: np.ndarray | TiledGraph
    degrees: np.ndarray
    triangles: np.ndarray
    components: np.ndarray
    communities: np.ndarray
    algorithm: str
    """How `communities` were found."""
    cores: np.ndarray | None = None
    mean_distance: float | None = None
    """These two are None unless the edges are on the driver."""
    subcommunities: np.ndarray | None = None
    """Communities at a finer resolution. Only a small graph has them."""
    _overlapping: list[np.ndarray] = field(default_factory=list, init=False)

    def collect(self, kernel: Callable[[Tile], Block], **values: np.ndarray) -> Block:
        """The flat arrays that `kernel` returns for chunks of the edges, joined end to end."""

        def chunked(tile: Tile) -> Block:
            spans = (slice(first, first + CHUNK) for first in range(0, len(tile.u) or 1, CHUNK))
            parts = (Tile(tile.u[at], tile.v[at], tile.left, tile.right) for at in spans)
            return _joined(list(map(kernel, parts)))

        if isinstance(self.edges, np.ndarray):
            return chunked(Tile(self.edges[:, 0], self.edges[:, 1], values, values))
        nothing = np.zeros(0, np.int32)
        empty = kernel(Tile(nothing, nothing, values, values))
        return _joined([empty, *self.edges.map(chunked, **values)])

    def overlapping(self) -> np.ndarray:
        """CESNA's communities, for a graph that is on the driver. They are found once."""
        assert isinstance(self.edges, np.ndarray)
        if not self._overlapping:  # in Python 3.11, cached_property has one lock for all instances
            matrix = adjacency(self.edges, len(self.degrees))
            bits = unpack(self.attributes, self.schema.width)
            self._overlapping.append(cesna(matrix, self.triangles, bits))
        return self._overlapping[0]


def _joined(parts: list[Block]) -> Block:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def by_igraph(
    edges: np.ndarray,
    attributes: np.ndarray,
    schema: Schema,
    numbers: Mapping[str, np.ndarray] | None = None,
) -> VertexStats:
    """For a small graph: everything on the driver."""
    network = igraph.Graph(len(attributes), edges)
    degrees = np.array(network.degree(), np.int64)
    clustering = np.array(network.transitivity_local_undirected(mode="zero"))
    triangles = np.rint(clustering * (degrees * (degrees - 1) // 2)).astype(np.int64)
    igraph.set_random_number_generator(random.Random(0))
    try:
        communities = np.array(network.community_multilevel().membership)
        finer = network.community_leiden("modularity", resolution=FINE_RESOLUTION).membership
    finally:
        igraph.set_random_number_generator(random)
    return VertexStats(
        *(schema, attributes, numbers or {}, edges, degrees, triangles),
        communities=communities,
        subcommunities=np.array(finer),
        algorithm="Louvain",
        **_traversed(adjacency(edges, len(degrees))),
    )


def by_kernels(graph: TiledGraph) -> VertexStats:
    """For a graph that is too large for igraph: on the driver, in two threads."""
    edges, source = collect_edges(graph).astype(np.int32), graph.source
    matrix = adjacency(edges, graph.vertex_count)
    with ThreadPoolExecutor(1) as pool:
        communities = pool.submit(louvain, matrix)
        return VertexStats(
            *(source.schema, source.attributes, source.numbers, edges, graph.degrees),
            triangles=shape.vertex_triangles(edges, graph.degrees),
            **_traversed(matrix),
            communities=communities.result(),
            algorithm="Louvain",
        )


def by_spark(graph: TiledGraph) -> VertexStats:
    """For a graph that does not fit on the driver."""
    source, triangles = graph.source, count_triangles(graph, per_vertex=True).per_vertex
    assert triangles is not None
    return VertexStats(
        *(source.schema, source.attributes, source.numbers, graph, graph.degrees, triangles),
        components=propagation.connected_components(graph),
        communities=propagation.label_propagation(graph),
        algorithm="label propagation",
    )


def _traversed(matrix: scipy.sparse.csr_array) -> dict[str, Any]:
    # In a symmetric matrix the strong components are the plain ones, and need no transpose.
    components = connected_components(matrix, connection="strong")[1]
    return {
        "components": components,
        "cores": shape.core_numbers(matrix),
        "mean_distance": shape.mean_distance(matrix, components),
    }
