"""Ask how attributes depend on each other: pair by pair, or in one table of them all."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from cagm_spark.confidential.fit.asking import Answers, measure
from cagm_spark.confidential.fit.table import Table
from cagm_spark.confidential.queries.attributes import (
    PAIR_UNIT,
    BitPairCounts,
    Dependence,
    JointCounts,
)
from cagm_spark.model.attributes import PairMarginals, joint_axes, pairs_among, variables
from cagm_spark.model.cosine import flag_bits
from cagm_spark.model.schema import Schema
from cagm_spark.postprocess import marginals
from cagm_spark.postprocess.hamming import clipping_bound
from cagm_spark.postprocess.low_rank import low_rank_part
from cagm_spark.postprocess.marginals import Estimate
from cagm_spark.postprocess.shrinkage import gains, slack
from cagm_spark.postprocess.smoothing import smoothed

TABLE_NOISE = 1 / 200  # the largest Laplace scale worth having on a pair's count, as a share of n
CHOICE_ALLOCATION = Fraction(1, 5)  # of the pairs' budget, if not all pairs can be measured
FEWEST_TABLES, MOST_TABLES, MOST_CELLS = 6, 512, 1 << 17
FEWEST_WIDE_TABLES = 2  # one table of two categories or numbers can hold much of the dependence
STRONGEST = 4  # and so few, being the strongest of all, are worth so many times the noise
MOST_FLAG_WORK = 2_000  # Hamming weight × flags: what all pairs of flags cost a vertex to sample
FEWEST_PAIRS = 3  # a lower clipping bound would blur even a vertex with three flags
FIRMNESS = 0.1  # the slack of a count that is denoised already, for each deviation of its noise
LARGE_PAIRS = 0.88  # of m pairs of flags, about m to this power hold most of the vertices
SCORING_WORK = 1 << 37  # rows × bits² of the vertices that score the candidates
MOST_JOINT_CELLS = 1 << 14  # bounds the work; a larger table seldom has less noise than its pairs


class Pairs(NamedTuple):
    """Noisy answers as `query` would give them, and what they say of each bit's total."""

    query: BitPairCounts
    counts: Estimate
    totals: Estimate


def _cells(schema: Schema, pairs: np.ndarray) -> np.ndarray:
    """The pairs of bits in the tables of these pairs of variables."""
    variable = variables(schema)
    wanted = np.zeros((variable[-1] + 1,) * 2, bool)
    wanted[pairs[:, 0], pairs[:, 1]] = True
    return np.argwhere(wanted[variable][:, variable])


