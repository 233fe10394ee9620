"""The public rules around the race: its budget, its correction, and who stays at home."""

from fractions import Fraction

import numpy as np
import pytest

from cagm_spark.confidential.fit.budget import split_budget
from cagm_spark.confidential.fit.communities.correction import correction_budget
from cagm_spark.confidential.fit.mixing import _at_home
from cagm_spark.model.schema import Schema


def budgets(degree):
    epsilons = map(Fraction, (1, 2, 4, 6, 10))
    found = (
        split_budget(e, e * 9 / 10, np.full(50_000, degree), False, Schema()) for e in epsilons
    )
    return np.array([(b.communities, b.pairs) for b in found], float)


def test_more_epsilon_gives_the_race_and_the_pairs_no_less():
    dense, sparse = budgets(60), budgets(4)
    assert np.all(np.diff(dense, axis=0) >= 0) and np.all(np.diff(sparse, axis=0) >= 0)
    assert dense[-1, 1] > 2 and sparse[-1, 1] < 0.3  # only a dense graph's race has any to spare


def test_labels_are_corrected_unless_the_seeds_hold_most_edges():
    small = np.repeat([80, 10], 400)
    assert correction_budget(small, Fraction(3)) == 0
    assert correction_budget(np.repeat(small, 500), Fraction(3)) == Fraction(3, 10)


@pytest.mark.parametrize("firm", [0, 1])
def test_small_vertices_keep_their_edges_at_home(firm):
    degree = np.tile(np.repeat(np.array([2, 20], np.int32), [1000, 200]), 2)
    block, parent = np.repeat([0, 1], 1200), np.array([1, 2])
    stubs, intra = _at_home(np.array([[4500.0, 1500], [1500, 4500]]), parent, block, degree, firm)
    assert stubs.sum(1) == pytest.approx(6000)
    assert np.bincount(block, intra) == pytest.approx(np.diag(stubs), abs=1.5)
    assert intra[degree == 2].mean() / 2 == pytest.approx(1 if firm else 0.75, abs=0.01)
