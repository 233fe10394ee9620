import itertools

import numpy as np
import pytest
from scipy import stats

from cagm_spark.model.density import Density
from cagm_spark.model.schema import Column
from cagm_spark.postprocess import hamming, shrinkage
from cagm_spark.postprocess.assortativity import bit_assortativity
from cagm_spark.postprocess.degree_score import SCORE_UNIT, degree_score
from cagm_spark.postprocess.numbers import fine_density, fine_points
from cagm_spark.postprocess.shares import project


def test_projection_is_the_nearest_point():
    values = np.array([3.0, -2, 1.2])
    grid = [np.array([a, b, 40 - a - b]) / 10 for a, b in itertools.product(range(41), repeat=2)]
    nearest = min((p for p in grid if p[2] >= 0), key=lambda p: np.square(p - values).sum())
    assert project(values, 4) == pytest.approx(nearest)


def test_noise_on_many_empty_bins_invents_no_flags():
    rng, truth = np.random.default_rng(0), np.r_[3000, 800, 200, np.zeros(498, int)]
    for _ in range(20):
        kept = hamming.trimmed(truth + rng.laplace(0, 14, 501), 4000, 20)
        assert kept @ np.arange(501) / 4000 == pytest.approx(0.3, abs=0.1)


@pytest.mark.parametrize(
    "law", [stats.poisson(5), stats.geom(0.4), stats.nbinom(0.5, 0.15), stats.lognorm(0.9, scale=3)]
)
def test_a_tail_under_the_noise_keeps_its_weight_whether_light_or_heavy(law):
    rng, weights = np.random.default_rng(0), np.arange(201)
    truth = np.rint(20_000 * np.diff(law.cdf(np.arange(202) - 0.5)))
    noisy = truth + rng.laplace(0, 14, (40, 201))
    kept = np.mean([hamming.trimmed(each, int(truth.sum()), 20) for each in noisy], axis=0)
    assert kept @ weights == pytest.approx(truth @ weights, rel=0.03)
    assert kept @ weights**2 == pytest.approx(truth @ weights**2, rel=0.12)


@pytest.mark.parametrize(
    "rates",
    [np.linspace(0, 0.4, 4000), np.repeat([0, 0.3], [9000, 3000]), np.full(2000, 0.5)],
    ids=["flat", "two kinds", "far from zero"],
)
def test_a_wide_distribution_is_kept_though_its_bins_are_under_the_noise(rates):
    rng = np.random.default_rng(0)
    truth = np.bincount(rng.binomial(300, rates), minlength=301)
    for noisy in truth + rng.laplace(0, 10, (20, 301)):
        kept = hamming.trimmed(noisy, len(rates), 14)
        assert kept.min() >= 0 and kept.sum() == pytest.approx(len(rates))
        distance = stats.wasserstein_distance(range(301), range(301), kept, truth)
        assert distance < 0.2 * 300 * rates.mean()


def test_noise_invents_no_light_vertices_where_nearly_all_flags_are_set():
    rng, weights = np.random.default_rng(0), np.arange(301)
    truth = np.bincount(rng.binomial(300, 0.95, 4000), minlength=301)
    kept = [hamming.trimmed(noisy, 4000, 10) for noisy in truth + rng.laplace(0, 7, (20, 301))]
    for each in kept:
        assert np.cov(weights, aweights=each) == pytest.approx(300 * 0.95 * 0.05, rel=0.3)


def test_a_small_sparse_table_does_not_take_a_peak_of_noise_for_its_mode():
    rng, truth = np.random.default_rng(0), np.rint(500 * stats.poisson(2).pmf(np.arange(501)))
    kept = [hamming.trimmed(noisy, 500, 40) for noisy in truth + rng.laplace(0, 28, (40, 501))]
    assert np.mean(kept, axis=0) @ np.arange(501) / 500 == pytest.approx(2, abs=0.5)


@pytest.mark.parametrize(
    "truth", [[9, 0, 0, 0], [0, 0, 0, 9], [50, 9, 0, 1, 0, 0], [900, 90, 9, 0]]
)
def test_hamming_weights_without_noise_stay_as_they_are(truth):
    assert hamming.trimmed(np.array(truth, float), sum(truth), 0) == pytest.approx(truth)