def _choose(
    table: Table, shares: np.ndarray, answers: Answers, epsilon: Fraction
) -> tuple[BitPairCounts | None, Fraction]:
    """The query, if any, and what is left of `epsilon` after choosing.

    Clipping makes all the pairs of sparse flags as cheap as a few, so they are taken together.
    """
    schema, n, variable = table.schema, table.n, variables(table.schema)
    pairs = np.column_stack(np.triu_indices(variable[-1] + 1, 1))
    of_flags = (np.bincount(variable, flag_bits(schema)) > 0)[pairs].all(axis=1)
    amounts, count = pairs_among(np.arange(table.flags + 1)), int(of_flags.sum())

    def moved(most: int) -> float:
        """A count of differing flags holds twice the pair's, so its noise counts half."""
        return min(2 * most, count) if most < count else table.flags**2 // 4 / 2

    # The chance that two vertices differ in a variable is 1/2 for an even flag, and less if rare.
    differ = np.bincount(variable, shares * (1 - shares) * (1 + flag_bits(schema)))
    variety = min(float(2 * differ @ differ / max(differ.sum(), 1e-9)), 1.0)
    room = n * TABLE_NOISE * variety * float(epsilon)  # the most sensitivity worth having
    for_flags = room
    if not of_flags.all():  # the flags must leave room for the fewest other tables
        least = float(2 * FEWEST_WIDE_TABLES / (1 - CHOICE_ALLOCATION))
        for_flags = min(room / 2, room - least)
        room = max(room, least) if STRONGEST * room >= least else room
    most = clipping_bound(amounts, table.by_weight, count**LARGE_PAIRS, moved, epsilon)[0]
    most = max(most, min(FEWEST_PAIRS, count))
    if most < count and table.by_weight @ amounts <= table.n * for_flags / 2:
        most = min(most, max(int(for_flags / 2), 1))
    work = table.by_weight @ np.arange(table.flags + 1) / n * table.flags
    if moved(most) <= for_flags and work <= MOST_FLAG_WORK:
        taken, candidates, room = pairs[of_flags], pairs[~of_flags], room - moved(most)
    else:
        taken, candidates, most = pairs[:0], pairs, count
    sizes = np.bincount(variable)[candidates].prod(axis=1)
    if 2 * len(candidates) > min(room, 2 * MOST_TABLES) or sizes.sum() > MOST_CELLS:
        tables = int(min(room * (1 - CHOICE_ALLOCATION) / 2, MOST_TABLES, len(candidates)))
        chosen = []
        fewest = FEWEST_TABLES if of_flags.all() else FEWEST_WIDE_TABLES
        if tables >= min(fewest, len(candidates)) > 0:
            stride = -(-n * schema.width**2 // SCORING_WORK)
            tolerance = int(2 * tables / epsilon / stride)
            scores = Dependence(schema, candidates, shares, tolerance, stride)
            chosen = answers.select(scores, epsilon * CHOICE_ALLOCATION, tables)
            epsilon *= 1 - CHOICE_ALLOCATION
        candidates = candidates[chosen][np.cumsum(sizes[chosen]) <= MOST_CELLS]
    cells = _cells(schema, np.r_[taken, candidates])
    return BitPairCounts(schema, cells, most) if len(cells) else None, epsilon


def chosen_pairs(
    table: Table, shares: np.ndarray, answers: Answers, epsilon: Fraction
) -> tuple[Pairs | None, Fraction]:
    """The pairs that are worth measuring, if any, and what is then left of `epsilon`."""
    query, epsilon = _choose(table, shares, answers, epsilon)
    if query is None:
        return None, epsilon
    counts, variance = measure(answers, query, epsilon, PAIR_UNIT)
    totals = marginals.table_margins(table.schema, query.cells, counts, variance)
    return Pairs(query, Estimate(counts, np.full(len(counts), variance)), totals), Fraction(0)


def joint_pairs(table: Table, answers: Answers, epsilon: Fraction) -> Pairs | None:
    """All the pairs, as sums of the joint table.

    None, and nothing is asked, if they would have more noise that way than alone, or too much.
    """
    schema, variable, sizes = table.schema, variables(table.schema), joint_axes(table.schema)[0]
    if len(sizes) < 2 or math.prod(sizes) > MOST_JOINT_CELLS:
        return None
    cells = np.argwhere(variable[:, None] < variable)
    query, joint = BitPairCounts(schema, cells, math.comb(table.flags, 2)), JointCounts(schema)
    terms = math.prod(sizes) / np.take(sizes, variable)[cells].prod(axis=1)
    moved = joint.sensitivity.attribute * math.sqrt(terms.mean())
    squares = np.where(flag_bits(schema)[cells].all(axis=1), 1 / 4, 1)  # see `_choose`
    alone = query.sensitivity.attribute / PAIR_UNIT * math.sqrt(squares.mean())
    if moved > min(alone, table.n * TABLE_NOISE * float(epsilon)):
        return None
    counts, variance = measure(answers, joint, epsilon)
    return Pairs(query, *marginals.joint_margins(schema, cells, counts, variance, table.n))


def pair_marginals(table: Table, pairs: Pairs, shares: np.ndarray) -> PairMarginals:
    query, counts, variance = pairs.query, pairs.counts.values, pairs.counts.variance
    cells, n = query.cells, table.n
    flags = flag_bits(table.schema)[cells].all(axis=1)
    expected = n * shares[cells].prod(axis=1)
    if query.clipped:  # then all the pairs of flags are there
        amounts = np.minimum(pairs_among(np.arange(table.flags + 1)), query.most_pairs)
        expected[flags] *= table.by_weight @ amounts / max(expected[flags].sum(), 1e-9)
    else:
        counts = np.where(flags, (n * shares[cells].sum(axis=1) - counts) / 2, counts)
    chance = expected * (1 - shares[cells]).prod(axis=1)
    tables = np.where(flags, -1, variables(table.schema)[cells] @ [table.schema.width, 1])
    groups = np.unique(tables, return_inverse=True)[1]
    residual, left = smoothed(table.schema, cells, counts - expected, variance, shares, n)
    give = slack(residual, chance, left / np.where(flags & (not query.clipped), 4, 1), groups)
    if query.clipped:
        noise = float(variance[flags].mean())
        themes = low_rank_part(cells[flags], residual[flags], noise)
        rest = residual[flags] - themes
        residual[flags] = themes + rest * gains(rest, chance[flags], noise, groups[flags])
        give[flags] = FIRMNESS * math.sqrt(noise)
    return PairMarginals(cells, expected + residual, give, query.most_pairs)
