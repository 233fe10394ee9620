"""The part of a model that the edges are sampled from."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cagm_spark.model.arcs import Directions, EdgeAttributes
from cagm_spark.model.schema import Column
from cagm_spark.model.shape import Shape


@dataclass(frozen=True, eq=False)
class Structure:
    """Communities are numbered from 1, and community 0 holds the unassigned vertices."""

    community: np.ndarray
    intra: np.ndarray
    inter: np.ndarray
    """Each vertex's community, and its degrees inside and outside of it."""

    pairs: np.ndarray = field(default_factory=lambda: np.zeros((0, 3), np.int64))
    """Rows of two communities, the lower first, and the edges between them. Empty if unmeasured."""

    triangles: int | None = None
    intra_triangles: int | None = None
    clustering: float | None = None
    """The mean local clustering coefficient. Each of these three is None if unmeasured."""

    lone_edges: int = 0
    lone_cliques: tuple[int, ...] = ()
    """How many components to plant that are a single edge, and a clique of each size from 3."""

    vertex_triangles: np.ndarray | None = None
    """The triangles that each vertex lies on. Only an exact model has them."""

    block: np.ndarray | None = None
    """Each vertex's block. A block lies within one community. None: each community is a block."""

    block_pairs: np.ndarray = field(default_factory=lambda: np.zeros((0, 3), np.int64))
    """Rows of two blocks, the lower first or both the same, and the edges between them.

    What the rows leave of a block's degrees goes to random partners, in or out of its community.
    """

    shape: Shape = field(default_factory=Shape)

    directions: Directions | None = None
    edge_attributes: EdgeAttributes | None = None
    """None where the graph has none. All else here describes the pairs, as undirected edges."""

    @property
    def directed(self) -> bool:
        return self.directions is not None

    @property
    def edge_columns(self) -> tuple[Column, ...]:
        return self.edge_attributes.schema.columns if self.edge_attributes else ()

    @property
    def islands(self) -> tuple[int, ...]:
        """By size from 2, the cliques that no edge leaves."""
        return (self.lone_edges, *self.lone_cliques)

    @property
    def degree(self) -> np.ndarray:
        return np.add(self.intra, self.inter, dtype=np.int64)

    @cached_property
    def degree_counts(self) -> np.ndarray:
        """How many vertices have each degree from 0."""
        return np.bincount(self.degree, minlength=1)

    @property
    def edge_count(self) -> int:
        return int(self.intra.sum(dtype=np.int64) + self.inter.sum(dtype=np.int64)) // 2

    @property
    def community_count(self) -> int:
        return int(self.community.max(initial=0)) + 1
