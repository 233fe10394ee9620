"""A part of the graph that one task builds: its vertices, their stubs, and its quotas."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cagm_spark.graph.chunks import sums_by
from cagm_spark.graph.ordering import owners
from cagm_spark.sample.primitives import round_to_total

CHANCE_EDGES = 300_000  # enough to give a correlation to about 0.002


@dataclass(frozen=True)
class Part:
    """Vertices are in order of block, and blocks in order of community."""

    block: np.ndarray
    community: np.ndarray
    """By block."""
    degree: np.ndarray
    """Each vertex's edges in the whole graph."""
    stubs: np.ndarray
    """(2, vertices): the intra-community and inter-community stubs that it has here."""
    quotas: np.ndarray
    locality: np.ndarray
    """The chance that a stub of each vertex looks for a partner near it on the ring."""

    @cached_property
    def block_start(self) -> np.ndarray:
        return np.searchsorted(
            self.block, np.arange(len(self.community) + 1, dtype=self.block.dtype)
        )

    def random_edges(self, rng: np.random.Generator) -> np.ndarray:
        """Independent draws from the degree-corrected block model, with loops and repeats."""
        counts = self.quotas[:, 2]
        draws = min(CHANCE_EDGES, 64 * int(counts.sum()))
        ends = np.repeat(
            self.quotas[:, :2], round_to_total(counts * draws / max(counts.sum(), 1), rng), 0
        )
        between = np.not_equal(*self.community[ends].T)[:, None] * len(self.community)
        sizes = np.concatenate([sums_by(self.block, x, len(self.community)) for x in self.stubs])
        bounds = np.r_[0, np.cumsum(sizes)].astype(np.int64)
        low, high = bounds[between + ends], bounds[between + ends + 1]
        stub = low + (rng.random(ends.shape) * (high - low)).astype(np.int64)
        return owners(self.stubs.ravel(), stub.ravel()).reshape(-1, 2) % max(len(self.block), 1)
