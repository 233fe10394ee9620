"""The joint degree distribution: how many edges run between each two classes of degree.

Two assortativities say little about it, and swaps that chased those alone would meet them by
emptying some cells and crowding others. So it is held near the table of maximum entropy.
"""

from __future__ import annotations

import numpy as np

from cagm_spark.model.shape import DEGREE_FEATURES
from cagm_spark.sample.tallies import CLASS, Tallies

TOLERANCE = 0.03  # the root of the χ² distance that costs as much as a goal that is near enough
UNRELATED = 0.02  # the share of random mixing in the prior, so that no cell is ruled out
RIDGE = 0.01  # a correlation may miss by this times its tilt, which keeps the tilts finite
STEPS, LARGEST_STEP, CLOSE = 30, 2.0, 1e-3  # Newton's method; the last two in a cell's logarithm


def tilted(
    prior: np.ndarray, ends: np.ndarray, features: np.ndarray, correlations: np.ndarray
) -> np.ndarray:
    """The distribution of an edge's two classes that is nearest `prior`, by relative entropy.

    Its margins are `ends`, which are positive and add up to 1. The mean product of each row of
    `features` at the two ends is one of `correlations`.
    """
    size, chance = len(ends), np.outer(ends, ends)
    table = (1 - UNRELATED) * prior / max(prior.sum(), 1e-12) + UNRELATED * chance
    products, tilt = features[:, :, None] * features[:, None], np.zeros(len(features))
    for _ in range(STEPS):
        weighted, margin = products * table, table.sum(1)
        across = weighted.sum(2)
        among = np.tensordot(weighted, products, ((1, 2), (1, 2))) + RIDGE * np.eye(len(tilt))
        slopes = np.block([[2 * (np.diag(margin) + table), 2 * across.T], [2 * across, among]])
        misses = np.r_[2 * (ends - margin), correlations - across.sum(1) - RIDGE * tilt]
        own, more = np.split(np.linalg.lstsq(slopes, misses, rcond=None)[0], [size])
        step = own[:, None] + own + np.tensordot(more, products, 1)
        damping = LARGEST_STEP / max(step.max(), LARGEST_STEP)
        table, tilt = table * np.exp(damping * step), tilt + damping * more
        if np.abs(step * table).sum() < CLOSE:
            break
    return table / table.sum()


def counted(t: Tallies) -> np.ndarray:
    """The symmetric table of the edges that were just counted, each from both its ends."""
    return -(t.joint[..., 0] + t.joint[..., 0].T)


def hold(t: Tallies, edges: np.ndarray, prior: np.ndarray | None) -> None:
    """Set the table's gaps and costs, once `edges` are counted and the assortativities aimed.

    Without a `prior` it is held near that of `edges`. Without an assortativity it is left free.
    """
    count, measured = len(edges), t.cost[:DEGREE_FEATURES] > 0
    if not (count and measured.any()):
        return
    now, of = counted(t) / (2 * count), t.vertex[:, CLASS].astype(np.uint8)
    seen = np.flatnonzero(ends := now.sum(1))
    at, stubs = np.ix_(seen, seen), np.bincount(edges.ravel(), minlength=len(of)) / (2 * count)
    sums = [np.bincount(of, stubs * own)[seen] for own in t.vertex[:, 2:CLASS].T[measured]]
    features = np.array(sums) / ends[seen]
    wanted = (features @ now[at] * features).sum(1) + t.gap[:DEGREE_FEATURES][measured] / count
    target = count * tilted((now if prior is None else prior)[at], ends[seen], features, wanted)
    target = np.triu(target) + np.triu(target, 1)
    t.joint[..., 0][at] += target
    t.joint[..., 1][at] = 1 / ((target + 1) * count * TOLERANCE**2)
