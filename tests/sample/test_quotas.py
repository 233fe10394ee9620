import numpy as np
import pytest

from cagm_spark.sample import quotas


def test_split_quotas_keep_every_edge_in_a_bounded_table(monkeypatch):
    rng, blocks = np.random.default_rng(0), 30
    pairs = np.column_stack([*np.triu_indices(blocks), rng.integers(1, 5000, 465)])
    parts, community = rng.integers(20, 60, blocks), np.arange(blocks) // 10
    owner, sizes = np.repeat(np.arange(blocks), parts), []
    volume = np.full(len(owner), 1000)
    monkeypatch.setattr(quotas, "CHUNK", 100)
    for most in (10**9, 5000):
        monkeypatch.setattr(quotas, "MOST_LUMPS", most)
        rows = quotas.among_parts(pairs, parts, volume, community, np.full(blocks, 0.3), rng)
        np.testing.assert_array_equal(quotas.merged(np.c_[owner[rows[:, :2]], rows[:, 2]]), pairs)
        sizes.append(len(rows))
    assert sizes[1] <= 5000 + 2 * len(pairs) < sizes[0] / 10


def test_the_part_that_holds_a_hub_gets_its_edges_from_every_part_of_a_partner():
    pairs, volume = np.array([[0, 1, 4000]]), np.array([0, 4000, 0, 0, 900, 900, 900, 1300])
    given = pairs, np.array([4, 4]), volume, np.zeros(2, int), np.full(2, 0.5)
    rows = quotas.merged(quotas.among_parts(*given, np.random.default_rng(0)))
    assert rows[:, :2].tolist() == [[1, 4], [1, 5], [1, 6], [1, 7]]
    assert rows[:, 2] == pytest.approx(volume[4:], abs=500)
