"""Ask how attributes depend on degree."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from cagm_spark.confidential.fit.asking import Answers, measure
from cagm_spark.confidential.fit.table import Table
from cagm_spark.confidential.queries.attributes import FLAG_UNIT, DegreeScoreSums
from cagm_spark.model.attributes import DegreeLink, clipping, variables, weight_bins
from cagm_spark.model.cosine import flag_bits
from cagm_spark.postprocess.degree_score import SCORE_UNIT, degree_score
from cagm_spark.postprocess.shrinkage import slack

MANY_FLAGS = 16  # with more, each is rare, and its link with degree is faint and needs more budget
LINK_ROWS = 4  # a link with degree is about as faint as a count in one of so many rows


def degree_query(
    table: Table, numbers: np.ndarray, shares: np.ndarray, epsilon: Fraction, edge_epsilon: Fraction
) -> tuple[DegreeScoreSums, Fraction] | None:
    """The query, and the budget at which it costs at most `epsilon` and `edge_epsilon`.

    `numbers` says how many vertices have each degree.
    """
    most = table.most_ones(LINK_ROWS * table.flags, epsilon)[0]
    unit = DegreeScoreSums(table.schema, np.array([0, 1]), most).sensitivity
    spread = shares * (1 - shares)
    typical = FLAG_UNIT * table.n * math.sqrt((spread @ spread + 1e-12) / (spread.sum() + 1e-6) / 2)
    noises = unit.attribute / float(epsilon) / typical, unit.edge / float(edge_epsilon) / typical
    if (score := degree_score(numbers, *noises, by_edges=table.flags <= MANY_FLAGS)) is None:
        return None
    query = DegreeScoreSums(table.schema, score, most)
    moves = query.sensitivity
    scale = max(moves.attribute / epsilon, moves.edge / edge_epsilon)
    return query, max(moves.attribute, moves.edge) / scale


def degree_link(
    table: Table,
    numbers: np.ndarray,
    shares: np.ndarray,
    answers: Answers,
    query: DegreeScoreSums,
    epsilon: Fraction,
) -> DegreeLink:
    sums, variance = measure(answers, query, epsilon, FLAG_UNIT * SCORE_UNIT)
    schema, weights = table.schema, np.arange(table.flags + 1)
    score, flags = query.degree_score / SCORE_UNIT, flag_bits(schema)
    scores, held = score.take(np.arange(len(numbers)), mode="clip"), table.by_weight * weights
    mean = numbers @ scores / table.n
    kept = held @ clipping(weights, query.most_ones) / held.sum() if held.sum() else 1.0
    in_bin = np.bincount(weight_bins(table.flags), table.by_weight) / table.n
    counts = table.n * np.r_[shares * np.where(flags, kept, 1), in_bin]
    chance = counts * (1 - np.r_[shares, in_bin]) * (numbers @ (scores - mean) ** 2 / table.n)
    groups = np.r_[np.where(flags, 1, variables(schema) + 2), np.zeros(len(in_bin), int)]
    expected = counts * mean
    if query.by_weight:  # the sums by Hamming weight give all the flags one link already
        at = np.flatnonzero(flags)
        expected[at] = counts[at] * np.clip(sums[at].sum() / max(counts[at].sum(), 1), -1, 1)
    give = slack(sums - expected, chance, variance, groups)
    if not query.by_weight:
        sums[schema.width :], give[schema.width :] = 0, np.inf
    return DegreeLink(score, sums, give, query.most_ones)
