"""Build the planned triangles in: disjoint cliques, each in one community, then joins between them.

Members and hosts are chosen where the quotas have room. An edge that only completes a clique or a
join may pass its quota, or hardly any would be complete; the other edges then make up for it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cagm_spark.graph.ordering import order_within
from cagm_spark.runtime.jit import helper, lean_kernel
from cagm_spark.sample import edge_set
from cagm_spark.sample.islands import island_edges
from cagm_spark.sample.joins import hang, join, list_hosts
from cagm_spark.sample.part import Part
from cagm_spark.sample.primitives import new_state
from cagm_spark.sample.quotas import reconciled, stubs_used
from cagm_spark.sample.site import Cliques, Site, enter_quotas, link, pair_slot
from cagm_spark.sample.triangle_plan import pairs_of

LOOK_AHEAD, LOOK_A_MEMBER = 48, 8  # vertices that a clique may turn down, and more for each member
SHRINKAGE, SHRUNK_EDGES, SMALL_DEGREE = 0.6, 12, 4
"""A tilt t < 0 takes |t| × SHRINKAGE of a clique's first edges from each of its larger members."""
MOST_CELLS = 1 << 22  # more pairs of blocks are looked up by a hash
CHOICES = 12  # a member is the best of so many that want the same


class Planted(NamedTuple):
    edges: np.ndarray
    free: np.ndarray
    quotas: np.ndarray
    table: np.ndarray
    position: np.ndarray
    """Each vertex's place on a ring of length 1. The members of a clique share one."""


@helper
def _bring_forward(
    site: Site, order: np.ndarray, at: int, kind: np.ndarray, volume: np.ndarray, u: int, w: int
) -> None:
    """Move to `at` the vertex of its kind whose block has the densest quota left with u's and w's.

    Scarce quotas are then used last, and stay open to the cliques that cannot do without them.
    """
    best, most = at, 0.0
    for other in range(at, at + CHOICES if at + CHOICES < len(order) else len(order)):
        v = order[other]
        if kind[v] != kind[order[at]]:
            continue
        density = site.room[pair_slot(site, u, v)] * (
            2.0 if site.block[u] == site.block[v] else 1.0
        )
        density *= site.room[pair_slot(site, w, v)] * (
            2.0 if site.block[w] == site.block[v] else 1.0
        )
        density /= volume[site.block[v]] ** 2
        if density > most:
            best, most = other, density
    order[at], order[best] = order[best], order[at]


@lean_kernel
def _link_all(site: Site, edges: np.ndarray) -> None:
    for at in range(len(edges)):
        link(site, edges[at, 0], edges[at, 1])


@lean_kernel
def _gather(
    site: Site,
    order: np.ndarray,
    wanted: np.ndarray,
    kind: np.ndarray,
    volume: np.ndarray,
    cliques: Cliques,
) -> int:
    """Gather vertices that stand near in `order` into cliques. Returns how many there are."""
    count, placed = 0, 0
    for first in range(len(order)):
        if cliques.of[order[first]] >= 0:
            continue
        begin, misses = placed, 0
        for at in range(first, len(order)):
            if cliques.of[order[at]] >= 0:
                continue
            if placed > begin:
                seed, latest = cliques.members[begin], cliques.members[placed - 1]
                _bring_forward(site, order, at, kind, volume, seed, latest)
            v, size = order[at], placed - begin
            if wanted[v] < size or site.community[v] != site.community[order[first]]:
                break
            barred = 0
            for i in range(begin, placed):
                barred += site.room[pair_slot(site, cliques.members[i], v)] == 0
            if 4 * barred > size:
                misses += 1
                if misses > LOOK_AHEAD + LOOK_A_MEMBER * size:
                    break
                continue
            links = 0
            for i in range(begin, placed):
                if link(site, cliques.members[i], v):
                    site.need[cliques.members[i]] -= size - 1
                    links += 1
            site.need[v] -= links * (links - 1) / 2
            cliques.members[placed], cliques.of[v], kind[v] = v, count, -1
            placed += 1
        count += 1
        cliques.start[count] = placed
    return count


