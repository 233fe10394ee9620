"""The trend in a noisy table of two ordered variables: linear-by-linear association.

It is linear in the logarithms of the counts. So where the dependence is strong it empties whole
corners of the table, in which any additive estimate would leave noise.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.special

STRENGTHS = np.sinh(np.linspace(-6, 6, 121)) / 25  # 8 would be a correlation of 0.94
TYPICAL = 0.1  # the prior on the strength is 0 or, as likely, Cauchy with this scale
STEPS = 60  # of iterative proportional fitting


def _margin(shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The share and the score of each value, from the bits of a number or of a binary attribute.

    Bins get standardised normal scores, and a missing value 0. A binary attribute scores as an even
    one would, or the prior would let a rare one crowd into either end.
    """
    if len(shares) == 1:
        return np.maximum(np.r_[shares, 1 - shares], 1e-12), np.array([1.0, -1.0])
    share = (shares[:-1] + 1e-6) / (shares[:-1] + 1e-6).sum()
    score = scipy.special.ndtri(np.cumsum(share) - share / 2)
    score -= share @ score
    return np.maximum(shares, 1e-12), np.r_[score / math.sqrt(share @ score**2 + 1e-12), 0]


def trend(
    counts: np.ndarray, variance: float, rows: np.ndarray, columns: np.ndarray, n: int
) -> np.ndarray:
    """The posterior mean of the table, whose `rows` and `columns` have these shares of n vertices.

    `counts` has a cell for each pair of their bits, under Laplace noise of this `variance`.
    """
    (p, x), (q, y) = _margin(rows), _margin(columns)
    tables = np.exp(np.clip(STRENGTHS[:, None, None] * np.outer(x, y), -60, 60))
    for _ in range(STEPS):
        tables *= (p / tables.sum(2))[:, :, None]
        tables *= (q / tables.sum(1))[:, None, :]
    tables = n * tables[:, : len(rows), : len(columns)]
    misfit = np.abs(tables - counts).sum((1, 2)) / math.sqrt(variance / 2)
    prior = np.gradient(STRENGTHS) / (TYPICAL**2 + STRENGTHS**2)
    prior[len(prior) // 2] += prior.sum()
    return np.tensordot(scipy.special.softmax(np.log(prior) - misfit + misfit.min()), tables, 1)
