"""A second look for the vertices that joined early, and so knew few of their neighbours' labels.

The race reads an edge for the end that joins later. This reads it for the other end, at a much
smaller ε, which is enough for a vertex with many edges.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from cagm_spark.confidential.fit.allocation import share
from cagm_spark.confidential.queries.votes import LaterVotes
from cagm_spark.graph.chunks import chunks
from cagm_spark.graph.ordering import order_by, placed, running
from cagm_spark.graph.tiles import narrow
from cagm_spark.postprocess.seed_clustering import seed_count
from cagm_spark.privacy.curator import Curator

ALLOCATION, ENOUGH = 0.15, 0.3  # the most of the communities' ε, and the most ε
CLEAR_VOTES = 10.0  # ε × degree from which a second look can overrule the first
LEAST_VOLUME = 0.25  # unless such vertices hold this part of the edges, the race keeps the budget
SEEDED_VOLUME = 0.7  # seeds with more have half the edges among them, which are read at both ends
OWN_LABEL_BONUS = 4.0  # in Laplace scales, beyond the largest noise among the other labels
RESOLUTION = 1.2  # a label must beat the votes that its size alone would draw, so many times over
MOST_CELLS = 1 << 23  # of the table on the driver


def correction_budget(degree: np.ndarray, epsilon: Fraction) -> Fraction:
    """The part of the communities' `epsilon` that a second look is worth, which may be none."""
    part = share(epsilon, 0, ALLOCATION, ENOUGH)
    helped, total = degree[degree * float(part) >= CLEAR_VOTES].sum(), degree.sum()
    seeded = degree[: seed_count(degree, float(epsilon))].sum()
    return part if helped > LEAST_VOLUME * total and seeded < SEEDED_VOLUME * total else Fraction(0)


def _later_volumes(
    label: np.ndarray, turn: np.ndarray, degree: np.ndarray, turns: np.ndarray
) -> np.ndarray:
    """The volume of each label that joined after each of these rising `turns`."""
    later = np.zeros((len(turns) + 1, int(label.max()) + 1))
    for at in chunks(len(label)):
        cell = turns.searchsorted(turn[at]) * later.shape[1] + label[at]
        np.add.at(later.ravel(), cell, degree[at].astype(float))
    return np.cumsum(later[:0:-1], axis=0)[::-1]


def corrected(
    curator: Curator,
    vertex: np.ndarray,
    label: np.ndarray,
    time: np.ndarray,
    degree: np.ndarray,
    epsilon: Fraction,
) -> np.ndarray:
    """The labels, after those with the most unread edges have seen noisy counts of them.

    All the arrays are in one order, which breaks ties in time, and `vertex` says whose they are.
    """
    labels, total, order = int(label.max()) + 1, degree.sum(dtype=float), order_by(time)
    unread = np.empty(len(order), np.float32)
    for at, through in running(order, degree):
        unread[at] = degree[at] * (1 - through / total)
    turn = placed(order)
    del order
    count = np.clip(np.count_nonzero(unread >= 1 / float(epsilon)), 1, MOST_CELLS // labels)
    readers = np.flatnonzero(unread >= np.partition(unread, -count)[-count])[:count]
    readers = readers[np.argsort(turn[readers])]
    del unread
    query = LaterVotes(placed(vertex, turn), placed(vertex, narrow(label)), vertex[readers])
    curator.prepare(query)
    later = _later_volumes(label, turn, degree, turn[readers])
    del turn
    votes = curator.counts(query, epsilon)
    del query
    scores = float(epsilon) * (votes - RESOLUTION * degree[readers, None] * later / total)
    scores[np.arange(len(readers)), label[readers]] += OWN_LABEL_BONUS + math.log(labels)
    label = label.copy()
    label[readers] = scores.argmax(1)
    return label
