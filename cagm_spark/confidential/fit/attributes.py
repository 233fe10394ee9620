"""The vertex table's model, exact or under noise. docs/attributes.md explains each step.

Every size, bound and budget follows from ε, the schema, the structure and earlier answers.
"""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from cagm_spark.confidential.fit import numbers, pairs
from cagm_spark.confidential.fit.allocation import share
from cagm_spark.confidential.fit.asking import Answers, ExactAnswers, measure
from cagm_spark.confidential.fit.by_community import community_counts
from cagm_spark.confidential.fit.degree_link import MANY_FLAGS, degree_link, degree_query
from cagm_spark.confidential.fit.table import Table
from cagm_spark.confidential.queries.attributes import (
    FLAG_UNIT,
    AttributeCounts,
    HammingWeights,
    attribute_totals,
    moved_bits,
)
from cagm_spark.confidential.read.simplify import TiledGraph
from cagm_spark.graph.chunks import sums_by
from cagm_spark.model.cosine import flag_bits
from cagm_spark.model.model import Attributes, Structure
from cagm_spark.model.schema import Schema
from cagm_spark.postprocess import hamming, marginals
from cagm_spark.postprocess.marginals import Estimate
from cagm_spark.postprocess.shares import normalised
from cagm_spark.privacy.curator import Curator

ATTRIBUTE_ALLOCATION = Fraction(52, 100)
"""The most of ε that this fit spends under a change of attributes, unless it is lent more."""
EDGE_ALLOCATION = {False: Fraction(9, 1000), True: Fraction(18, 1000)}

BINS_ALLOCATION, DENSITY_ALLOCATION = Fraction(12, 100), Fraction(4, 100)
HAMMING_ALLOCATION, TOTALS_ALLOCATION = (0.04, 0.07), (0.06, 0.08)
"""Of ε. Within these limits, a count of all the vertices gets a Laplace scale of PRECISION × n."""
PRECISION = 1 / 250
LEAST_PRECISION, TOTALS_FIRST = 1 / 8, 0.6
"""Nothing else is of use without the frequencies. So on a wide table the totals take up to this
share of what is left, to bring the Euclidean length of their scales to LEAST_PRECISION × n."""
DEGREE_ALLOCATION = {False: Fraction(1, 4), True: Fraction(3, 10)}
PAIRS_ALLOCATION = Fraction(7, 10)
"""Each is of what is left by then. The communities get the rest."""
DEGREE_BINS = 6  # for the Hamming weights of an exact model


def edge_budget(epsilon: Fraction, schema: Schema) -> Fraction:
    """The most that this fit spends under a change of one edge."""
    return epsilon * EDGE_ALLOCATION[flag_bits(schema).sum() > MANY_FLAGS] * bool(schema.width)


def no_attributes(structure: Structure) -> Attributes:
    return Attributes(np.zeros((structure.community_count, 0)))


def noisy_attributes(
    schema: Schema, structure: Structure, curator: Curator, lent: Fraction = Fraction(0)
) -> tuple[Schema, Attributes]:
    return _fit(schema, structure, curator, lent)


def exact_attributes(graph: TiledGraph, structure: Structure) -> tuple[Schema, Attributes]:
    """With exact degrees, Hamming weights can go by bins of them, narrower toward the hubs."""
    schema, attributes = _fit(graph.source.schema, structure, ExactAnswers(graph))
    if (block := structure.block) is not None:
        counts = AttributeCounts(schema, block, schema.width)(graph) / FLAG_UNIT
        attributes = replace(attributes, block_shares=counts / sums_by(block)[:, None])
    if attributes.ones is None:
        return schema, attributes
    ordered = np.sort(structure.degree)
    weight = np.cumsum(np.sqrt(ordered + 1))
    marks = weight[-1] * np.arange(DEGREE_BINS) / DEGREE_BINS
    floors = np.unique(ordered[np.searchsorted(weight, marks)])
    bins = np.searchsorted(floors, structure.degree, "right") - 1
    ones = normalised(HammingWeights(bins, attributes.ones.shape[1] - 1)(graph))
    return schema, replace(attributes, ones=ones, class_floors=floors)


def _hamming_budget(schema: Schema, n: int, epsilon: Fraction) -> Fraction:
    """The Hamming weights of two flags are their table, which is measured with the other pairs.

    A few flags among as many other columns need no clipping, so a small table does without too.
    """
    flags, needed = flag_bits(schema).sum(), 8 / (PRECISION * n)
    few = flags <= min(sum(column.exclusive for column in schema.columns), MANY_FLAGS)
    if flags <= 2 or (few and needed > HAMMING_ALLOCATION[1] * epsilon):
        return Fraction(0)
    return share(epsilon, *HAMMING_ALLOCATION, needed)


