"""Ask how attributes depend on the community: all of them, or those that depend on it most."""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from cagm_spark.confidential.fit.asking import Answers, measure
from cagm_spark.confidential.fit.degree_link import MANY_FLAGS
from cagm_spark.confidential.fit.pairs import CHOICE_ALLOCATION
from cagm_spark.confidential.fit.table import Table
from cagm_spark.confidential.queries.attributes import (
    FLAG_UNIT,
    AttributeCounts,
    CommunityDependence,
    moved_bits,
)
from cagm_spark.graph.chunks import sums_by
from cagm_spark.graph.tiles import narrow
from cagm_spark.model.attributes import variables
from cagm_spark.model.cosine import flag_bits
from cagm_spark.postprocess.marginals import Estimate

COUNT_NOISE = 1 / 30  # the largest Laplace scale worth having, as a share of a typical community
FEWEST_CHOSEN = 2
WORTH_CHOOSING = 2 / 3  # the most of the noise that a choice may leave


class CommunityCounts(NamedTuple):
    row: np.ndarray
    """Each community's. Those that are smaller than the noise share one."""
    counts: Estimate
    """By row and bit. A bit that was not measured has an infinite variance."""
    kept: np.ndarray
    """The share of each bit that clipping kept."""


def _rows(sizes: np.ndarray, scale: float) -> np.ndarray:
    return np.unique(np.where(sizes > scale, np.arange(len(sizes)), -1), return_inverse=True)[1]


def _choose(
    table: Table,
    community: np.ndarray,
    shares: np.ndarray,
    most: int,
    answers: Answers,
    epsilon: Fraction,
) -> tuple[np.ndarray | bool, Fraction]:
    """Which bits to count, or True for all, and what is left of `epsilon` after choosing.

    Many flags are always counted together, since clipping usually makes them as cheap as a few.
    """
    schema, sizes, left = table.schema, sums_by(community), epsilon * (1 - CHOICE_ALLOCATION)
    is_flag = np.bincount(variables(schema), flag_bits(schema)) > 0
    taken = is_flag & (table.flags > MANY_FLAGS)
    room = COUNT_NOISE * np.square(sizes, dtype=float).sum() / table.n * float(left)
    fixed, each = min(2 * most, int(taken.sum())), 1 if is_flag.all() else 2
    count = max(int((room - fixed) / each), FEWEST_CHOSEN)
    scale = (each * count + fixed) / left
    row = _rows(sizes, float(scale))
    if scale > WORTH_CHOOSING * moved_bits(schema, most) / epsilon or not np.ptp(row[sizes > 0]):
        return True, epsilon
    candidates, by_row = np.flatnonzero(~taken), narrow(row)[community]
    scores = CommunityDependence(schema, by_row, candidates, shares, int(scale))
    taken[candidates[answers.select(scores, epsilon - left, count)]] = True
    return taken[variables(schema)], left


def community_counts(
    table: Table, community: np.ndarray, shares: np.ndarray, answers: Answers, epsilon: Fraction
) -> CommunityCounts:
    """`shares` estimates each bit's frequency in the whole graph."""
    schema, sizes = table.schema, sums_by(community)
    most, kept = table.most_ones(table.flags / np.square(sizes / table.n).sum(), epsilon)
    chosen, epsilon = _choose(table, community, shares, most, answers, epsilon)
    if chosen is not True and table.flags <= MANY_FLAGS:
        most, kept = table.flags, np.ones(schema.width)
    row = _rows(sizes, moved_bits(schema, most, chosen) / float(epsilon))
    query = AttributeCounts(schema, narrow(row)[community], most, chosen)
    noisy, variance = measure(answers, query, epsilon, FLAG_UNIT)
    return CommunityCounts(
        row, Estimate(noisy / kept, np.where(chosen, variance / kept**2, np.inf)), kept
    )
