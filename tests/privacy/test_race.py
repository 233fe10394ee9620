"""The race: exact probability ratios on tiny graphs, and a sampler that has those probabilities.

Each chi-square test has a false-alarm rate of 1e-8.
"""

import itertools
import math
from decimal import Decimal, localcontext
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
import scipy.integrate
import scipy.sparse
import scipy.stats

from cagm_spark.confidential.queries.votes import Votes
from cagm_spark.privacy import thresholds
from cagm_spark.privacy.accountant import OverspendError
from cagm_spark.privacy.curator import Curator
from cagm_spark.privacy.race import Race
from tests import reference as ref
from tests.privacy.discovery import ROWS, graph

RATES = np.array([[[0.3, 0.02], [0.01, 0.1]]] * 2 + [[[0.05, 2.0], [0.6, 0.001]]])
"""The public rate by round, class and label: an epoch of two rounds, then one of one."""
NEVER = len(RATES), 0
FATES = [*itertools.product(range(len(RATES)), range(2)), NEVER]
LAPLACE = (lambda x: 1 - x / 2 if x < 1 else 0.5 / x), (lambda x: 0.5 / max(x, 1) ** 2)
EXPONENTIAL = (lambda x: math.exp(-x)), (lambda x: math.exp(-x))


@cache
def fate_chance(kind, fate, voters, epsilon, law):
    """That a vertex joins in this round and label, given the fates of its neighbours."""
    (turn, label), (survival, density) = fate, law
    votes = [[sum(t < r and k == j for t, k in voters) for j in (0, 1)] for r in range(len(RATES))]
    rates = RATES[:, kind] * np.exp(epsilon * np.array(votes))
    spent = rates[:turn].sum(0)
    if fate == NEVER:
        return survival(spent[0]) * survival(spent[1])

    def first_at(log_time):
        hazard = spent + math.exp(log_time) * rates[turn]
        rate = math.exp(log_time) * rates[turn, label]
        return rate * density(hazard[label]) * survival(hazard[1 - label])

    bends = np.log((1 - spent[spent < 1]) / rates[turn][spent < 1])
    return scipy.integrate.quad(first_at, -60, 0, points=bends[bends < 0], epsabs=0, limit=200)[0]


def chances(a, epsilon, law=LAPLACE, given=()):
    """Of every outcome. Vertex 0 also has the votes `given`, from an earlier stage."""
    near = [np.flatnonzero(row).tolist() for row in a]
    return np.array(
        [
            math.prod(
                fate_chance(
                    v % 2,
                    fate,
                    tuple(
                        sorted(
                            [fates[u] for u in near[v] if fates[u][0] < fate[0]]
                            + [*given] * (v == 0)
                        )
                    ),
                    epsilon,
                    law,
                )
                for v, fate in enumerate(fates)
            )
            for fates in itertools.product(FATES, repeat=len(a))
        ]
    )


def largest_loss(size, epsilon, law):
    logs = np.log([chances(a, epsilon, law) for a in ref.all_graphs(size)])
    assert np.exp(logs).sum(1) == pytest.approx(1)
    graphs = np.arange(len(logs))
    return max((logs - logs[graphs ^ 1 << i]).max() for i in range(math.comb(size, 2)))


@pytest.mark.parametrize(("size", "epsilon"), [(4, 1.0), (3, 0.1), (3, 5.0)])
def test_every_outcome_on_every_small_graph_is_within_epsilon(size, epsilon):
    assert 0.9 * epsilon < largest_loss(size, epsilon, LAPLACE) <= epsilon + 1e-7


def test_a_vote_from_an_earlier_stage_costs_epsilon_too():
    a = 1 - np.eye(3, dtype=int)
    loss = np.abs(np.log(chances(a, 2.0, given=[(-1, 1)]) / chances(a, 2.0))).max()
    assert 1.8 < loss <= 2 + 1e-7


def test_exponential_thresholds_would_fail_that_test():
    assert largest_loss(3, 1.0, EXPONENTIAL) > 2


@pytest.mark.parametrize(("edges", "given"), [([(1, 0), (2, 0), (2, 1)], 0), ([(2, 1)], 2)])
def test_the_sampler_has_those_probabilities(monkeypatch, edges, given):
    """Copies of a graph race independently, so one run gives many outcomes."""
    monkeypatch.setattr("cagm_spark.privacy.race.CHUNK", 1000)
    copies, epsilon, a = 60_000, 1.5, ref.matrix(3, edges)
    inner = scipy.sparse.kron(scipy.sparse.eye(copies, dtype=int), np.tril(a))
    earlier = scipy.sparse.csr_array(np.tile([[0, given], [0, 0], [0, 0]], (copies, 1)))
    votes = scipy.sparse.csr_array(scipy.sparse.hstack([earlier, inner]))
    votes.eliminate_zeros()
    race, fate = Race(votes, np.tile([0, 1, 0], copies), epsilon), np.full(3 * copies, 6)
    for first, rounds in ((0, 2), (2, 1)):
        joins = race.epoch(np.log(RATES[first]), rounds, 3 * copies)
        assert np.all(fate[joins.vertex] == 6)
        fate[joins.vertex] = 2 * (first + joins.round) + joins.label
    seen = np.bincount(fate.reshape(-1, 3) @ [49, 7, 1], minlength=343)

    def fits(claimed):
        expected = copies * chances(a, claimed, given=[(-1, 1)] * given)
        cell = np.where(expected < 50, 343, np.arange(343))
        observed, expected = np.bincount(cell, seen), np.bincount(cell, expected)
        used = expected > 0
        scaled = expected[used] * copies / expected.sum()
        return scipy.stats.chisquare(observed[used], scaled).pvalue > 1e-8

    assert fits(epsilon) and not fits(0.7 * epsilon) and not fits(1.3 * epsilon)


