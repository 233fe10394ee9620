"""How alike the ends of edges are. docs/sampling.md derives each sensitivity."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cagm_spark.confidential.queries.encoding import vectors
from cagm_spark.confidential.read.simplify import TiledGraph
from cagm_spark.graph.tiles import Tile, narrow
from cagm_spark.model.cosine import COSINE_BINS, cosine_bins
from cagm_spark.model.schema import Schema
from cagm_spark.privacy.query import CountQuery, Sensitivity
from cagm_spark.runtime.spark.blocks import Block

EDGE_UNIT = 1 << 26  # what a whole edge counts in a capped cosine histogram
CHUNK = 1 << 16


@dataclass(frozen=True, eq=False)
class CosineHistograms(CountQuery):
    """Edges by cosine bin: a community's own in `row[community]`, the others in `row[-1]`.

    An edge counts EDGE_UNIT * min(1, cap / the larger degree of its ends), so that no vertex's
    edges count for more than `cap` whole ones. Cap 0 is for exact fits: every edge counts 1.
    """

    community: np.ndarray
    row: np.ndarray
    cap: int
    schema: Schema | None = None
    """None for the schema that the graph was read under."""
    name = "cosine histograms"

    @property
    def sensitivity(self) -> Sensitivity:
        return cosine_sensitivity(len(self.community), self.cap)

    def __call__(self, graph: TiledGraph) -> np.ndarray:
        community, row, cap = self.community, self.row, self.cap
        shape = int(row.max()) + 1, COSINE_BINS

        def count(tile: Tile) -> Block:
            sums = np.zeros(shape, np.int64)
            for first in range(0, len(tile.u), CHUNK):
                at = slice(first, first + CHUNK)
                part = Tile(tile.u[at], tile.v[at], tile.left, tile.right)
                a, b = part.ends("community")
                cells = np.where(a == b, row[a], row[-1]) * COSINE_BINS + cosine_bins(
                    *part.ends("x")
                )
                larger = np.maximum(*part.ends("degree")).astype(np.int64)
                weights = EDGE_UNIT * cap // np.maximum(larger, cap) if cap else 1
                np.add.at(sums.ravel(), cells, weights)
            return {"sums": sums}

        x = vectors(graph, self.schema or graph.source.schema)
        parts = graph.map(count, community=narrow(community), degree=narrow(graph.degrees), x=x)
        return sum((part["sums"] for part in parts), np.zeros(shape, np.int64))


def cosine_sensitivity(vertices: int, cap: int) -> Sensitivity:
    if cap < 1:
        raise ValueError("without a degree cap, the histograms have no bounded sensitivity")
    return Sensitivity(edge=3 * EDGE_UNIT + 2 * vertices, attribute=2 * cap * EDGE_UNIT)