def clique_degree(triangles: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The degree in a clique that puts a vertex on so many triangles, on average."""
    edges = np.floor((1 + np.sqrt(1 + 8 * triangles)) / 2)
    edges += rng.random(edges.shape) * edges < triangles - pairs_of(edges)
    return np.where(edges > 1, edges, 0).astype(np.int64)


def plant(
    part: Part,
    triangles: np.ndarray,
    isolated: np.ndarray,
    rng: np.random.Generator,
    tilt: float = 0,
    firm: bool = False,
) -> Planted:
    """Edges that put each vertex on about so many `triangles`, and the `isolated` in islands.

    A positive `tilt` favours hosts of their guests' degree, and a negative one the opposite.
    That also makes cliques smaller, since their members are alike and hosts and guests are not.
    """
    n, most, cells = len(part.block), int(part.quotas[:, 2].sum()), len(part.community) ** 2
    pair_table = edge_set.new_table(len(part.quotas))[: None if cells > MOST_CELLS else 0]
    site = Site(
        part.block.astype(np.int32),
        part.community[part.block].astype(np.int32),
        np.array(part.stubs, np.int32, order="C"),
        pair_table,
        np.zeros(len(pair_table) or cells, np.int32),
        stubs_used(part.quotas, part.community).reshape(2, -1),
        edge_set.new_table(most),
        np.empty((most, 2), np.int32),
        np.zeros(1, np.int64),
        triangles.astype(float),
        firm,
    )
    slots = np.empty(len(part.quotas), np.int64)
    enter_quotas(site, np.ascontiguousarray(part.quotas), slots)
    if isolated.any():
        _link_all(site, island_edges(isolated, site.community, part.degree))
    # A vertex leaves some stubs to host others, and one at least, or its clique would be an island.
    whole, (intra, degree) = clique_degree(triangles, rng), (part.stubs[0], part.degree)
    kept = whole + min(tilt, 0) * SHRINKAGE * np.minimum(whole, SHRUNK_EDGES) * (
        degree > SMALL_DEGREE
    )
    own = np.floor(intra * np.minimum(kept / np.maximum(degree, 1), 1) + rng.random(n))
    own = own.astype(np.int64)
    wanted = np.where(isolated, 0, np.minimum(np.minimum(whole, own), degree - 1).clip(0))
    # Members that want the same of a join can share it.
    rest = (whole - wanted).clip(0, 7) * 2 + (intra > wanted)
    kind = site.community.astype(np.int64) << 32 | (wanted.max(initial=0) - wanted) << 4 | rest
    order = rng.permutation(n)
    order = order[np.argsort(kind[order], kind="stable")]
    volume = np.bincount(part.block, intra) + 1
    cliques = Cliques(np.empty(n, np.int64), np.zeros(n + 1, np.int64), np.full(n, -1))
    count = _gather(site, order, wanted, kind, volume, cliques)
    sizes = np.diff(cliques.start[: count + 1])
    work = np.empty((3, sizes.max(initial=1)), np.int64)
    position = rng.random(count)[cliques.of]
    hosts = list_hosts(part, site.free, triangles, position, tilt)
    if hosts.at_home:
        leaves = rng.permutation(np.flatnonzero((degree == 1) & (site.free.sum(0) == 1)))
        hang(site, hosts, leaves, degree, new_state(rng))
    join(site, cliques, hosts, order_within(sizes, rng.random(count)), work, new_state(rng))
    quotas = np.column_stack([part.quotas[:, :2], site.room[slots]])
    quotas = reconciled(quotas, site.left.ravel(), part.community, rng)
    return Planted(site.edges[: site.made[0]], site.free, quotas, site.table, position)
