"""Islands are cliques that no edge leaves, such as a household or the authors of one paper.

The driver chooses their members. A shard builds them first, and no swap touches their edges.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cagm_spark.graph.ordering import order_within
from cagm_spark.model.structure import Structure
from cagm_spark.sample.primitives import running_within
from cagm_spark.sample.triangle_plan import pairs_of


def _groups(vertices: np.ndarray, community: np.ndarray, size: int) -> np.ndarray:
    """Rows of `size` of the `vertices`, which are in order of community. No row spans two."""
    home = community[vertices]
    place = running_within(home, np.ones(len(home), np.int64))
    return vertices[place < np.bincount(home)[home] // size * size].reshape(-1, size)


def chosen(s: Structure, degree: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Which vertices are to be in islands."""
    isolated = np.zeros(len(degree), bool)
    for size, count in enumerate(s.islands, 2):
        if count and len(at := np.flatnonzero(degree == size - 1)):
            at = at[order_within(s.community[at], rng.random(len(at)))]
            groups = _groups(at, s.community, size)
            # No label reaches an island from outside, so most are among the unassigned vertices,
            # and every community gets about as many.
            home = s.community[groups[:, 0]]
            crowding = np.where(home > 0, np.bincount(home)[home], 1)
            isolated[groups[np.argsort(rng.random(len(home)) * crowding)[:count]]] = True
    return isolated


def cut_off(s: Structure, isolated: np.ndarray) -> Structure:
    """With all the edges of the `isolated` inside their communities."""
    if not isolated.any():
        return s
    away = s.inter * isolated
    return replace(s, intra=s.intra + away, inter=s.inter - away)


def replan(
    planned: np.ndarray, degree: np.ndarray, isolated: np.ndarray, rng: np.random.Generator
) -> None:
    """Close the islands' wedges. They take their degree's highest plans, so totals barely move."""
    for own in np.unique(degree[isolated]):
        at = np.flatnonzero(degree == own)
        others = at[~isolated[at]]
        planned[others] = rng.permutation(np.sort(planned[at])[: len(others)])
        planned[at[isolated[at]]] = pairs_of(own)


def island_edges(isolated: np.ndarray, community: np.ndarray, degree: np.ndarray) -> np.ndarray:
    """Of a shard. A few of the `isolated` may be left over, where a community has been cut."""
    edges = [np.zeros((0, 2), np.int64)]
    for size in np.unique(degree[isolated]) + 1:
        groups = _groups(np.flatnonzero(isolated & (degree == size - 1)), community, size)
        edges.append(groups[:, np.transpose(np.triu_indices(size, 1))].reshape(-1, 2))
    return np.concatenate(edges)
