"""Ask how attributes depend on each other, and on degree."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from cagm_spark.confidential.fit.asking import Answers, measure
from cagm_spark.confidential.queries.attributes import (
    FLAG_UNIT,
    BitPairCounts,
    DegreeScoreSums,
    Dependence,
    moved_bits,
)
from cagm_spark.model.attributes import (
    DegreeLink,
    PairMarginals,
    clipping,
    pairs_among,
    variables,
    weight_bins,
)
from cagm_spark.model.cosine import flag_bits
from cagm_spark.model.schema import Schema
from cagm_spark.postprocess.degree_score import SCORE_UNIT, degree_score
from cagm_spark.postprocess.hamming import clipping_bound
from cagm_spark.postprocess.low_rank import low_rank_part
from cagm_spark.postprocess.shrinkage import gains, slack
from cagm_spark.postprocess.smoothing import smoothed

TABLE_NOISE = 1 / 200  # the largest Laplace scale worth having on a pair's count, as a share of n
CHOICE_ALLOCATION = Fraction(1, 5)  # of the pairs' budget, if not all pairs can be measured
FEWEST_TABLES, MOST_TABLES, MOST_CELLS = 6, 512, 1 << 17
FEWEST_WIDE_TABLES = 2  # one table of two categories or numbers can hold much of the dependence
MOST_FLAG_WORK = 2_000  # Hamming weight × flags: what all pairs of flags cost a vertex to sample
FEWEST_PAIRS = 3  # a lower clipping bound would blur even a vertex with three flags
FIRMNESS = 0.1  # the slack of a count that is denoised already, for each deviation of its noise
LARGE_PAIRS = 0.88  # of m pairs of flags, about m to this power hold most of the vertices
MANY_FLAGS = 16  # with more, each is rare, and its link with degree is faint and needs more budget
LINK_ROWS = 4  # a link with degree is about as faint as a count in one of so many rows
SCORING_WORK = 1 << 37  # rows × bits² of the vertices that score the candidates


@dataclass(frozen=True)
class Table:
    """What is public, or already noisy, about the vertex table."""

    schema: Schema
    n: int
    by_weight: np.ndarray
    """The vertices with each Hamming weight. All count as full if that was not measured."""

    @property
    def flags(self) -> int:
        return len(self.by_weight) - 1

    def most_ones(self, cells: float, epsilon: Fraction) -> tuple[int, np.ndarray]:
        """The clipping bound for so many equal counts, and the share of each bit that it keeps."""
        bound, kept = clipping_bound(
            np.arange(self.flags + 1),
            self.by_weight,
            cells,
            lambda most: moved_bits(self.schema, most),
            epsilon,
        )
        return bound, np.where(flag_bits(self.schema), kept, 1.0)


def _cells(schema: Schema, pairs: np.ndarray) -> np.ndarray:
    """The pairs of bits in the tables of these pairs of variables."""
    variable = variables(schema)
    wanted = np.zeros((variable[-1] + 1,) * 2, bool)
    wanted[pairs[:, 0], pairs[:, 1]] = True
    return np.argwhere(wanted[variable][:, variable])


def choose_pairs(
    table: Table, shares: np.ndarray, answers: Answers, epsilon: Fraction
) -> tuple[BitPairCounts | None, Fraction]:
    """The pairs that are worth measuring, if any, and what is left of `epsilon` after choosing.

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
    for_flags = room if of_flags.all() else room / 2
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


def pair_marginals(
    table: Table, query: BitPairCounts, counts: np.ndarray, variance: float, shares: np.ndarray
) -> PairMarginals:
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
        themes = low_rank_part(cells[flags], residual[flags], variance)
        rest = residual[flags] - themes
        residual[flags] = themes + rest * gains(rest, chance[flags], variance, groups[flags])
        give[flags] = FIRMNESS * math.sqrt(variance)
    return PairMarginals(cells, expected + residual, give, query.most_pairs)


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
