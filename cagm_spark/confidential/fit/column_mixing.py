"""Ask which columns make friends: the assortativity of each attribute bit."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from cagm_spark.confidential.fit.allocation import share
from cagm_spark.confidential.fit.score_mixing import deviation, score_mixing, score_query
from cagm_spark.confidential.queries.assortativity import (
    BIT_UNIT,
    WEIGHT_DIVISOR,
    BitProducts,
    most_ones,
)
from cagm_spark.confidential.queries.encoding import vectors
from cagm_spark.confidential.queries.homophily import EDGE_UNIT
from cagm_spark.confidential.read.simplify import TiledGraph
from cagm_spark.graph.chunks import sums_by
from cagm_spark.model.attributes import variables
from cagm_spark.model.cosine import flag_bits
from cagm_spark.model.model import Attributes, Correlation, Structure
from cagm_spark.model.schema import Schema, unpack
from cagm_spark.postprocess.assortativity import bit_assortativity
from cagm_spark.postprocess.degrees import laplace_variance
from cagm_spark.privacy.curator import Curator
from cagm_spark.privacy.query import CountQuery

WIDE = 16  # with more variables, each is measured poorly anyway
SHARES = {False: (Fraction(36, 100), 0.024), True: (Fraction(8, 100), 0.012)}
"""Of ε, by whether the table is wide: under a change of attributes, and at most of an edge."""
LEAST_EDGE_SHARE = 0.000375
USUAL_FLAGS = 2  # set on a vertex; assumed until they are measured
# The noise on a mean product. It is this over c (1 - c) on the assortativity of a share c.
WANTED_ERROR, USELESS_ERROR = 0.0002, 0.012
USELESS_FOR_RARE = 0.03  # that on an assortativity, where binary attributes are many and so rare
USELESS_FOR_CATEGORIES = 0.05  # on a mean product; a category pools those of its values
USELESS_FOR_BINS = 0.003  # that on a mean product, for the bins of a number
SCORE_SHARE, SCORES_ALONE = Fraction(1, 3), Fraction(9, 10)
"""Of both budgets, where mixing by score can be measured: beside some bits, and beside none."""
KEPT_ONES = 0.8  # the Hamming bound keeps at least this share of the binary attributes
CHUNK = 1 << 16


@dataclass(frozen=True)
class MixingBudget:
    edge: Fraction = Fraction(0)
    attribute: Fraction = Fraction(0)

    def scale(self, query: CountQuery, part: Fraction) -> Fraction:
        """The Laplace scale at which the query costs at most this `part` of each budget."""
        moves = query.sensitivity
        return max(moves.edge / self.edge, moves.attribute / self.attribute) / part


def _asked(curator: Curator, query: CountQuery, scale: Fraction) -> np.ndarray:
    moves = query.sensitivity
    return curator.counts(query, max(moves.edge, moves.attribute) / scale)


def _total_weight(numbers: np.ndarray, cap: float) -> float:
    """What the edges should weigh under random mixing, given how many vertices have each degree."""
    degree = np.arange(len(numbers))
    ends = np.cumsum(numbers * degree, dtype=float)
    return float(np.diff(ends**2, prepend=0) @ (cap / (cap + degree))) / max(2 * ends[-1], 1)


def mixing_budget(
    epsilon: Fraction, degree: np.ndarray, schema: Schema, lent: Fraction = Fraction(0)
) -> MixingBudget:
    """The least that gives the wanted error, within limits; nothing if the noise would hide all."""
    flags, numbers = int(flag_bits(schema).sum()), sums_by(degree)
    ones = most_ones(schema) - flags + min(flags, USUAL_FLAGS)
    attribute_share, edge_share = SHARES[most_ones(schema) > WIDE]
    attribute = epsilon * attribute_share + lent
    useless = min(USELESS_ERROR, USELESS_FOR_RARE * ones / most_ones(schema))
    if any(column.kind == "category" for column in schema.columns):
        useless = USELESS_FOR_CATEGORIES
    for most in np.geomspace(LEAST_EDGE_SHARE, edge_share, 13):
        edge = share(epsilon, 0, most, math.inf)
        weight = _total_weight(numbers, float(attribute / edge))
        error = math.sqrt(2) * 1.4 * ones / float(edge) / max(weight, 1e-9)
        if error < min(WANTED_ERROR, useless):
            break
    return MixingBudget(edge, attribute) if error < useless else MixingBudget()


def _centres(shares: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(shares * BIT_UNIT), 1, BIT_UNIT - 1).astype(np.int64)


def _measured(
    correlation: Correlation, query: BitProducts, values: np.ndarray, errors: np.ndarray
) -> Correlation:
    return replace(
        correlation,
        assortativity=values,
        assortativity_error=errors,
        centres=query.centres / BIT_UNIT,
        mixing_cap=query.cap,
        hamming_bound=query.hamming_bound,
    )


def _scale(query: BitProducts, weight: float) -> np.ndarray:
    return max(weight, 1) * query.centres * (BIT_UNIT - query.centres) / BIT_UNIT**2


def exact_mixing(correlation: Correlation, graph: TiledGraph, schema: Schema) -> Correlation:
    x, degree = vectors(graph, schema), graph.degrees.astype(float)
    chunks = (slice(first, first + CHUNK) for first in range(0, len(x), CHUNK))
    ends = np.sum([degree[at] @ unpack(x[at], schema.width) for at in chunks], 0)
    shares = ends / max(degree.sum(), 1)
    if scored := score_query(schema, shares, 0, len(x)):
        by_score = score_mixing(scored, scored(graph), graph.edge_count, 0)
        correlation = replace(correlation, by_score=by_score)
    query = BitProducts(schema, _centres(shares), 0, most_ones(schema), len(x))
    values = query(graph)[:-1] / EDGE_UNIT / _scale(query, graph.edge_count)
    return _measured(correlation, query, values.clip(-1, 1), np.zeros(len(values)))


def _hamming_bound(schema: Schema, attributes: Attributes, numbers: np.ndarray) -> int:
    """Few binary attributes beside exclusive columns are not clipped, as that blurs them all."""
    flags = int(flag_bits(schema).sum())
    exclusive = most_ones(schema) - flags
    if flags <= exclusive or attributes.ones is None or attributes.class_floors is None:
        return exclusive + flags
    at = np.maximum(np.searchsorted(attributes.class_floors, np.r_[: len(numbers)], "right") - 1, 0)
    chances = numbers @ attributes.ones[at] / numbers.sum()
    held = np.cumsum(np.maximum(1 - np.cumsum(chances), 0))
    return exclusive + min(1 + int(np.searchsorted(held, KEPT_ONES * held[-1])), flags)


def _end_shares(structure: Structure, attributes: Attributes, cap: float, flags: int) -> np.ndarray:
    """The share of the edges' weighted ends that should have each bit."""
    n, numbers, link = len(structure.community), structure.degree_counts, attributes.degree_link
    each = np.arange(len(numbers))
    neighbour = numbers @ each**2.0 / max(numbers @ each, 1)
    strength = each * cap / (cap + np.maximum(each, neighbour / 2))
    if link and link.most_ones < flags:  # clipped sums understate the link
        link = None
    weight = sums_by(
        structure.community, None if link else strength[structure.degree], len(attributes.shares)
    )
    shares = weight @ attributes.shares / max(weight.sum(), 1e-9)
    if not link:
        return shares
    score, sums = link.score.take(each, mode="clip"), link.sums[: len(shares)]
    centred = numbers * (score - numbers @ score / n)
    slope = centred @ strength / max(centred @ score, 1e-9 * n)
    return shares + slope * (sums - shares * (numbers @ score)) / max(numbers @ strength, 1e-9)


