"""The queries that only the baselines ask. docs/paper.md derives their sensitivities."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cagm_spark.baselines.confidential.degrees import sorted_sequences
from cagm_spark.baselines.confidential.moddivisive_score import Objective, SimilarPairs, Weights
from cagm_spark.confidential.queries.structure import intra_degrees
from cagm_spark.confidential.queries.triangles import Census
from cagm_spark.confidential.read.simplify import TiledGraph
from cagm_spark.graph.adjacency import adjacency
from cagm_spark.graph.edge_list import collect_edges
from cagm_spark.graph.tiles import Tile, Tiles
from cagm_spark.privacy.query import CountQuery, LadderQuery, Sensitivity
from cagm_spark.runtime.spark.blocks import Item

SCORE_UNIT = 1 << 10


def intra_tiles(tiled: Tiles, community: np.ndarray) -> Tiles:
    """The graph of the edges that lie inside a community."""

    def inside(key: int, tile: Tile) -> Iterator[Item]:
        if (same := np.equal(*tile.ends("community"))).any():
            yield key, 0, {"u": tile.u[same], "v": tile.v[same]}

    return replace(tiled, data=tiled.run(inside, {"community": community}))


def degree_query(intra: np.ndarray, inter: np.ndarray, community: np.ndarray) -> np.ndarray:
    """Both kinds of degree, each sorted by itself. An edge moves one kind only, by 2 in all."""
    return np.stack([sorted_sequences(degrees, community) for degrees in (intra, inter)])


@dataclass(frozen=True, eq=False)
class SortedDegrees(CountQuery):
    community: np.ndarray
    name = "degrees"
    sensitivity = Sensitivity(edge=2, attribute=0)

    def __call__(self, graph: Tiles) -> np.ndarray:
        return sorted_sequences(graph.degrees, self.community)


class SortedSplitDegrees(SortedDegrees):
    def __call__(self, graph: Tiles) -> np.ndarray:
        intra = intra_degrees(graph, self.community)
        return degree_query(intra, graph.degrees - intra, self.community)


@dataclass(frozen=True, eq=False)
class IntraSubgraphTriangles(LadderQuery):
    """The triangles inside communities, with the bound of the intra-community subgraph."""

    community: np.ndarray
    name = "intra-community triangles"

    def __call__(self, graph: Tiles) -> np.ndarray:
        return Census()(intra_tiles(graph, self.community))[:2]


def objective_of(edges: np.ndarray, attributes: np.ndarray, has_attributes: bool) -> Objective:
    weights = Weights.of(len(attributes), has_attributes)
    similar = SimilarPairs.of(attributes, weights.pairs)
    return Objective(adjacency(edges, len(attributes)), similar, weights)


def objective(graph: TiledGraph) -> Objective:
    if "objective" not in graph.memo:
        attributed = graph.source.schema.width > 0
        graph.memo["objective"] = objective_of(
            collect_edges(graph), graph.source.attributes, attributed
        )
    return graph.memo["objective"]


def cut_scores(objective: Objective, blocks: np.ndarray, count: int) -> np.ndarray:
    return np.rint(SCORE_UNIT * objective.block_scores(blocks, count)).astype(np.int64)


def cut_sensitivity(weights: Weights, count: int) -> Sensitivity:
    """Rounding adds up to 1 for each block, and floating-point error is far below 1 more."""
    edge, attribute = (
        math.ceil(SCORE_UNIT * bound) + count + 1 if bound else 0
        for bound in (weights.edge_sensitivity, weights.attribute_sensitivity)
    )
    return Sensitivity(edge=edge, attribute=attribute)


@dataclass(frozen=True, eq=False)
class CutScores(CountQuery):
    """ModDivisive's score of each block at one depth."""

    community: np.ndarray
    depth: int
    attributed: bool

    @property
    def name(self) -> str:
        return f"best cut, level {self.depth}"

    @property
    def sensitivity(self) -> Sensitivity:
        return cut_sensitivity(Weights.of(len(self.community), self.attributed), 2**self.depth)

    def __call__(self, graph: TiledGraph) -> np.ndarray:
        return cut_scores(objective(graph), self.community, 2**self.depth)
