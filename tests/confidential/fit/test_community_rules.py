"""The public rules around the race: its budget, its correction, and who stays at home."""

from fractions import Fraction

import numpy as np
import pytest

from cagm_spark.confidential.fit.budget import split_budget
from cagm_spark.confidential.fit.communities import schedule
from cagm_spark.confidential.fit.communities.correction import _later_volumes, correction_budget
from cagm_spark.confidential.fit.communities.propagation import _stride
from cagm_spark.confidential.fit.mixing import _at_home
from cagm_spark.confidential.fit.shape import shape_budget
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


def test_the_triangles_get_a_larger_part_only_where_votes_are_ample():
    def part(epsilon, degree):
        degrees = np.full(800_000 // degree**2, degree)  # about as many wedges at any degree
        return shape_budget(Fraction(epsilon), degrees, Fraction(0)).triangles / epsilon

    assert part(4, 20) == Fraction(9, 100) > part(4, 4)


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


def test_the_volumes_that_joined_later_against_brute_force(monkeypatch):
    monkeypatch.setattr("cagm_spark.graph.chunks.CHUNK", 7)
    rng, turns = np.random.default_rng(0), np.array([0, 3, 4, 30, 49])
    label, turn, degree = rng.integers(3, size=50), rng.permutation(50), rng.random(50)
    wanted = [[degree[(turn > t) & (label == k)].sum() for k in range(3)] for t in turns]
    assert _later_volumes(label, turn, degree, turns) == pytest.approx(np.array(wanted))


@pytest.mark.parametrize("rate", [-30, -12, -8, 5])
def test_a_stride_leaves_no_more_firings_without_a_vote_than_there_are_vertices(rate):
    waiting, rates = np.array([0, 10**6]), np.repeat([[50], [rate]], 100, axis=1)
    stride = _stride(rates, waiting, 64)
    assert 64 * 100 * np.exp(min(rate, 0) + stride) <= 1.001
    assert stride == pytest.approx(np.log(64)) if rate == -30 else stride < np.log(64)


def test_late_stages_bring_no_more_votes_to_the_driver_than_it_should_hold(monkeypatch):
    for name, value in (("STAGE_EDGES", 1200), ("STAGE_VOTES", 4000), ("STAGE_VOLUME", 6000)):
        monkeypatch.setattr(schedule, name, value)
    degree = np.repeat([40, 10, 4], [1000, 6000, 10_000])
    edges = (
        np.random.default_rng(0).permutation(np.repeat(np.arange(17_000), degree)).reshape(-1, 2)
    )
    ends = schedule.schedule(degree, 0.5).ends
    votes = np.histogram(edges.max(1), ends)[0]
    assert ends[0] == 0 and ends[-1] == 17_000
    assert np.add.reduceat(degree, ends[:-1]).max() <= 6000 + 40
    assert votes.max() == pytest.approx(4000, rel=0.05)
