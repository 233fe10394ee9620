"""Each vertex's degree, and its parts inside and outside the community, from noisy counts."""

from __future__ import annotations

import numpy as np
import scipy.special

from cagm_spark.graph.tiles import narrow
from cagm_spark.postprocess.degrees import NoisyDegrees, falling_order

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
    mean, spread = degrees.posterior
    room, size = np.bincount(block, spread) + 1e-9, np.bincount(block)
    volume = volume * degrees.sequence.sum() / max(volume.sum(), 1e-9)
    expected = np.bincount(block, mean)
    signal = max(np.square(volume - expected).sum() - variance * len(size), 0) * room / room.sum()
    wanted = expected + (volume - expected) * signal / (signal + variance)
    shift = (wanted - expected) / room
    # Ranks stretch a shift by as much as the sequence is wider than the posterior means.
    step = np.sqrt((mean.var() + 1e-9) / (degrees.sequence.var() + 1e-9)).clip(0, 1)
    for _ in range(STEPS):
        degree = degrees.assigned(mean + shift[block] * spread)
        miss = wanted - np.bincount(block, degree)
        if np.square(miss).mean() < np.square(CLOSE * wanted).mean():
            break
        shift += 0.7 * step * miss / room
    return degree


def intra_degrees(
    share: np.ndarray, degree: np.ndarray, block: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """Shift each block's shares to give it `wanted` intra stubs, and round without bias."""
    logit = scipy.special.logit(np.clip(share, 1e-3, 1 - 1e-3))
    for _ in range(STEPS):
        share = scipy.special.expit(logit)
        miss = wanted - np.bincount(block, degree * share, len(wanted))
        if np.abs(miss).max() < 0.5:
            break
        slope = np.bincount(block, degree * share * (1 - share), len(wanted))
        logit += np.clip(miss / (slope + 1e-9), -2, 2)[block]
    order = np.argsort(narrow(block), kind="stable")  # a radix sort
    intra = np.empty(len(degree), np.int64)
    running = np.cumsum((degree * scipy.special.expit(logit))[order])
    intra[order] = np.diff(np.rint(running), prepend=0)
    return np.minimum(intra, degree)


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
