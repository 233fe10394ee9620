"""What every sampling task needs of the model. It does not grow with the graph."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cagm_spark.sample.mixing import MixingTargets

REFINEMENT = 4e8  # steps of rewiring: a few seconds, which small graphs can well afford
SMALL_GRAPH = 1_500_000  # edges; a larger graph gets less refinement, as it would barely show
TINY_GRAPH = 150_000
WORK_PER_EDGE = 250


class Calibration(NamedTuple):
    """What trials have learnt. The two arrays are factors, by degree class."""

    plan: np.ndarray
    """On the triangles that a vertex is to end up with."""
    boost: np.ndarray
    """On those that it asks of cliques and joins, in order to get them."""
    tilt: float


@dataclass(frozen=True)
class SamplerParameters:
    seed: tuple[int, ...]
    edge_count: int
    mixing: MixingTargets
    firm_quotas: bool = False
    """Whether no clique may pass a quota. An exact directed model's roles need that."""
    measured_stubs: bool = True
    """Whether the model knows whose edges leave a community, and not only how many of a block's."""
    pilots: dict[int, Calibration] = field(default_factory=dict)
    """By the keys of a few shards, if there are many."""

    def calibration_for(self, key: int) -> Calibration | None:
        """That of the nearest pilot. Shards are in order of size, and so like ones are near."""
        return self.pilots[min(self.pilots, key=lambda k: abs(k - key))] if self.pilots else None

    def rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=stream))

    @property
    def small(self) -> bool:
        return self.edge_count <= SMALL_GRAPH

    @property
    def sweeps(self) -> float:
        """The offers of a trade that the matching may make to each stub."""
        return 12 if self.small else 1.5

    def refinement(self, edges: int) -> float:
        """The rewiring that a part with so many edges may spend on finer goals."""
        whole = max(self.edge_count, 1)
        return edges * min(REFINEMENT * min(1, SMALL_GRAPH / whole) / whole, 30_000)

    def work(self, edges: int) -> float:
        """All the rewiring that a part with so many edges is allowed."""
        return edges * WORK_PER_EDGE + self.refinement(edges)

    @property
    def last_work(self) -> float:
        """The rewiring allowed to the whole graph. The smallest can afford to persist."""
        spare = min(1, TINY_GRAPH / max(self.edge_count, 1)) ** 2
        return (2 + 6 * spare) * self.work(self.edge_count)
