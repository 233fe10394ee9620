"""Post-processing of noisy answers. The noise here is seeded, so no test can fail by chance."""

from fractions import Fraction
from types import SimpleNamespace

import igraph
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cagm_spark.confidential.fit.degrees import noisy_degrees
from cagm_spark.postprocess.degrees import bin_bounds, body_sequence
from cagm_spark.postprocess.graphical import graphical, graphical_split
from cagm_spark.privacy import noise
from cagm_spark.privacy.curator import Curator


@pytest.fixture
def rng(monkeypatch):
    rng = np.random.default_rng(0)

    def seeded(values, scale):
        up, down = rng.geometric(-np.expm1(-1 / scale), (2, *np.shape(values)))
        return values + up - down

    monkeypatch.setattr(noise, "discrete_laplace", seeded)
    return rng


def estimate(degrees, epsilon):
    epsilon = Fraction(str(epsilon))
    return noisy_degrees(
        Curator(SimpleNamespace(degrees=degrees), 2 * epsilon), epsilon, epsilon / 2
    )


def test_degrees_have_no_gaps_no_bias_and_keep_their_hubs(rng):
    degrees = np.r_[5000, 3000, np.minimum(rng.zipf(1.9, 20_000), 400)]
    fits = [estimate(degrees, 0.1) for _ in range(12)]
    assert np.mean([fit.sequence.sum() for fit in fits]) == pytest.approx(degrees.sum(), rel=0.005)
    for fit in fits:
        assert np.bincount(fit.sequence)[1:40].all()
        assert fit.assigned()[:2] == pytest.approx([5000, 3000], rel=0.08)


@pytest.mark.parametrize("degrees", [[0], [0] * 50, [7] * 8, [4] * 3000, [99] + [1] * 99])
def test_plain_sequences_come_back_exactly_without_noise(rng, degrees):
    assert estimate(np.array(degrees), 1000).assigned().tolist() == degrees


def test_a_regular_graph_and_isolated_vertices_survive_noise(rng):
    sequence = estimate(np.repeat([6, 0], 5000), 0.2).sequence
    assert np.mean(sequence == 0) == pytest.approx(0.5, abs=0.02)
    assert np.mean(sequence == 6) > 0.4


@given(st.lists(st.integers(0, 14), min_size=1, max_size=12))
def test_graphical(degrees):
    result = graphical(np.array(degrees))
    assert igraph.is_graphical(result.tolist())
    assert np.all(result <= degrees)
    if igraph.is_graphical(degrees):
        assert result.tolist() == degrees


@given(st.lists(st.tuples(*[st.integers(0, k) for k in (9, 9, 2)]), min_size=1, max_size=10))
def test_graphical_split(rows):
    inside, outside, community = np.array(rows).T
    degree = np.minimum(inside + outside, len(rows) - 1)
    intra, inter = graphical_split(degree, np.minimum(inside, degree), community)
    assert np.all(intra + inter <= degree)
    assert igraph.is_graphical(inter.tolist())
    for label in set(community):
        assert igraph.is_graphical(intra[community == label].tolist())


def test_noise_seldom_gives_hubs_to_a_graph_without_any():
    rng, bounds = np.random.default_rng(0), bin_bounds(200)
    degree = rng.choice(5, 6000, p=[0.1, 0.3, 0.2, 0.25, 0.15])
    sums = np.clip(degree[:, None] - bounds[:-1], 0, np.diff(bounds)).sum(0)
    noisy = sums + rng.laplace(0, 80, (200, len(sums)))
    assert sum(body_sequence(each, bounds, 6000, 113).max() > 50 for each in noisy) <= 20
