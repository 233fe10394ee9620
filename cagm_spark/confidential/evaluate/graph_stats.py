"""One graph's statistics, with its vertices grouped by the original's communities."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from cagm_spark.confidential.evaluate import measures, shape
from cagm_spark.confidential.evaluate.arcs import Directions
from cagm_spark.confidential.evaluate.classes import has_bit
from cagm_spark.confidential.evaluate.column_stats import ColumnStats, Design
from cagm_spark.confidential.evaluate.vertex_stats import VertexStats
from cagm_spark.graph.tiles import Tile
from cagm_spark.model.cosine import COSINE_BINS, cosine_bins
from cagm_spark.model.schema import Column
from cagm_spark.postprocess.communities import modularity
from cagm_spark.runtime.spark.blocks import Block

LARGE_SHARE = 0.02  # of the vertices
COMMUNITIES_SHOWN = 12
GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, for multiplicative hashing


@dataclass(frozen=True, eq=False)
class Grouping:
    labels: np.ndarray
    """Each vertex's community, numbered by falling size."""
    large: int
    """How many communities hold LARGE_SHARE of the vertices; failing that, the largest count."""

    @classmethod
    def of(cls, labels: np.ndarray) -> Grouping:
        sizes = np.bincount(labels)
        by_size = np.argsort(np.argsort(-sizes, kind="stable")).astype(np.int32)[labels]
        return cls(by_size, int((sizes >= min(LARGE_SHARE * len(labels), sizes.max())).sum()))

    @property
    def has_rest(self) -> bool:
        return bool(self.labels.max() >= COMMUNITIES_SHOWN)

    @property
    def shown(self) -> np.ndarray:
        """The labels, with all the communities that are not shown as one."""
        return np.minimum(self.labels, COMMUNITIES_SHOWN)


@dataclass(frozen=True, eq=False)
class EdgeStats:
    """All that takes a pass over the edges."""

    cosines: np.ndarray
    """Histograms for each large community, then inside the others, then between communities."""
    pairs: np.ndarray
    """Edges from one shown community, or the rest, to another; each edge is in one cell."""
    own_pairs: np.ndarray
    own_inside: int
    """The same for the graph's own communities, and how many edges lie inside one of them."""
    degree_products: float
    sampled: np.ndarray
    """A uniform sample of the edges, or all of them."""
    neighbours: scipy.sparse.csr_array
    """A row for each of the design's vertices."""