def _bit_query(query: BitProducts, budget: MixingBudget, numbers: np.ndarray) -> BitProducts:
    """With the largest cap at which attributes cost no more noise than edges do.

    A sample that chased the noise on each bin of a number would make up links between columns. So
    where that noise is large, numbers are left to their scores, which also spares the other bits.
    """

    def capped(query: BitProducts) -> BitProducts:
        moves = replace(query, cap=1).sensitivity
        cap = moves.edge / budget.edge * budget.attribute / moves.attribute
        return replace(query, cap=max(int(cap), 1))

    query = capped(query)
    noise = deviation(budget.scale(query, 1 - SCORE_SHARE), _total_weight(numbers, query.cap))
    query = replace(query, numbers=noise <= USELESS_FOR_BINS)
    return capped(query) if query.measured.any() else query


def noisy_mixing(
    correlation: Correlation,
    schema: Schema,
    structure: Structure,
    attributes: Attributes,
    curator: Curator,
    budget: MixingBudget,
) -> Correlation:
    if not budget.edge:
        return correlation
    numbers, n = structure.degree_counts, len(structure.community)
    bound, flags = _hamming_bound(schema, attributes, numbers), int(flag_bits(schema).sum())
    shares = _end_shares(structure, attributes, float(budget.attribute / budget.edge), flags)
    centres = _centres(shares)
    query = _bit_query(BitProducts(schema, centres, 1, bound, n), budget, numbers)
    expected = _total_weight(numbers, query.cap)
    for_scores = SCORE_SHARE if query.measured.any() else SCORES_ALONE

    def noise(scored: CountQuery) -> float:
        return deviation(budget.scale(scored, for_scores), expected)

    scored = score_query(schema, shares, query.cap, n, noise)
    scale = budget.scale(query, 1 - for_scores * bool(scored))
    noisy, variance = _asked(curator, query, scale) / EDGE_UNIT, laplace_variance(scale)
    variance /= EDGE_UNIT**2
    doubt = (0.15 * expected) ** 2  # degree assortativity moves the total weight by about so much
    gain = doubt / (doubt + variance * WEIGHT_DIVISOR**2 + 1e-12)
    weight = expected + gain * (noisy[-1] * WEIGHT_DIVISOR - expected)
    if scored:
        sums = _asked(curator, scored, budget.scale(scored, for_scores))
        by_score = score_mixing(scored, sums, weight, noise(scored))
        correlation = replace(correlation, by_score=by_score)
    values, errors = np.zeros(schema.width), np.ones(schema.width)
    if len(at := np.flatnonzero(query.measured)):
        variable = np.unique(variables(schema)[at], return_inverse=True)[1]
        sizes = _scale(query, weight)[at]
        values[at], errors[at] = bit_assortativity(noisy[at], sizes, variable, variance)
    return _measured(correlation, query, values, errors)
