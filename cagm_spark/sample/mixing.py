"""Who is joined to whom: assortativity by degree, by bit and by score, and the cosine histograms.

All are sums over the edges. Here they get their targets, which `Tallies` then keeps track of.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cagm_spark.model.cosine import COSINE_BINS
from cagm_spark.model.homophily import Correlation
from cagm_spark.model.model import Model
from cagm_spark.model.scores import SCORE_UNIT
from cagm_spark.model.shape import DEGREE_FEATURES, Shape, degree_features
from cagm_spark.sample import joint_degrees
from cagm_spark.sample.hubs import hub_degree
from cagm_spark.sample.implied import implied_excess, with_implied_pairs
from cagm_spark.sample.tallies import CLASS, STEERED, Tallies, take_stock
from cagm_spark.sample.triangle_plan import DEGREE_CLASSES, degree_class

TOLERANCE = 0.004  # the error in a correlation that is near enough
COSINE_TOLERANCE = 0.01  # the same for the histograms, as a Hellinger distance
MOST_COST = np.array([64, 4])  # in squared tolerances, for each degree feature
WORTHLESS = 0.1  # the share of a standard error that is not worth pursuing


@dataclass(frozen=True)
class MixingTargets:
    shape: Shape
    correlation: Correlation | None
    attributes: np.ndarray | None = None
    """The correlations of bits and scores, once `settled` has worked them out for this sample."""
    chance: np.ndarray | None = None
    """The correlations that the block model alone gives the whole graph. Only a part needs them."""
    hub_degree: float = math.inf
    """The edges of a larger vertex count in the cosine histograms, but cost nothing there."""
    trades_in_blocks: bool = False
    """Whether attributes must stay in their blocks, and not only in their communities."""
    implied: int = 0
    """How many pairs of scores, the last ones, were not measured. `settled` infers them."""

    @classmethod
    def of(cls, model: Model) -> MixingTargets:
        by_block = model.attributes.block_shares is not None
        shape, limit = model.structure.shape, hub_degree(model)
        correlation, implied = with_implied_pairs(model.correlation)
        return cls(shape, correlation, hub_degree=limit, trades_in_blocks=by_block, implied=implied)

    @property
    def values(self) -> np.ndarray:
        """The correlations to reach: of the degree features, the bits, and the pairs of scores."""
        c = self.correlation
        rest: list[Any] = [self.attributes]
        if c and self.attributes is None:
            rest = [c.assortativity, c.by_score and c.by_score.products]
        return _listed(self.shape.assortativity, 0, rest)

    @property
    def errors(self) -> np.ndarray:
        c = self.correlation
        rest = [c.assortativity_error, c.by_score and c.by_score.errors] if c else []
        return _listed(self.shape.assortativity_error, np.inf, rest)

    def of_degrees(self) -> MixingTargets:
        return MixingTargets(self.shape, None)


def _listed(degrees: np.ndarray | None, absent: float, rest: list[Any]) -> np.ndarray:
    degrees = np.full(DEGREE_FEATURES, absent) if degrees is None else degrees
    return np.concatenate([degrees, *(each for each in rest if each is not None)])


class Mixing:
    """The targets of one part of a graph. `degree` counts a vertex's edges in the whole graph."""

    def __init__(
        self, targets: MixingTargets, community: np.ndarray, degree: np.ndarray, vector: np.ndarray
    ) -> None:
        c, self.targets, self.wanted = targets.correlation, targets, targets.values
        each = np.arange(degree.max(initial=0) + 1)
        self.features = degree_features(each, targets.shape.degree_bound).T.take(degree, 1)
        vertex, worth = np.ones((len(degree), STEERED + 1), np.float32), np.zeros(0)
        vertex[:, CLASS] = degree_class(each)[degree]
        if c and c.degree_cap:
            vertex[:, 0] = c.degree_cap / np.maximum(degree, c.degree_cap)
        if c and c.mixing_cap:
            vertex[:, 1] = c.mixing_cap / (c.mixing_cap + degree.astype(float))
        vertex[:, STEERED] = degree <= targets.hub_degree
        if c and c.assortativity is not None:
            bound = c.hamming_bound or len(c.assortativity)
            worth = bound / np.maximum(np.arange(len(c.assortativity) + 1), bound)
        size = len(self.wanted) + (len(c.histograms) + 1) * COSINE_BINS if c else DEGREE_FEATURES
        score, pairs = np.zeros((len(degree), 0), np.float32), np.zeros((0, 3), np.int64)
        if c and (by := c.by_score):
            score = by.scores.of(vector) / np.float32(SCORE_UNIT)
            pairs = np.column_stack([by.pairs, np.arange(-len(by.pairs), 0) + len(self.wanted)])
        self.tallies = Tallies(
            np.ascontiguousarray(vector),
            vertex,
            community.astype(np.int32),
            len(self.wanted) + c.row.astype(np.int64) * COSINE_BINS if c else np.zeros(0, np.int64),
            worth,
            score,
            np.ascontiguousarray(pairs, np.int64),
            np.zeros(size),
            np.zeros(size),
            np.zeros((DEGREE_CLASSES, DEGREE_CLASSES, 2)),
        )
        self.prior: np.ndarray | None = None
        """The joint degrees that the block model alone gives this part."""

    @property
    def error(self) -> float:
        """The squared distance from the targets, in tolerances. Joint degrees are only a cost."""
        return float((self.tallies.cost * self.tallies.gap**2).sum())

    def temper(self) -> None:
        """Cap the cost of each degree correlation, so that one out of reach spoils nothing else."""
        gap, cost = (each[:DEGREE_FEATURES] for each in (self.tallies.gap, self.tallies.cost))
        cost /= np.maximum(cost * gap**2 / MOST_COST, 1)

    def _moments(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Count `edges` afresh. Each sum would be first + second * its correlation."""
        t, count = self.tallies, max(len(edges), 1)
        stubs = np.bincount(edges.ravel(), minlength=len(t.vertex)) / (2 * count)
        spread = np.zeros(DEGREE_FEATURES)
        for k, feature in enumerate(self.features):
            centred = feature - (stubs * feature).sum()
            spread[k] = math.sqrt((stubs * centred * centred).sum())
            t.vertex[:, 2 + k] = centred / max(spread[k], 1e-6)
        t.gap[:], t.joint[:], strength = 0, 0, np.zeros(len(stubs))
        ends = np.zeros(len(self.wanted) - DEGREE_FEATURES - len(t.pairs))
        take_stock(t, np.ascontiguousarray(edges, np.int32), strength, ends)
        self.strength, weight = strength, max(strength.sum() / 2, 1e-9)
        self.shares = share = ends / (2 * weight)
        mean = strength @ t.score / (2 * weight)
        deviation = np.sqrt(np.maximum(strength @ t.score**2 / (2 * weight) - mean**2, 0))
        self.score_moments = [each[t.pairs[:, :2]].prod(1) for each in (mean, deviation)]
        unrelated = np.r_[np.zeros(DEGREE_FEATURES), share**2, self.score_moments[0]] * weight
        scale = np.r_[share * (1 - share), self.score_moments[1]] * weight
        return unrelated, np.r_[count * (spread > 1e-6), scale]

    def correlations(self, edges: np.ndarray) -> np.ndarray:
        unrelated, scale = self._moments(edges)
        return (-self.tallies.gap[: len(scale)] - unrelated) / np.maximum(scale, 1e-6)

    def localise(self, random_edges: np.ndarray) -> None:
        """Set this part's targets, given edges that the block model alone would give it.

        Blocks differ, so a part's correlations are not the whole's. But if every part removes the
        same share of the differences between the ends of its edges, the whole loses that share.
        """
        own = self.correlations(random_edges)
        self.prior = joint_degrees.counted(self.tallies)
        if self.targets.chance is not None:
            ratio = (1 - self.targets.values) / np.maximum(1 - self.targets.chance, 1e-3)
            self.wanted = np.clip(1 - ratio * (1 - own), -1, 1)

    def aim(self, edges: np.ndarray) -> None:
        """Count `edges`, and set the gaps and their costs."""
        t, (unrelated, scale), size = self.tallies, self._moments(edges), len(self.wanted)
        t.gap[:size] += unrelated + scale * self.wanted
        errors, deviation = self.targets.errors, np.sqrt(np.maximum(scale[DEGREE_FEATURES:], 0))
        # The bits together count as much as the degrees, and common ones the most. So do scores.
        parts = np.split(deviation * (errors[DEGREE_FEATURES:] < 1), [len(self.shares)])
        weight = np.hstack([np.ones(DEGREE_FEATURES), *(2 * x / (x.sum() + 1e-9) for x in parts)])
        near = np.maximum(scale * np.hypot(TOLERANCE, WORTHLESS * np.minimum(errors, 1)), 1)
        t.cost[:size] = weight * (errors < 1) / near**2
        joint_degrees.hold(t, edges, self.prior)
        if self.targets.correlation:
            gap = t.gap[size:].reshape(-1, COSINE_BINS)
            target = self.targets.correlation.histograms * -gap[:-1].sum(1, keepdims=True)
            # The edges that count in full should move as the weighted ones do, bin by bin.
            whole = target.sum(0) * (1 - gap[-1]) / (1 - gap[:-1].sum(0))
            counted = -gap[-1].sum()
            target = np.vstack([target, whole * counted / max(whole.sum(), 1e-9)])
            gap += target
            sizes = target.sum(1, keepdims=True)
            # Squared Hellinger distance is close to a chi-square, here with rare bins padded.
            spread = 8 * (target + 0.003 * sizes + 1) * max(sizes[:-1].sum(), 1)
            spread[-1] *= max(counted, 1) / max(sizes[:-1].sum(), 1)
            t.cost[size:] = 1 / (spread.ravel() * COSINE_TOLERANCE**2)


def settled(mixing: Mixing, random_edges: np.ndarray, in_parts: bool) -> MixingTargets:
    """The whole graph's targets, given edges that the block model alone would give it.

    The model's products are taken about public centres. A correlation is taken about the share of
    the edges' ends that have the bit, which only the sampled vectors can tell.
    """
    chance, c, bits = mixing.correlations(random_edges), mixing.targets.correlation, None
    if c and c.assortativity is not None and c.centres is not None:
        share = mixing.shares
        covariance = c.assortativity * c.centres * (1 - c.centres) - (share - c.centres) ** 2
        lowest = -(np.minimum(share, 1 - share) ** 2)
        bits = np.minimum(np.maximum(covariance, lowest) / np.maximum(share * (1 - share), 1e-9), 1)
        if c.by_score:
            means, spreads = mixing.score_moments
            bits = np.r_[bits, np.clip((c.by_score.products - means) / (spreads + 1e-9), -1, 1)]
        if last := mixing.targets.implied:
            excess = bits - chance[DEGREE_FEATURES:]
            excess = implied_excess(c, excess, mixing.tallies.score, mixing.strength)
            bits[-last:] = np.clip(chance[-last:] + excess, -1, 1)
    return replace(mixing.targets, attributes=bits, chance=chance if in_parts else None)