def _hamming_weights(
    schema: Schema, n: int, answers: Answers, epsilon: Fraction
) -> tuple[Table, float]:
    """The table's outline, and the variance of the total of its flags."""
    flags = int(flag_bits(schema).sum())
    if not epsilon:
        return Table(schema, n, n * np.eye(1, flags + 1, flags)[0]), math.inf
    noisy, variance = measure(answers, HammingWeights(np.zeros(n, np.int8), flags), epsilon)
    by_weight = hamming.trimmed(noisy[0], n, math.sqrt(variance))
    seen = np.arange(np.flatnonzero(by_weight)[-1] + 2)
    return Table(schema, n, by_weight), variance * len(seen) * float(seen.var())


def _clipping_error(totals: np.ndarray, kept: np.ndarray) -> np.ndarray:
    return (hamming.CLIPPING_BIAS * (1 - kept) * totals) ** 2


def _totals_bound(table: Table, epsilon: Fraction) -> tuple[int, np.ndarray]:
    """A few common flags hold most of the total, and of its bias."""
    return table.most_ones(math.sqrt(table.flags), epsilon)


def _totals_budget(table: Table, epsilon: Fraction, left: Fraction) -> Fraction:
    most = _totals_bound(table, epsilon * Fraction(TOTALS_ALLOCATION[1]))[0]
    moved = moved_bits(table.schema, most) / table.n
    first = share(left, 0, TOTALS_FIRST, moved * math.sqrt(table.schema.width) / LEAST_PRECISION)
    return max(share(epsilon, *TOTALS_ALLOCATION, moved / PRECISION), first)


def _totals(table: Table, answers: Answers, epsilon: Fraction) -> Estimate:
    most, kept = _totals_bound(table, epsilon)
    query = attribute_totals(table.schema, table.n, most)
    (noisy,), variance = measure(answers, query, epsilon, FLAG_UNIT)
    return Estimate(noisy / kept, variance / kept**2 + _clipping_error(noisy, kept))


def _fit(
    schema: Schema, structure: Structure, answers: Answers, lent: Fraction = Fraction(0)
) -> tuple[Schema, Attributes]:
    epsilon, n = answers.epsilon, len(structure.community)
    of_degree = structure.degree_counts
    schema, spent = numbers.choose_bins(schema, n, answers, epsilon * BINS_ALLOCATION)
    flags = flag_bits(schema)
    for_densities = epsilon * DENSITY_ALLOCATION * any(c.kind == "number" for c in schema.columns)
    for_weights = _hamming_budget(schema, n, epsilon)
    table, weights_variance = _hamming_weights(schema, n, answers, for_weights)

    left = epsilon * ATTRIBUTE_ALLOCATION + lent - spent - for_densities - for_weights
    left -= (for_totals := _totals_budget(table, epsilon, left))
    for_link = left * DEGREE_ALLOCATION[table.flags > MANY_FLAGS], edge_budget(epsilon, schema)
    for_pairs = (left - for_link[0]) * PAIRS_ALLOCATION
    if by_pair := pairs.joint_pairs(table, answers, for_totals + for_pairs):
        totals, left = by_pair.totals, left - for_pairs
    else:
        totals = _totals(table, answers, for_totals)

    first = marginals.frequencies(schema, totals, n)
    by_degree = degree_query(table, of_degree, first, *for_link)
    if by_degree:
        moves = by_degree[0].sensitivity
        left -= moves.attribute / moves.scale(by_degree[1])
    if not by_pair:
        by_pair, unspent = pairs.chosen_pairs(table, first, answers, left * PAIRS_ALLOCATION)
        left -= left * PAIRS_ALLOCATION - unspent
        if by_pair:
            totals = totals.joined(by_pair.totals.values, by_pair.totals.variance)
    row, counts, kept = community_counts(table, structure.community, first, answers, left)
    summed = counts.values.sum(0)
    variances = len(counts.values) * counts.variance + _clipping_error(summed, kept)
    totals = totals.joined(summed, variances)

    overall, ones = marginals.frequencies(schema, totals, n), None
    if for_weights:
        held = Estimate(totals.values[flags].sum(), totals.variance[flags].sum())
        held = held.joined(table.by_weight @ np.arange(table.flags + 1), weights_variance)
        overall[flags] = marginals.with_total(overall[flags], float(held.values) / n)
        ones = hamming.tilted(table.by_weight / n, overall[flags].sum())[None, :]
    sizes = np.bincount(row, sums_by(structure.community)).astype(np.int64)
    shares = marginals.community_shares(schema, counts.values, sizes, counts.variance, overall)
    unmeasured = np.isinf(counts.variance)
    return schema, Attributes(
        shares[row],
        ones,
        None if ones is None else np.zeros(1, np.int64),
        by_pair and pairs.pair_marginals(table, by_pair, overall),
        by_degree and degree_link(table, of_degree, overall, answers, *by_degree),
        numbers.densities(schema, n * overall, answers, for_densities),
        unmeasured=np.flatnonzero(unmeasured) if unmeasured.any() else None,
    )
