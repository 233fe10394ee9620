"""Queries about triangles. docs/sampling.md derives each sensitivity."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from cagm_spark.confidential.queries.common_neighbours import among_hubs, ladder_bound
from cagm_spark.graph.colouring import map_colours, places
from cagm_spark.graph.tile_triangles import count_locally, summed
from cagm_spark.graph.tiles import Tiles
from cagm_spark.graph.wedges import CLUSTERING_UNIT, ONE_BIN, DegreeBins
from cagm_spark.privacy.query import CountQuery, LadderQuery, Sensitivity
from cagm_spark.runtime.spark.blocks import Block


@dataclass(frozen=True, eq=False)
class HubResponses:
    """What the largest vertices have already answered, by randomised response, about each other."""

    vertices: np.ndarray
    linked: np.ndarray
    """For each of them and each earlier one, whether they said that they are adjacent."""
    odds: int
    """About so many responses are true for each that is false."""


@dataclass(frozen=True, eq=False)
class Census:
    """The one Spark job that serves all the queries here. It sees the triangles of one colour."""

    bins: DegreeBins = ONE_BIN
    colours: int = 1
    hubs: HubResponses | None = None
    """With these, the sums get back what clipping takes from the edges between hubs."""

    def __post_init__(self) -> None:
        if self.hubs and (self.colours > 1 or self.hubs.odds < 1):
            raise ValueError("the hubs' responses need a single colour, and odds of 1 or more")

    def __call__(self, graph: Tiles) -> np.ndarray:
        """The triangles, the ladder's bound, and then the clustering in each bin."""
        return graph.memo.setdefault(self, cache(lambda: self._count(graph)))()

    def _count(self, graph: Tiles) -> np.ndarray:
        def count(subgraph: Tiles, degrees: np.ndarray) -> Block:
            values = {"label": np.zeros(len(degrees), np.int32), "degree": degrees}
            total, _, sums, _ = summed(count_locally(subgraph, values, False, self.bins), self.bins)
            if self.hubs:
                sums += self._excess(subgraph, degrees, self.hubs)
            return {"row": np.r_[total, ladder_bound(subgraph), sums]}

        rows = [part["row"] for part in map_colours(graph, self.colours, count)]
        table = np.array([np.zeros(2 + len(self.bins.bounds), np.int64), *rows])
        return np.r_[table[:, 0].sum(), table[:, 1].max(), table[:, 2:].sum(0)]

    def _excess(self, graph: Tiles, degrees: np.ndarray, hubs: HubResponses) -> np.ndarray:
        """What pairs of hubs have beyond the bounds. It does not read whether they are adjacent.

        The pairs that said no make up, on average, for those that falsely said yes.
        """
        at, weights = places(len(degrees))[hubs.vertices], self.bins.weights(degrees)
        common = np.array([among_hubs(graph, at, each.astype(np.int64)) for each in weights.T])
        over = np.maximum(common - self.bins.limits[:, None], 0)
        return over @ (hubs.linked != 0) - (over @ (hubs.linked == 0)) // hubs.odds


@dataclass(frozen=True, eq=False)
class Clustering(CountQuery):
    """Local clustering by degree bin, in CLUSTERING_UNITs, each edge's contribution clipped."""

    census: Census
    name = "local clustering"

    @property
    def sensitivity(self) -> Sensitivity:
        bins = self.census.bins
        # Past the last centre either nothing moves, or one bin by at most one unit.
        degree = np.arange(bins.centres[-1] + 2)
        weights, old = bins.weights(degree).astype(np.int64), degree[:-1, None]
        shift = old * (old - 1) // 2 * np.diff(weights, axis=0)
        at_an_end = np.maximum(old * weights[1:] + np.maximum(shift, 0), -shift).sum(1).max()
        ends = 2 * max(int(at_an_end), CLUSTERING_UNIT)
        if hubs := self.census.hubs:
            ends += ends // hubs.odds + 1 + len(bins.bounds)
        return Sensitivity(edge=int(bins.limits.sum()) + ends, attribute=0)

    def __call__(self, graph: Tiles) -> np.ndarray:
        return self.census(graph)[2:]


@dataclass(frozen=True, eq=False)
class TriangleCount(LadderQuery):
    census: Census
    name = "triangles"

    def __call__(self, graph: Tiles) -> np.ndarray:
        return self.census(graph)[:2]
