"""Split degrees into the stubs that stay in a community and those that leave it."""

from __future__ import annotations

import numpy as np

from cagm_spark.graph.chunks import mapped, sums_by
from cagm_spark.graph.ordering import order_by, running

STEPS = 6  # of Newton's method


def intra_stubs(
    share: np.ndarray, degree: np.ndarray, block: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """Shift each block's shares to give it `wanted` intra stubs, and round without bias."""
    against = np.ones(len(wanted), np.float32)  # the factor on each block's odds of an inter stub

    def shifted(share: np.ndarray, degree: np.ndarray, block: np.ndarray) -> np.ndarray:
        share = np.clip(share, 1e-3, 1 - 1e-3)
        return degree * share / (share + (1 - share) * against[block])

    for step in range(STEPS + 1):
        stubs = mapped(shifted, np.float32, share, degree, block)
        miss = wanted - sums_by(block, stubs, len(wanted))
        if np.abs(miss).max() < 0.5 or step == STEPS:
            break
        slope = mapped(lambda x, d: x * (1 - x / np.maximum(d, 1)), np.float32, stubs, degree)
        against /= np.exp(np.clip(miss / (sums_by(block, slope, len(wanted)) + 1e-9), -2, 2))
        del slope
    intra, given = np.empty(len(degree), np.int32), 0.0
    for at, through in running(order_by(block), stubs):
        intra[at], given = np.diff(np.rint(through), prepend=given), np.rint(through[-1])
    return np.minimum(intra, degree, out=intra)
