"""How much community structure a noisy model has, and how firmly its blocks belong to it."""

from __future__ import annotations

import numpy as np

from cagm_spark.graph.chunks import mapped
from cagm_spark.model.shape import SMALL_DEGREE, beyond_cliques
from cagm_spark.postprocess.pair_counts import balanced

MARGIN = 0.08  # the modularity beyond chance that counts as structure
STEPS, MOST_BOOST = 30, 30.0
ANCHORS = 2  # a vertex is in the community of its one edge, and of one at least of its two


def modularity(inside: float, degree: np.ndarray, community: np.ndarray) -> float:
    """From the stubs that lie `inside` communities, and the degrees of vertices or of blocks."""
    total = max(degree.sum(), 1)
    return float(inside / total - ((np.bincount(community, degree) / total) ** 2).sum())


def chance_modularity(degree: np.ndarray) -> float:
    """Labels that follow the edges show about so much even on a random graph."""
    return float(0.9 * np.sqrt(degree).sum() / max(degree.sum(), 1))


def remarks(found: float, degree: np.ndarray) -> list[str]:
    """What the noisy modularity says about how far to trust the communities."""
    if found >= (chance := chance_modularity(degree)) + MARGIN:
        return []
    return [
        f"Little community structure was found (modularity {found:.2f} in the noisy counts, "
        f"where a random graph could show {chance:.2f}). "
        "Either the graph has little, or epsilon is too small for its degrees; do not draw "
        "conclusions about communities from the samples."
    ]


def firmness(degree: np.ndarray, clustering: float) -> float:
    """How far to bring blocks home: not at all in a graph of small cliques."""
    return beyond_cliques(
        clustering * degree.sum(where=degree <= SMALL_DEGREE) / max(degree.sum(), 1)
    )


def free_stubs(degree: np.ndarray, firm: float) -> np.ndarray:
    """How many of a vertex's stubs are free to leave its community."""
    return mapped(lambda d: np.maximum(d - ANCHORS * firm, 0), np.float32, degree)


def at_home(
    stubs: np.ndarray, community: np.ndarray, least: np.ndarray, members: np.ndarray
) -> np.ndarray:
    """The table of edge ends, scaled until each block has about its `least` share in its community.

    A block of badly placed vertices seems to have edges everywhere, though each of them has most
    of its own in one community. Yet pooling so many `members` can thin a share only so many times,
    and a hub that is alone in its block really has edges everywhere. Every block keeps its volume.
    """
    volume, inside = stubs.sum(1), (stubs * (community[:, None] == community)).astype(np.float32)
    least = np.minimum(least, members * inside.sum(1) / np.maximum(volume, 1))
    outside, odds = stubs.astype(np.float32) - inside, least / np.maximum(1 - least, 0.01)
    boost, factor = np.ones((2, len(volume)), np.float32)
    for _ in range(STEPS):
        own, other = boost * (inside @ (boost * factor)) + 1e-6, outside @ factor + 1e-6
        boost[:] = np.clip(boost * np.sqrt(odds * other / own), 1, MOST_BOOST)
        factor[:] = np.sqrt(factor * volume / (own + other))
    return balanced((inside * np.outer(boost, boost) + outside) * np.outer(factor, factor), volume)
