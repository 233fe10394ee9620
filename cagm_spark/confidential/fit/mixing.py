"""Ask how the edges fall within and between blocks, or the communities of a public partition."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from cagm_spark.confidential.fit.communities.propagation import Blocks
from cagm_spark.confidential.queries.structure import PairCounts, SplitDegrees
from cagm_spark.graph.chunks import mapped, sums_by
from cagm_spark.graph.stubs import intra_stubs
from cagm_spark.model.structure import Structure
from cagm_spark.postprocess import communities, mixing
from cagm_spark.postprocess.blocks import merge_blocks
from cagm_spark.postprocess.degrees import NoisyDegrees, laplace_variance
from cagm_spark.postprocess.graphical import graphical_split
from cagm_spark.postprocess.pair_counts import balanced, denoise, pair_rows, posterior_means
from cagm_spark.privacy.curator import Curator

MOST_PAIRED = 4096  # every pair of so many takes noise: 8 million draws, and a few seconds


def block_count(edges: float, epsilon: float) -> int:
    """At this count, the noise on all the pairs together is about as large as the edge count."""
    return int(np.clip(math.sqrt(2 * edges * epsilon), 1, MOST_PAIRED))


def _noisy_pairs(
    curator: Curator, group: np.ndarray, paired: np.ndarray, epsilon: Fraction
) -> list[np.ndarray]:
    """The edges inside every group, and the upper triangle of the table of the `paired` ones."""
    size = int(group.max()) + 1
    low, high = (paired[i] for i in np.triu_indices(len(paired), 1))
    cells = np.c_[np.r_[:size, low], np.r_[:size, high]]
    return np.split(curator.counts(PairCounts(group, cells), epsilon), [size])


def _at_home(
    stubs: np.ndarray, parent: np.ndarray, block: np.ndarray, degree: np.ndarray, firm: float
) -> tuple[np.ndarray, np.ndarray]:
    """The table of edge ends once blocks are brought home, and each vertex's intra degree."""
    same, volume = parent[:, None] == parent, np.maximum(stubs.sum(1), 1)
    free = communities.free_stubs(degree, firm)
    loose = sums_by(block, free) / volume
    if firm:
        away = (1 - stubs.sum(where=same) / volume.sum()) * loose
        stubs = communities.at_home(stubs, parent, firm * (1 - away), sums_by(block))
    inside = stubs.sum(1, where=same)
    leaving = (1 - inside / volume) / np.maximum(loose, 1e-6)
    share = mapped(
        lambda b, x, d: 1 - leaving[b] * x / np.maximum(d, 1), np.float32, block, free, degree
    )
    del free
    return stubs, intra_stubs(share, degree, block, inside)


def noisy_block_pairs(curator: Curator, found: Blocks, epsilon: Fraction) -> list[np.ndarray]:
    return _noisy_pairs(curator, found.block, np.arange(len(found.label)), epsilon)


def block_structure(
    curator: Curator,
    found: Blocks,
    noisy: list[np.ndarray],
    degrees: NoisyDegrees,
    clustering: float,
    epsilon: Fraction,
) -> Structure:
    """From the `noisy_block_pairs` at `epsilon`. It asks nothing more, so Spark is free."""
    block, size = found.block, len(found.label)
    stubs = denoise(noisy[0], noisy[1], found.label, float(1 / epsilon))
    degree = mixing.block_degrees(
        degrees, block, stubs.sum(1), (size + 3) * laplace_variance(1 / epsilon)
    )
    volume = sums_by(block, degree)
    stubs = balanced(stubs, volume)
    parent = merge_blocks(stubs)
    seen = communities.modularity(stubs.sum(where=parent[:, None] == parent), volume, parent)
    curator.notes += communities.remarks(seen, degree)
    firm = communities.firmness(degree, clustering) * (seen > communities.chance_modularity(degree))
    stubs, intra = _at_home(stubs, parent, block, degree, firm)
    member = np.eye(parent.max() + 1, dtype=np.float32)[parent]
    pairs, community = pair_rows(member.T @ stubs.astype(np.float32) @ member), parent[block]
    return Structure(
        community,
        *graphical_split(degree, intra, community),
        pairs[pairs[:, 0] != pairs[:, 1]],
        block=block,
        block_pairs=pair_rows(stubs, np.int32 if stubs.max() < 1 << 30 else np.int64),
    )


def given_structure(
    curator: Curator, community: np.ndarray, degrees: NoisyDegrees, pairs: Fraction, split: Fraction
) -> Structure:
    """On a public partition. Its smallest communities' outside edges go to random partners."""
    degree, scale = degrees.assigned(), float(1 / pairs)
    volume = np.bincount(community, degree)
    paired = np.sort(np.argsort(-volume, kind="stable")[:MOST_PAIRED])
    inside, between = _noisy_pairs(curator, community, paired, pairs)
    rows = pair_rows(denoise(inside[paired], between, np.arange(len(paired)), scale))
    rows = np.c_[paired[rows[:, :2]], rows[:, 2]][rows[:, 0] != rows[:, 1]]

    variance = laplace_variance(SplitDegrees.sensitivity.scale(split))
    pool = mixing.pools(degree, community, 2 * math.sqrt(variance))
    noisy = curator.counts(SplitDegrees(community, pool), split)
    # For a vertex that is alone in its pool, this is a second look at its degree.
    gain = (np.bincount(pool) == 1) * degrees.variance / (degrees.variance + 2 * variance)
    degree = degrees.assigned(degrees.estimate + gain[pool] * (noisy.sum(0)[pool] - degree))

    volume = np.bincount(community, degree)
    wanted = np.clip(2 * posterior_means(inside, scale), 0, volume)
    prior = (wanted / np.maximum(volume, 1))[community]
    share = mixing.pooled_shares(prior, degree, pool, noisy, variance)
    intra = intra_stubs(share, degree, community, wanted)
    seen = communities.modularity(intra.sum(), degree, community)
    curator.notes += communities.remarks(seen, degree)
    return Structure(community, *graphical_split(degree, intra, community), rows)
