"""What is left of the stubs and the quotas while cliques and joins are planted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cagm_spark.runtime.jit import helper, lean_kernel
from cagm_spark.sample import edge_set
from cagm_spark.sample.primitives import wide


class Site(NamedTuple):
    block: np.ndarray
    community: np.ndarray
    free: np.ndarray
    """(2, vertices): the stubs left."""
    pair_table: np.ndarray
    """Empty where blocks are so few that every pair has a slot."""
    room: np.ndarray
    """The edges left to the pair of blocks in each slot."""
    left: np.ndarray
    """(2, blocks): the stubs that each block's quotas have left."""
    table: np.ndarray
    edges: np.ndarray
    made: np.ndarray
    """Its one entry counts the rows of `edges` that are filled."""
    need: np.ndarray
    """The triangles that each vertex still lacks, as far as cliques and joins can tell."""
    firm: bool


class Cliques(NamedTuple):
    members: np.ndarray
    start: np.ndarray
    of: np.ndarray


@helper
def _slot(site: Site, a: int, b: int) -> int:
    if len(site.pair_table):
        return edge_set.slot(site.pair_table, a + 1, b + 1)
    return a * site.left.shape[1] + b if a < b else b * site.left.shape[1] + a


@helper
def pair_slot(site: Site, u: int, v: int) -> int:
    return _slot(site, wide(site.block[u]), wide(site.block[v]))


@helper
def link(site: Site, u: int, v: int) -> bool:
    """Add the edge if its ends and their blocks have the stubs. Only a firm quota stops it."""
    kind = wide(site.community[u] != site.community[v])
    if site.free[kind, u] == 0 or site.free[kind, v] == 0:
        return False
    a, b, pair = site.block[u], site.block[v], pair_slot(site, u, v)
    if site.left[kind, a] <= (a == b) or site.left[kind, b] == 0:
        return False
    if (site.firm and site.room[pair] == 0) or not edge_set.add(site.table, u, v):
        return False
    site.room[pair] -= site.room[pair] > 0
    site.left[kind, a] -= 1
    site.left[kind, b] -= 1
    site.free[kind, u] -= 1
    site.free[kind, v] -= 1
    site.edges[site.made[0], 0], site.edges[site.made[0], 1] = u, v
    site.made[0] += 1
    return True


@lean_kernel
def enter_quotas(site: Site, quotas: np.ndarray, slots: np.ndarray) -> None:
    for row in range(len(quotas)):
        a, b = quotas[row, 0], quotas[row, 1]
        slots[row] = _slot(site, a, b)
        if len(site.pair_table):
            site.pair_table[slots[row]] = edge_set.key_of(a + 1, b + 1)
        site.room[slots[row]] = quotas[row, 2]
