"""Each vertex's degree, and its parts inside and outside the community, from noisy counts."""

from __future__ import annotations

import numpy as np

from cagm_spark.graph.chunks import mapped, sums_by
from cagm_spark.graph.ordering import falling_order
from cagm_spark.postprocess.degrees import NoisyDegrees

MOST_POOLS = 20_000
SHARE_SPREAD = 0.2  # how much vertices of one community differ in their share of intra edges
CLOSE = 0.002  # a block's volume need not be met more closely
STEPS = 6  # of Newton's method, below


def block_degrees(
    degrees: NoisyDegrees, block: np.ndarray, volume: np.ndarray, variance: float
) -> np.ndarray:
    """Hand out the degree sequence so that each block gets about its measured `volume`.

    A vertex's posterior mean is shifted, in proportion to its posterior variance, by an amount
    that its block shares. `variance` is that of the noise on a volume.
    """
    level, (mean, spread) = degrees.level, degrees.posterior
    room, size = sums_by(block, spread[level]) + 1e-9, sums_by(block)
    volume = volume * degrees.sequence.sum() / max(volume.sum(), 1e-9)
    expected = sums_by(block, mean[level])
    signal = max(np.square(volume - expected).sum() - variance * len(size), 0) * room / room.sum()
    wanted = expected + (volume - expected) * signal / (signal + variance)
    shift = (wanted - expected) / room
    # Ranks stretch a shift by as much as the sequence is wider than the posterior means.
    scatter = np.cov(mean, fweights=sums_by(level), ddof=0)
    step = np.sqrt((scatter + 1e-9) / (degrees.sequence.var() + 1e-9)).clip(0, 1)

    def evidence(level: np.ndarray, block: np.ndarray) -> np.ndarray:
        return mean[level] + shift[block] * spread[level]

    for _ in range(STEPS):
        degree = degrees.assigned(mapped(evidence, np.float32, level, block))
        miss = wanted - sums_by(block, degree)
        if np.square(miss).mean() < np.square(CLOSE * wanted).mean():
            break
        shift += 0.7 * step * miss / room
    return degree


def pools(degree: np.ndarray, community: np.ndarray, least_volume: float) -> np.ndarray:
    """Pool each community's vertices, by degree, so that each pool has enough edges to measure."""
    order = falling_order(degree)
    order = order[np.argsort(community[order], kind="stable")]
    step = np.cumsum(degree[order]) // max(least_volume, degree.sum() / MOST_POOLS, 1)
    fresh = (np.diff(step) != 0) | (np.diff(community[order]) != 0)
    pool = np.empty(len(degree), np.int64)
    pool[order] = np.r_[0, np.cumsum(fresh)]
    return pool


def pooled_shares(
    prior: np.ndarray, degree: np.ndarray, pool: np.ndarray, split: np.ndarray, variance: float
) -> np.ndarray:
    """Each vertex's share of intra edges, given its pool's noisy intra and inter degrees."""
    members, size = np.bincount(pool), np.maximum(np.bincount(pool, degree), 1)
    seen = (0.5 + (split[0] - split[1]) / (2 * size))[pool]
    spread = (SHARE_SPREAD**2 / members)[pool] + prior * (1 - prior) / size[pool]
    return prior + (seen - prior) * spread / (spread + (variance / (2 * size**2))[pool])
