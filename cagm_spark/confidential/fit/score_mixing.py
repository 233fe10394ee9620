"""Ask whether friends have neighbouring values of a number, or related values of two columns."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from cagm_spark.confidential.queries.homophily import EDGE_UNIT
from cagm_spark.confidential.queries.score_products import ScoreProducts
from cagm_spark.model.cosine import flag_bits
from cagm_spark.model.schema import Schema
from cagm_spark.model.scores import MOST_CROSSED, SCORE_UNIT, ScoreMixing, Scores
from cagm_spark.postprocess.degrees import laplace_variance

MOST_NUMBERS = 16  # the sampler counts each one's product at every move
RANK_SLOPE = 1.5  # scores saturate in the outer sixths, which gives more signal for their bound
OWN_SPREAD, CROSS_SPREAD = 0.1, 0.03  # the prior deviation of a mean product
USEFUL_NOISE = 0.4  # as a share of that deviation


def _scored(schema: Schema, shares: np.ndarray) -> tuple[Scores, int]:
    """Centred scores for the numbers, which come first and are counted, and for a few flags."""
    spans = [np.r_[span][:-1] for column, span in schema.spans() if column.kind == "number"]
    spans, flags = spans[:MOST_NUMBERS], np.flatnonzero(flag_bits(schema))
    numbers, rows, absent = len(spans), [np.zeros((0, 3), np.int64)], []
    spans += list(flags[:, None]) * (numbers + len(flags) <= MOST_CROSSED)
    for variable, bits in enumerate(spans):
        share = np.clip(shares[bits], 1e-9, 1)
        if variable < numbers:  # a missing value gets the mean
            rank = (np.cumsum(share) - share / 2) / share.sum()
            score = np.clip(RANK_SLOPE * (2 * rank - 1), -1, 1)
            score = np.r_[score - np.average(score, weights=share), 0]
        else:
            score = np.r_[1 - share, -share]
        score = np.rint(score * SCORE_UNIT / max(np.abs(score).max(), 1e-6)).astype(np.int64)
        rows.append(np.column_stack([bits, 0 * bits + variable, score[:-1]]))
        absent.append(score[-1])
    return Scores(np.concatenate(rows), np.array(absent, np.int64)), numbers


def score_query(
    schema: Schema,
    shares: np.ndarray,
    cap: int,
    vertices: int,
    noise: Callable[[ScoreProducts], float] = lambda _: 0,
) -> ScoreProducts | None:
    """As many pairs as the `noise` on a mean product allows. `shares` are of the edges' ends."""
    scores, numbers = _scored(schema, shares)
    own, count = np.arange(numbers).repeat(2).reshape(-1, 2), len(scores.absent)
    crossed = np.argwhere(~np.tri(count * (count <= MOST_CROSSED), dtype=bool))
    for pairs, spread in ((np.r_[own, crossed], CROSS_SPREAD), (own, OWN_SPREAD)):
        query = ScoreProducts(schema, scores, pairs, cap, vertices)
        if np.any(scores.limits[pairs].any(-1).all(-1)) and noise(query) <= USEFUL_NOISE * spread:
            return query
    return None


def deviation(scale: Fraction, weight: float) -> float:
    return math.sqrt(laplace_variance(scale)) / EDGE_UNIT / max(weight, 1)


def score_mixing(
    query: ScoreProducts, sums: np.ndarray, weight: float, error: float
) -> ScoreMixing:
    """Posterior means, from sums over edges of a total `weight`, whose means err by `error`."""
    spread = np.where(np.equal(*query.pairs.T), OWN_SPREAD, CROSS_SPREAD) ** 2
    gain = spread / (spread + error**2)
    products = np.clip(gain * sums / EDGE_UNIT / max(weight, 1), -1, 1)
    return ScoreMixing(query.scores, query.pairs, products, error * np.sqrt(gain))
