"""How much community structure a noisy model has, and how firmly its blocks belong to it."""

from __future__ import annotations

import numpy as np

from cagm_spark.postprocess.pair_counts import balanced

MARGIN = 0.08  # the modularity beyond chance that counts as structure
STEPS, MOST_BOOST = 30, 30.0
SMALL_DEGREE, IN_CLIQUES = 10, (0.1, 0.2)
"""Blocks are left alone as small clustered vertices come to hold this share of the stubs."""


def modularity(intra: np.ndarray, degree: np.ndarray, community: np.ndarray) -> float:
    """From the intra-community degrees and the degrees, of vertices or of blocks."""
    total = max(degree.sum(), 1)
    return float(intra.sum() / total - ((np.bincount(community, degree) / total) ** 2).sum())


def chance_modularity(degree: np.ndarray) -> float:
    """Labels that follow the edges show about so much even on a random graph."""
    return float(0.9 * np.sqrt(degree).sum() / max(degree.sum(), 1))


def remarks(found: float, chance: float) -> list[str]:
    """What the noisy modularity says about how far to trust the communities."""
    if found >= chance + MARGIN:
        return []
    return [
        f"Little community structure was found (modularity {found:.2f} in the noisy counts, "
        f"where a random graph could show {chance:.2f}). "
        "Either the graph has little, or epsilon is too small for its degrees; do not draw "
        "conclusions about communities from the samples."
    ]


def firmness(degree: np.ndarray, clustering: float) -> float:
    """From 1 down to 0 for a graph of small cliques, whose samples follow those instead."""
    small = degree[degree <= SMALL_DEGREE].sum() / max(degree.sum(), 1)
    return float(np.interp(clustering * small, IN_CLIQUES, (1, 0)))


def at_home(stubs: np.ndarray, community: np.ndarray, least: float) -> np.ndarray:
    """The table of edge ends, scaled until each block has about the `least` share in its community.

    A block of badly placed vertices seems to have edges everywhere, though each of them has most
    of its own in one community. Every block keeps its volume.
    """
    volume, inside = stubs.sum(1), (stubs * (community[:, None] == community)).astype(np.float32)
    outside, odds = stubs.astype(np.float32) - inside, least / max(1 - least, 1e-6)
    boost, factor = np.ones((2, len(volume)), np.float32)
    for _ in range(STEPS):
        own, other = boost * (inside @ (boost * factor)) + 1e-6, outside @ factor + 1e-6
        boost[:] = np.clip(boost * np.sqrt(odds * other / own), 1, MOST_BOOST)
        factor[:] = np.sqrt(factor * volume / (own + other))
    return balanced((inside * np.outer(boost, boost) + outside) * np.outer(factor, factor), volume)