def pair_keys(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    return np.minimum(u, v).astype(np.int64) << 32 | np.maximum(u, v)


def _edge_stats(graph: VertexStats, grouping: Grouping, own: Grouping, design: Design) -> EdgeStats:
    size, large, side = len(graph.degrees), grouping.large, COMMUNITIES_SHOWN + 1
    rate = min(2 * design.edge_limit / max(graph.degrees.sum(), 1), 1)
    has_attributes = bool(graph.schema.width)

    def pairs(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        cells = np.minimum(a, side - 1) * side + np.minimum(b, side - 1)
        return np.bincount(cells, minlength=side**2)

    def count(tile: Tile) -> Block:
        (a, b), (c, d), (u, v), (i, j) = map(tile.ends, ("group", "own", "index", "row"))
        cells = np.where(a == b, np.minimum(a, large), large + 1) * COSINE_BINS
        if has_attributes:
            cells = cells + cosine_bins(*tile.ends("x"))
        keys = pair_keys(u, v)
        return {
            "cosines": np.bincount(cells, minlength=(large + 2) * COSINE_BINS),
            "pairs": pairs(a, b),
            "own_pairs": pairs(c, d),
            "own_inside": np.array([np.count_nonzero(c == d)]),
            "products": np.array([np.multiply(*tile.ends("degree"), dtype=float).sum()]),
            "sampled": keys[keys.view(np.uint64) * GOLDEN >> np.uint64(32) < rate * 2**32],
            "rows": np.concatenate([i[i >= 0], j[j >= 0]]),
            "neighbours": np.concatenate([v[i >= 0], u[j >= 0]]),
        }

    row = np.full(size, -1, np.int32)
    row[design.vertices] = np.arange(len(design.vertices))
    found = graph.collect(
        count,
        group=grouping.labels,
        own=own.labels,
        index=np.arange(size, dtype=np.int32),
        row=row,
        degree=graph.degrees.astype(np.int32),
        x=graph.attributes,
    )

    def square(name: str, groups: Grouping) -> np.ndarray:
        used = groups.shown.max() + 1
        return found[name].reshape(-1, side, side).sum(axis=0)[:used, :used]

    ones = np.ones(len(found["rows"]), np.float32)
    return EdgeStats(
        found["cosines"].reshape(-1, large + 2, COSINE_BINS).sum(axis=0),
        square("pairs", grouping),
        square("own_pairs", own),
        int(found["own_inside"].sum()),
        float(found["products"].sum()),
        np.column_stack(np.divmod(np.sort(found["sampled"]), 1 << 32)),
        scipy.sparse.csr_array(
            (ones, (found["rows"], found["neighbours"])), (len(design.vertices), size)
        ),
    )


@dataclass(frozen=True, eq=False)
class GraphStats:
    vertices: VertexStats
    edges: EdgeStats
    own: Grouping
    """The communities found in this graph."""
    grouping: Grouping
    design: Design
    contagion_chance: float
    """These three come from the original."""
    directions: Directions | None = None
    edge_histograms: list[tuple[Column, np.ndarray]] = field(default_factory=list)

    @classmethod
    def of(cls, graph: VertexStats, original: GraphStats | None = None) -> GraphStats:
        """Without `original`, this graph is the original."""
        own = Grouping.of(graph.communities)
        if original:
            grouping, design, chance = original.grouping, original.design, original.contagion_chance
        else:
            grouping, design, chance = own, Design.of(graph), shape.contagion_chance(graph.degrees)
        return cls(graph, _edge_stats(graph, grouping, own, design), own, grouping, design, chance)

    @cached_property
    def columns(self) -> ColumnStats:
        return ColumnStats.of(self.vertices, self.design, self.edges.sampled, self.edges.neighbours)

    @cached_property
    def clustering(self) -> np.ndarray:
        return measures.local_clustering(self.vertices.degrees, self.vertices.triangles)

    @cached_property
    def bit_counts(self) -> np.ndarray:
        """(large communities + 1, bits): the vertices that have each bit; the rest come last."""
        large, width = self.grouping.large, self.vertices.schema.width
        row = np.minimum(self.grouping.labels, large)
        counts = np.zeros((large + 1, width))
        for bit in range(width):
            has = has_bit(self.vertices.attributes, bit)
            counts[:, bit] = np.bincount(row[has], minlength=large + 1)
        return counts

    @property
    def frequencies(self) -> np.ndarray:
        return self.bit_counts.sum(axis=0) / len(self.vertices.degrees)

    @property
    def density(self) -> np.ndarray:
        """The share of pairs that are joined, for the shown communities and the rest."""
        sizes = np.bincount(self.grouping.shown).astype(float)
        ordered_pairs = np.outer(sizes, sizes) - np.diag(sizes)
        return (self.edges.pairs + self.edges.pairs.T) / np.maximum(ordered_pairs, 1)

    @cached_property
    def facts(self) -> dict[str, Any]:
        graph, degrees = self.vertices, self.vertices.degrees
        components = np.bincount(graph.components)
        wedges = (degrees * (degrees - 1.0) / 2).sum()
        inside = self.edges.cosines[:-1].sum()
        reach = None
        if isinstance(graph.edges, np.ndarray):
            reach = shape.outbreak(graph.edges, len(degrees), self.contagion_chance)
        directed = self.directions.facts(int(degrees.sum()) // 2) if self.directions else {}
        return {
            "vertices": len(degrees),
            "edges": int(degrees.sum()) // 2,
            "triangles": int(graph.triangles.sum()) // 3,
            "max_degree": int(degrees.max()),
            "transitivity": float(graph.triangles.sum() / max(wedges, 1)),
            "mean_clustering": float(self.clustering.mean()),
            "assortativity": measures.assortativity(self.edges.degree_products, degrees),
            "components": len(components),
            "largest_component": int(components.max()),
            "isolated": int((degrees == 0).sum()),
            "communities": int(graph.communities.max()) + 1,
            "modularity": modularity(2 * inside, degrees, self.grouping.labels),
            "own_modularity": modularity(2 * self.edges.own_inside, degrees, self.own.labels),
            "max_core": None if graph.cores is None else int(graph.cores.max()),
            "mean_distance": graph.mean_distance,
            "outbreak": reach,
            **directed,
        }
