"""Blocks and their edges, against planted answers. The noise is seeded."""

import igraph
import numpy as np
import pytest

from cagm_spark.graph.stubs import intra_stubs
from cagm_spark.postprocess import mixing, pair_counts
from cagm_spark.postprocess.blocks import merge_blocks, time_blocks
from cagm_spark.postprocess.degrees import NoisyDegrees
from cagm_spark.postprocess.low_rank import low_rank_part
from cagm_spark.postprocess.seed_clustering import seed_count

LABEL = np.repeat(np.arange(8), 15)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def planted_table(rng):
    """Edge ends between 120 blocks, which are dense within a label and sparse across."""
    table = np.triu(rng.poisson(np.where(LABEL[:, None] == LABEL, 40, 0.5)))
    return table + table.T


def test_blocks_cut_each_label_by_time_into_equal_volumes(rng):
    label, time = np.repeat([0, 1], [3000, 1000]), rng.permutation(4000)
    degree = rng.integers(1, 9, 4000)
    block = time_blocks(label, time, degree, 8)
    assert [len(set(block[label == each])) for each in (0, 1)] == [6, 2]
    assert np.all(np.diff(block[np.lexsort((time, label))]) >= 0)
    assert np.bincount(block, degree) == pytest.approx(degree.sum() / 8, rel=0.05)


def test_merging_finds_the_planted_communities(rng):
    found = merge_blocks(planted_table(rng).astype(float))
    assert igraph.compare_communities(found.tolist(), LABEL.tolist(), "nmi") == pytest.approx(1)
    assert found.min() == 1


def test_denoising_beats_clipping_and_keeps_the_share_inside_labels(rng):
    table, upper = planted_table(rng), np.triu_indices(120, 1)
    noisy = table + rng.laplace(0, 10, table.shape)
    inside = np.diag(table) / 2 + rng.laplace(0, 10, 120)
    found = pair_counts.denoise(inside, noisy[upper], LABEL, 10)
    errors = [np.abs(each - table)[upper].sum() for each in (found, noisy.clip(0))]
    assert errors[0] < errors[1] / 3
    same = LABEL[:, None] == LABEL
    assert found[same].sum() / found.sum() == pytest.approx(
        table[same].sum() / table.sum(), abs=0.05
    )


def test_a_balanced_table_has_the_volumes_and_its_rows_keep_the_edges(rng):
    table = planted_table(rng)
    volume = table.sum(1) * rng.uniform(0.7, 1.3, 120)
    found = pair_counts.balanced(table, volume)
    assert found.sum(1) == pytest.approx(volume, rel=1e-3)
    low, high, edges = pair_counts.pair_rows(found).T
    assert edges.sum() == round(found.sum() / 2)
    assert np.abs(edges - found[low, high] / (1 + (low == high))).max() <= 1


def test_block_degrees_hand_out_the_sequence_toward_the_volumes(rng):
    block = np.repeat(np.arange(10), 500)
    true = rng.poisson(4 + block)
    degrees = NoisyDegrees.of(true + rng.laplace(0, 8, 5000), 8.0, np.sort(true)[::-1])
    volume = np.bincount(block, true)
    found = mixing.block_degrees(degrees, block, volume, 1.0)
    assert np.array_equal(np.sort(found), np.sort(true))
    errors = [np.abs(np.bincount(block, d) - volume).sum() for d in (found, degrees.assigned())]
    assert errors[0] < errors[1] / 3


def test_intra_degrees_add_up_to_what_each_block_wants(rng):
    block, degree = rng.integers(6, size=900), rng.integers(20, size=900)
    wanted = np.bincount(block, degree) * np.linspace(0.05, 0.95, 6)
    intra = intra_stubs(rng.uniform(0.3, 0.7, 900), degree, block, wanted)
    assert np.all((intra >= 0) & (intra <= degree))
    assert np.bincount(block, intra) == pytest.approx(wanted, abs=2)


def test_a_theme_survives_and_noise_alone_does_not(rng):
    cells, theme = np.column_stack(np.triu_indices(60, 1)), rng.normal(0, 4, 60)
    true, noise = theme[cells].prod(1), rng.laplace(0, 10, len(cells))
    assert np.std(low_rank_part(cells, true + noise, 200) - true) < noise.std() / 3
    assert np.std(low_rank_part(cells, noise, 200)) < noise.std() / 10


def test_a_sparse_graph_has_no_seeds_however_large_epsilon_is():
    assert seed_count(np.full(40_000, 8), 10) == 0
    assert seed_count(np.full(40_000, 100), 10) > 1000


def test_counts_that_repeat_are_estimated_as_if_each_were_listed(rng):
    noisy = np.rint(rng.exponential(20, 3000) + rng.laplace(0, 5, 3000))
    seen, level, times = np.unique(noisy, return_inverse=True, return_counts=True)
    found = pair_counts.posterior_means(seen, 5, times)[level]
    assert found == pytest.approx(pair_counts.posterior_means(noisy, 5))
