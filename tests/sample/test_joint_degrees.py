"""The joint degree distribution stays smooth while the assortativities are met."""

import numpy as np
import pytest
import scipy.optimize
import scipy.special
from hypothesis import given, settings
from hypothesis import strategies as st

from cagm_spark.model.shape import Shape
from cagm_spark.sample import joint_degrees, swaps
from cagm_spark.sample.mixing import Mixing, MixingTargets
from cagm_spark.sample.rewire import Rewiring


def problem(seed, size):
    rng = np.random.default_rng(seed)
    prior, ends = rng.random((size, size)) ** 3, rng.dirichlet(np.full(size, 4))
    features = np.array([np.arange(size) ** 2, np.arange(size)], float)
    features -= (features @ ends)[:, None]
    return prior + prior.T, ends, features / np.sqrt(features**2 @ ends)[:, None]


@given(st.integers(0, 2**32), st.floats(-0.4, 0.6))
@settings(max_examples=15)
def test_the_table_is_that_of_a_general_solver(seed, correlation):
    prior, ends, features = problem(seed, 4)
    wanted, share = np.array([correlation, 0.9 * correlation]), joint_degrees.UNRELATED
    start = (1 - share) * prior / prior.sum() + share * np.outer(ends, ends)

    def loss(cells):
        table = cells.reshape(4, 4)
        misses = (features @ table * features).sum(1) - wanted
        return (table * np.log(table / start)).sum() + misses @ misses / 2 / joint_degrees.RIDGE

    margins = np.vstack([np.kron(np.eye(4), np.ones(4)), np.kron(np.ones(4), np.eye(4))])[:-1]
    best = scipy.optimize.minimize(
        loss,
        np.outer(ends, ends).ravel(),
        method="SLSQP",
        bounds=[(1e-9, 1)] * 16,
        constraints={"type": "eq", "fun": lambda x: margins @ x - np.r_[ends, ends[:-1]]},
        tol=1e-12,
    )
    found = joint_degrees.tilted(prior, ends, features, wanted)
    assert found.ravel() == pytest.approx(best.x, abs=1e-3)


@pytest.mark.parametrize("wanted", [(1, -1), (-1, -1), (1, 1)])
@pytest.mark.parametrize("prior", [0, 1])
def test_correlations_that_no_table_has_still_leave_its_margins(wanted, prior):
    table, ends, features = problem(0, 20)
    found = joint_degrees.tilted(table * prior, ends, features, np.array(wanted))
    assert found == pytest.approx(found.T) and found.sum(1) == pytest.approx(ends, abs=2e-3)


def random_edges(degree, rng):
    stubs = np.repeat(np.arange(len(degree)), degree)
    return np.sort(rng.permutation(stubs[: len(stubs) & ~1]).reshape(-1, 2))


def simple(pairs):
    return np.unique(pairs[pairs[:, 0] < pairs[:, 1]], axis=0)


def table_of(edges, degree):
    octave = np.log2(degree[edges]).astype(int)
    table = np.bincount(octave @ [9, 1], minlength=81).reshape(9, 9)
    return (table + table.T) / (2 * len(edges))


def rewired(edges, degree, correlations, blocks_alone=None):
    one, shape = np.zeros(len(degree), int), Shape(None, correlations, np.full(2, 0.02), 200)
    mixing = Mixing(MixingTargets(shape, None), one, degree, np.zeros((len(one), 1), np.uint64))
    if blocks_alone is not None:
        mixing.localise(blocks_alone)
    graph = Rewiring(edges, one, degree, mixing, np.random.default_rng(1))
    graph.improve(1e8, np.inf, [swaps.MIX])
    return graph.edges()


def correlations_of(edges, degree):
    ends = degree[np.r_[edges, edges[:, ::-1]].T]
    return np.array([np.corrcoef(x)[0, 1] for x in (ends, np.log(ends))])


@pytest.fixture(scope="module")
def graph():
    rng = np.random.default_rng(0)
    edges = simple(random_edges(np.minimum(rng.lognormal(2, 1.1, 4000) + 1, 200).astype(int), rng))
    return edges, np.bincount(edges.ravel(), minlength=4000)


def test_assortativities_are_met_with_less_added_structure_than_swaps_would_add(graph, monkeypatch):
    (edges, degree), wanted = graph, np.array([-0.15, -0.35])

    def excess():
        """The mutual information beyond the least that so correlated normal log-degrees have."""
        made = rewired(edges, degree, wanted)
        assert correlations_of(made, degree) == pytest.approx(wanted, abs=0.015)
        table = table_of(made, degree)
        information = scipy.special.rel_entr(table, np.outer(table.sum(0), table.sum(0))).sum()
        return information + np.log1p(-(wanted[1] ** 2)) / 2

    held = excess()
    monkeypatch.setattr(joint_degrees, "TOLERANCE", np.inf)
    assert held < excess() / 2


def test_edges_between_equals_give_way_to_what_the_blocks_would_give(graph):
    rng, stubs = np.random.default_rng(2), np.repeat(np.arange(4000), graph[1])
    alike = (rng.random(len(stubs)) < 0.4) & (graph[1][stubs] < 16)
    ranked = stubs[alike][np.argsort(graph[1][stubs[alike]] + rng.random(alike.sum()))]
    start = simple(np.sort(np.r_[ranked, rng.permutation(stubs[~alike])].reshape(-1, 2)))
    degree = np.bincount(start.ravel(), minlength=4000)
    chance = random_edges(degree, rng)

    def distance(blocks_alone):
        made = rewired(start, degree, np.zeros(2), blocks_alone)
        assert correlations_of(made, degree) == pytest.approx(0, abs=0.01)
        return np.abs(table_of(made, degree) - table_of(chance, degree)).sum() / 2

    assert distance(chance) < 0.7 * distance(None)
