"""Cut a directed model's blocks by role, so that the pairs that are built can be oriented.

Two vertices that only send cannot be joined, and nor can two that only receive. The undirected
sampler knows nothing of that, but it keeps close to the quota of edges between any two blocks.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from cagm_spark.graph.ordering import order_within
from cagm_spark.model.arcs import FLIPPED, IN, OUT, Directions, affinity, proportions
from cagm_spark.model.structure import Structure
from cagm_spark.sample import quotas
from cagm_spark.sample.primitives import round_to_total, running_within
from cagm_spark.sample.shards import ordered_blocks

FINE, COARSE = (-0.99, -0.5, 0.5, 0.99), (-0.5, 0.5)
"""Where roles part, by (out-degree - in-degree) / degree. The fine ones set pure senders and
receivers apart, and need an edge for each pair of roles: sparser quotas leave cliques no room."""
RAKING_STEPS = 8
CHUNK_ROWS = 500_000
TINY = 1e-18


def _summed(rows: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    return np.column_stack([np.bincount(rows, each, count) for each in values.T])


def _raked(
    edges: np.ndarray, sides: np.ndarray, supply: np.ndarray, kinds: np.ndarray, tilt: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Factors by class and role, and by row and kind, under which the stubs are used up.

    `supply` has the stubs of each class by role, and `sides` a row's two classes. `kinds` has a
    role's shares of the kinds, and `tilt` a row's liking for them.
    """
    (a, b), factor, count = sides.T, supply, len(supply)
    for _ in range(RAKING_STEPS):
        left, right = (factor @ kinds)[a], (factor @ kinds[:, FLIPPED])[b]
        scale = tilt * (edges / (np.einsum("ij,ij,ij->i", left, right, tilt) + TINY))[:, None]
        partners = _summed(a, scale * right, count) + _summed(b, scale * left, count)[:, FLIPPED]
        fitted, factor = factor, np.sqrt(factor * supply / (partners @ kinds.T + TINY))
    return fitted, scale


def _balanced(
    rows: np.ndarray, supply: np.ndarray, community: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Rounding leaves roles with too many ends. Those pass to the next role of the same block."""
    size = supply.shape[1]
    surplus = quotas.stubs_used(rows, community).reshape(-1, size) - supply.astype(np.int64)
    for roles in (list(range(size)), list(reversed(range(size)))):
        for done, (old, new) in enumerate(pairwise(roles), 1):
            for side in (0, 1):
                at = np.flatnonzero(rows[:, side] % size == old)
                own = quotas.classes(rows[at], community)[:, side] // size
                clash = rows[at, 1 - side] % size == new
                order = order_within(2 * own + clash, rng.random(len(at)))
                at, own = at[order], own[order]
                left = surplus[:, roles[:done]].sum(1)[own] - running_within(own, rows[at, 2])
                moved = rows[at[left > 0]]
                moved[:, 2] = np.minimum(moved[:, 2], left[left > 0])
                moved[:, side] += new - old
                rows[at[left > 0], 2] -= moved[:, 2]
                passed = np.bincount(own[left > 0], moved[:, 2], len(surplus)).astype(np.int64)
                surplus[:, [old, new]] += passed[:, None] * [-1, 1]
                rows = np.concatenate([rows, moved])
    return rows


def by_role(s: Structure, d: Directions, rng: np.random.Generator) -> Structure:
    """The same structure with these directions. Each pair of old blocks keeps its edges, and
    shares them among its roles as if stubs of matching kinds were paired at random."""
    block, community, pairs = ordered_blocks(s)
    cuts = FINE if s.edge_count >= len(pairs) * (len(FINE) + 1) ** 2 else COARSE
    role = np.searchsorted(cuts, (d.degrees[:, OUT] - d.degrees[:, IN]) / s.degree.clip(1))
    size = len(cuts) + 1
    block = block * size + role
    supply = _summed(block, np.column_stack([s.intra, s.inter]), len(community) * size)
    supply = supply.T.reshape(-1, size)
    pairs = quotas.reconciled(pairs, supply.sum(1).astype(int), community, rng)
    kinds, groups = proportions(_summed(role, d.degrees, size)), d.group[community[pairs[:, :2]]]
    sides, tilt = quotas.classes(pairs, community), affinity(d.flows)[groups[:, 0], groups[:, 1]]
    factor, scale = _raked(pairs[:, 2], sides, supply, kinds, tilt)
    matching, found = np.einsum("rt,st->trs", kinds, kinds[:, FLIPPED]), [pairs[:0]]
    for first in range(0, len(pairs), CHUNK_ROWS):
        at = slice(first, first + CHUNK_ROWS)
        expected = np.tensordot(scale[at], matching, 1)
        expected *= factor[sides[at, 0], :, None] * factor[sides[at, 1], None]
        counts = round_to_total(expected.ravel(), rng).reshape(expected.shape)
        row, *roles = np.nonzero(counts)
        ends = pairs[first + row, :2] * size + np.transpose(roles)
        found.append(np.column_stack([ends, counts[counts > 0]]))
    rows = _balanced(np.concatenate(found), supply, np.repeat(community, size), rng)
    return replace(s, block=block, block_pairs=quotas.merged(rows), directions=d)
