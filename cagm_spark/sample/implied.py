"""Links between two columns across an edge, where only each column's own mixing was measured.

If friends are alike in age, and age goes with income, then the old also befriend the rich. Moves
that pursue each column alone make too little of that, so it becomes a target as well.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cagm_spark.model.homophily import Correlation
from cagm_spark.model.scores import MOST_CROSSED

IMPLIED_ERROR = 0.05  # the standard error that such a link is taken to have
RIDGE = 0.01  # keeps two columns that are copies of each other solvable


def _own_places(c: Correlation) -> np.ndarray:
    """Where each score's own correlation stands among the bits and then the pairs, or -1."""
    assert c.by_score and c.assortativity_error is not None
    by, errors = c.by_score, c.assortativity_error
    places = np.full(len(by.scores.absent), -1)
    bit, variable = by.scores.bits[:, :2].T
    alone = (np.bincount(variable)[variable] == 1) & (errors[bit] < 1)
    places[variable[alone]] = bit[alone]
    own = np.flatnonzero(np.equal(*by.pairs.T))
    places[by.pairs[own, 0]] = len(errors) + own
    return places


def with_implied_pairs(c: Correlation | None) -> tuple[Correlation | None, int]:
    """With pairs of different scores after the measured ones, if it had none; and how many."""
    if not (c and (by := c.by_score)) or c.assortativity is None or c.centres is None:
        return c, 0
    known = np.flatnonzero(_own_places(c) >= 0)
    if np.not_equal(*by.pairs.T).any() or len(known) > MOST_CROSSED:
        return c, 0
    added = known[np.column_stack(np.triu_indices(len(known), 1))]
    more = replace(
        by,
        pairs=np.r_[by.pairs, added],
        products=np.r_[by.products, np.zeros(len(added))],
        errors=np.r_[by.errors, np.full(len(added), IMPLIED_ERROR)],
    )
    return replace(c, by_score=more), len(added)


def implied_excess(
    c: Correlation, excess: np.ndarray, scores: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """How far the added pairs' correlations pass chance, given that `excess` for the measured ones.

    `scores` and `weights` have a row for each vertex. If R is the scores' correlation within a
    vertex, and each score attracts or repels only itself, by the diagonal matrix B, then the
    correlations across an edge rise by R B R to the first order. The measured ones give B.
    """
    known = np.flatnonzero((places := _own_places(c)) >= 0)
    shares = weights / max(weights.sum(), 1e-9)
    centred = scores[:, known] - shares @ scores[:, known]
    centred /= np.sqrt(shares @ centred**2) + 1e-9
    within = (centred.T * shares) @ centred
    attraction = np.linalg.solve(within**2 + RIDGE * np.eye(len(known)), excess[places[known]])
    return (within * attraction @ within)[np.triu_indices(len(known), 1)]