def test_noise_far_above_the_vertex_count_does_not_swamp_the_largest_bin():
    kept = hamming.trimmed(np.array([600.0, 300, 100, 0]), 20, 400)
    assert kept.sum() == pytest.approx(20) and kept[0] >= 20 / 3 - 1e-9


@pytest.mark.parametrize("mean", [0, 0.4, 1.7, 3.5, 4])
def test_a_tilted_distribution_has_the_mean(mean):
    tilted = hamming.tilted(np.array([0.5, 0.3, 0.2, 0, 0]), mean)
    assert (tilted.sum(), tilted @ np.arange(5)) == pytest.approx((1, mean))


@pytest.mark.parametrize(("r", "a", "b"), [(0.3, 1, 2), (9, 3, 1), (5, 2, 2), (20, 0.5, 4)])
def test_the_posterior_agrees_with_quadrature(r, a, b):
    x = np.linspace(-100, 100, 200_001)
    joint = np.exp(-np.abs(x) / a - np.abs(r - x) / b) / (4 * a * b)
    log_density, gain = shrinkage._posterior(*np.array([[r], [a], [b]], float))
    assert np.exp(log_density[0]) == pytest.approx(joint.sum() / 1000, rel=0.02)
    assert gain[0] == pytest.approx(joint @ x / joint.sum() / r, rel=0.02)


def test_shrinkage_keeps_a_few_large_effects_and_removes_the_noise_elsewhere():
    effects = np.r_[np.full(10, 400.0), np.zeros(990)]
    noisy = effects + np.random.default_rng(0).laplace(0, 20, 1000)
    found = noisy * shrinkage.gains(noisy, np.full(1000, 30.0), 800, np.zeros(1000, int))
    assert found[:10].mean() == pytest.approx(400, rel=0.1)
    assert found[10:].std() < noisy[10:].std() / 3


def test_a_score_gets_gentler_as_edges_get_dearer_and_is_dropped_when_useless():
    degree = np.random.default_rng(0).lognormal(3, 1, 5000).astype(int)
    steep, gentle = (degree_score(np.bincount(degree), 0.005, step, False) for step in (0.001, 2))
    assert np.diff(gentle).max() < np.diff(steep).max() / 2
    assert np.corrcoef(steep.take(degree, mode="clip"), np.log1p(degree))[0, 1] > 0.97
    assert (gentle[0], gentle[-1]) == (-SCORE_UNIT, SCORE_UNIT)
    assert degree_score(np.bincount(degree), 1, 1, False) is None
    assert degree_score(np.bincount([4] * 99), 1e-3, 1e-3, True) is None


def test_a_score_that_minds_the_edges_tells_more_of_the_hubs_apart():
    degree = np.random.default_rng(0).lognormal(3, 1, 5000).astype(int)
    scores = (degree_score(np.bincount(degree), 0.01, 0.2, by_edges) for by_edges in (False, True))
    plain, minded = (degree[degree >= len(score)].sum() / degree.sum() for score in scores)
    assert minded < 0.75 * plain


@pytest.mark.parametrize("first", [0.02, 0.3, -0.3])
def test_columns_that_mix_alike_are_pooled_and_one_that_stands_out_is_not(first):
    rng, truth, ones = np.random.default_rng(0), np.r_[first, np.full(19, 0.02)], np.ones(20)
    seen = truth + rng.laplace(0, 0.04 / 2**0.5, (20, 20))
    found = np.array([bit_assortativity(row, ones, np.arange(20), 0.04**2)[0] for row in seen])
    assert found[:, 0].mean() == pytest.approx(first, abs=0.04)
    assert found[:, 1:].std() < seen[:, 1:].std() / 2
    assert bit_assortativity(truth, ones, np.arange(20), 0)[0] == pytest.approx(truth)


@pytest.mark.parametrize("seed", range(20))
def test_a_full_outer_bin_does_not_pile_up_at_its_inner_edge_under_noise(seed):
    rng, column = np.random.default_rng(seed), Column("x", "number", (0.0, 0.2, 0.4, 1.0), "double")
    values = np.sort(rng.beta(2, 5, 3000))
    coarse = Density.of_bins(column, np.histogram(values, column.values)[0].astype(float))
    points = fine_points(column, coarse, 4)
    noisy = np.histogram(values, points)[0] + rng.laplace(0, 125, len(points) - 1)
    found = fine_density(coarse, points, noisy, 2 * 125.0**2)
    assert np.abs(found.below(values) - np.arange(3000) / 3000).max() < 0.15
