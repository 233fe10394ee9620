import numpy as np

from cagm_spark.sample import quotas


def test_split_quotas_keep_every_edge_in_a_bounded_table(monkeypatch):
    rng, blocks = np.random.default_rng(0), 30
    pairs = np.column_stack([*np.triu_indices(blocks), rng.integers(1, 5000, 465)])
    parts, community = rng.integers(20, 60, blocks), np.arange(blocks) // 10
    owner, sizes = np.repeat(np.arange(blocks), parts), []
    monkeypatch.setattr(quotas, "CHUNK", 100)
    for most in (10**9, 5000):
        monkeypatch.setattr(quotas, "MOST_LUMPS", most)
        rows = quotas.among_parts(pairs, parts, community, np.full(blocks, 0.3), rng)
        np.testing.assert_array_equal(quotas.merged(np.c_[owner[rows[:, :2]], rows[:, 2]]), pairs)
        sizes.append(len(rows))
    assert sizes[1] <= 5000 + 2 * len(pairs) < sizes[0] / 10