def test_an_epoch_ends_with_the_round_that_fills_its_quota():
    joins = Race(scipy.sparse.csr_array((500, 503), dtype=int), np.zeros(500, int), 1).epoch(
        np.full((1, 3), -5.0), 1024, 100
    )
    assert np.count_nonzero(joins.round < joins.rounds - 1) < 100 <= len(joins.vertex)


@pytest.mark.parametrize("hazard", [-np.inf, -300, -1, -1e-12, 0, 2, 900])
@pytest.mark.parametrize("log_v", [-2000, -30, -0.7])
@pytest.mark.parametrize("upper", [False, True])
def test_remainders_are_accurate_far_into_both_tails(monkeypatch, hazard, log_v, upper):
    ends = np.array([log_v], float), np.log1p(-np.exp([log_v]))
    monkeypatch.setattr(thresholds, "log_uniform", lambda _: ends[::-1] if upper else ends)
    with localcontext() as context:
        context.prec = 1000
        spent, v = Decimal(hazard).exp(), Decimal(log_v).exp()
        survival = (1 - spent / 2 if spent < 1 else 1 / (2 * spent)) * (v if upper else 1 - v)
        threshold = 2 * (1 - survival) if survival > 0.5 else 1 / (2 * survival)
        context.prec, left = 30, threshold - spent
        exact = float(left.ln())
    found = thresholds.log_remainder(np.array([hazard], float), np.zeros(1))
    assert found[0] == pytest.approx(exact, abs=1e-11)


@pytest.mark.parametrize("hazard", [-300, -1, -0.1, 0, 2, 900])
@pytest.mark.parametrize("below", [0, 1, 500])
def test_the_chance_of_firing_in_a_round_is_accurate(hazard, below):
    with localcontext() as context:
        context.prec = 1000
        spent, rate = Decimal(hazard).exp(), Decimal(hazard - below).exp()
        before, after = (1 - x / 2 if x < 1 else 1 / (2 * x) for x in (spent, spent + rate))
        exact = float((1 - after / before).ln())
    found = thresholds.log_firing(*np.array([[hazard], [hazard - below]], float))
    assert found[0] == pytest.approx(exact, abs=1e-11) and exact <= -math.log(2) + 1e-12


def test_a_wait_of_exactly_one_round_does_not_beat_a_label_with_many_votes(monkeypatch):
    """Vertex 0 waits so for both labels, while 40 neighbours join the second in round 0."""

    def first_draw(hazard, log_chance):
        monkeypatch.undo()
        return np.r_[-0.1, -0.1, np.zeros(40)]

    def schedule_unvoted(end):
        monkeypatch.setattr("cagm_spark.privacy.race.log_remainder", first_draw)
        cell = np.r_[0, 1, [3] * 40]
        pair = {
            "vertex": np.r_[0, :41],
            "cell": cell,
            "votes": 0 * cell,
            "hazard": np.full(42, -np.inf),
        }
        return race._draw(pair, np.zeros(42), 0, end)

    star = scipy.sparse.csr_array(([1] * 40, (range(1, 41), [2] * 40)), shape=(41, 43))
    race = Race(star, np.r_[0, [1] * 40], 2.5)
    monkeypatch.setattr(race, "_schedule_unvoted", schedule_unvoted)
    joins = race.epoch(np.array([[-0.1, -0.1], [-90, 90]]), 4, 41)
    assert (joins.vertex[-1], joins.round[-1], joins.label[-1]) == (0, 1, 1)  # but for e⁻⁹⁰


def test_uniform_numbers_have_no_smallest_value(monkeypatch):
    words = iter([0] * 200 + [1 << 10])
    monkeypatch.setattr(
        thresholds, "secure_bits", lambda n, kind=np.uint64: np.full(n, next(words), kind)
    )
    assert thresholds.log_uniform(1)[1][0] == pytest.approx(-(200 * 11 + 2) * math.log(2))


def test_no_stage_can_be_read_twice_or_without_its_labels():
    curator = Curator(graph(1 - np.eye(4, dtype=int), ROWS[:4]), 1)
    with curator.propagation(Votes(np.arange(4), np.array([0, 2, 3, 4])), Fraction(1)) as stages:
        assert stages.respond().shape == (1,)
        with pytest.raises(ValueError, match="needs a label"):
            stages.respond()
        stages.race(np.zeros(3, int), 2, np.zeros(1, int))
        with pytest.raises(OverspendError):
            stages.race(np.zeros(3, int), 2, np.zeros(1, int))
