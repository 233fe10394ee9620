"""Match the stubs that the cliques leave: by the quotas, along the ring, and toward the mixing.

An edge has two slots, each of which takes a stub of one class. Trading the stubs in two slots of
a class keeps every degree and every quota.
"""

from __future__ import annotations

import numpy as np

from cagm_spark.graph.ordering import order_within
from cagm_spark.runtime.jit import helper, lean_kernel, prefetch
from cagm_spark.sample import alike, edge_set
from cagm_spark.sample.cliques import Planted
from cagm_spark.sample.mixing import Mixing
from cagm_spark.sample.part import Part
from cagm_spark.sample.primitives import below, new_state, truth, wide
from cagm_spark.sample.quotas import classes
from cagm_spark.sample.tallies import Tallies, expect, tally_swap

RING_SPREAD = 0.003  # the deviation of a local stub from its vertex, in turns of the ring
REPAIR_TRIES = 3000  # for one edge; all together get far fewer each
BATCH = 32  # trades are drawn so many at a time, so that memory is read for them together
STEP, ROUND = 0.05, 0.8  # in offers to each stub: between looks at the error, and at its progress
SPARE_CLIQUES, KEEP_QUOTAS = 48, 160  # the tries for which a repair does so
NEARBY = 32  # the tries in which its reach widens


@helper
def _near(at: int, reach: int, first: int, last: int, state: np.ndarray) -> int:
    first = at - reach if at - reach > first else first
    last = at + reach if at + reach < last else last
    return first + below(state, last - first)


@lean_kernel
def _sweep(
    order: np.ndarray,
    vertex: np.ndarray,
    kind: np.ndarray,
    offered: np.ndarray,
    owner: np.ndarray,
    heads: np.ndarray,
    ends: np.ndarray,
    taken: np.ndarray,
) -> None:
    """Go round the ring. Each stub draws a slot of its class, and the edge's other slot takes the
    next stub of its own class. `vertex`, `kind`, `offered` and `taken` are in order of class.
    """
    for stub in order:
        own = kind[stub]
        if stub >= heads[0, own]:
            while ends[offered[heads[1, own]]] >= 0:
                heads[1, own] += 1
            for side in range(2):
                slot = offered[heads[1, own]] ^ side
                at = heads[0, owner[slot]]
                ends[slot], taken[at] = vertex[at], slot
                heads[0, owner[slot]] += 1


@lean_kernel
def _repair(
    ends: np.ndarray,
    planted: int,
    slots: np.ndarray,
    place: np.ndarray,
    owner: np.ndarray,
    ranges: np.ndarray,
    good: np.ndarray,
    table: np.ndarray,
    state: np.ndarray,
    failed: np.ndarray,
) -> None:
    """Mend each loop or repeated edge by trading a stub with a good edge, a nearby one first.

    A trade that mends only one of the two is kept as well: it moves the fault to another vertex,
    which gets out of dead ends in dense communities. Each row of `ranges` has, for a class, the
    range of `slots` that it has outside cliques, then in all, then with its whole community.

    A hub that is joined to all its possible partners has many edges that nothing can mend. Once
    those have used up their `patience`, an edge between classes in which a repair has `failed` gets
    only its first tries in each range. They take nothing from the `tries` that the others share.
    """
    for e in range(planted, len(good)):
        good[e] = edge_set.add(table, wide(ends[2 * e]), wide(ends[2 * e + 1]))
    tries, patience = 50 * len(good) + 2_000_000, len(good) + 2_000_000
    for e in range(planted, len(good)):
        hopeful = patience > 0 or not (failed[owner[2 * e]] and failed[owner[2 * e + 1]])
        most = REPAIR_TRIES if hopeful else KEEP_QUOTAS + NEARBY
        most = most if tries > 0 else NEARBY
        for attempt in range(most):
            if good[e]:
                break
            tries -= 1
            mine = 2 * e + (attempt & 1)
            level = 0 if attempt < SPARE_CLIQUES else 1 if attempt < KEEP_QUOTAS else 2
            first, last = ranges[owner[mine], level, 0], ranges[owner[mine], level, 1]
            reach = 4 << attempt // 2 if attempt < NEARBY else len(slots)
            theirs = slots[_near(wide(place[mine]), reach, first, last, state)]
            u, v = wide(ends[mine]), wide(ends[mine ^ 1])
            x, y = wide(ends[theirs]), wide(ends[theirs ^ 1])
            if good[theirs >> 1] and edge_set.add(table, u, y):
                edge_set.remove(table, x, y)
                ends[theirs], ends[mine] = u, x
                good[e] = edge_set.add(table, x, v)
        if not good[e]:
            failed[owner[2 * e]] = failed[owner[2 * e + 1]] = True
            tries, patience = tries + most, patience - most


@helper
def _promises(ends: np.ndarray, mine: int, theirs: int, t: Tallies, table: np.ndarray) -> bool:
    """Whether a trade lowers the cost to the first order. If so, its edges start to load."""
    a, u = wide(ends[mine]), wide(ends[mine ^ 1])
    v, b = wide(ends[theirs]), wide(ends[theirs ^ 1])
    if tally_swap(t, u, a, v, b, 1.0, truth(False)) >= 0:
        return False
    for x, y in ((u, v), (a, b), (u, a), (v, b)):
        edge_set.expect(table, x, y)
    return True


@helper
def _offer(
    ends: np.ndarray, mine: int, theirs: int, t: Tallies, good: np.ndarray, table: np.ndarray
) -> None:
    """Trade the stubs in two slots, if that lowers the cost and leaves a simple graph."""
    a, u = wide(ends[mine]), wide(ends[mine ^ 1])
    v, b = wide(ends[theirs]), wide(ends[theirs ^ 1])
    if (a == v) | (u == b) | (u == v) | (a == b) or not (good[mine >> 1] and good[theirs >> 1]):
        return
    if table[edge_set.slot(table, u, v)] or table[edge_set.slot(table, a, b)]:
        return
    if tally_swap(t, u, a, v, b, 1.0, truth(True)) >= 0:
        tally_swap(t, u, a, v, b, -1.0, truth(True))
        return
    edge_set.remove(table, u, a)
    edge_set.remove(table, v, b)
    edge_set.add(table, u, v)
    edge_set.add(table, a, b)
    ends[mine], ends[theirs] = v, a


@lean_kernel
def _mix(
    ends: np.ndarray,
    slots: np.ndarray,
    ranges: np.ndarray,
    reach: float,
    t: Tallies,
    good: np.ndarray,
    table: np.ndarray,
    state: np.ndarray,
    share: float,
    batch: np.ndarray,
) -> None:
    """Offer the `share` of slots outside cliques a trade."""
    for step in range(len(ranges)):
        own = step * 1_000_003 % len(ranges)
        first, last = ranges[own, 0, 0], ranges[own, 0, 1]
        near = 6 + int(reach * (last - first))
        for left in range(int(share * (last - first) + below(state, wide(1024)) / 1024), 0, -BATCH):
            size = 2 * (left if left < BATCH else BATCH)
            for i in range(0, size, 2):
                at = first + below(state, last - first)
                batch[i], batch[i + 1] = slots[at], slots[_near(at, near, first, last, state)]
                prefetch(ends, batch[i])
                prefetch(ends, batch[i + 1])
            for i in range(size):
                prefetch(good, batch[i] >> 1)
                expect(t, wide(ends[batch[i] ^ 1]))
            kept = 0
            for i in range(0, size, 2):
                batch[kept], batch[kept + 1] = batch[i], batch[i + 1]
                kept += 2 * _promises(ends, batch[i], batch[i + 1], t, table)
            for i in range(0, kept, 2):
                _offer(ends, batch[i], batch[i + 1], t, good, table)


@lean_kernel
def _offer_all(
    ends: np.ndarray, pairs: np.ndarray, t: Tallies, good: np.ndarray, table: np.ndarray
) -> None:
    for i in range(len(pairs)):
        if _promises(ends, pairs[i, 0], pairs[i, 1], t, table):
            _offer(ends, pairs[i, 0], pairs[i, 1], t, good, table)


def _stub_classes(part: Part, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every free stub, in order of class: its vertex, and its class."""
    vertex = np.repeat(np.tile(np.arange(len(part.block), dtype=np.int32), 2), free.ravel())
    kinds = np.r_[part.block, part.block + len(part.community)].astype(np.int32)
    return vertex, np.repeat(kinds, free.ravel())


def _along_ring(
    vertex: np.ndarray,
    kind: np.ndarray,
    position: np.ndarray,
    owner: np.ndarray,
    wanted: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The vertex in each slot, and the slots in order of class and position."""
    listed = order_within(kind, position)
    ends, taken = np.full((2, len(owner)), -1, np.int32)
    heads = np.tile(np.cumsum(wanted) - wanted, (2, 1))
    order = order_within(np.zeros_like(kind), position[listed])
    offered = order_within(owner, np.repeat(rng.random(len(owner) // 2, np.float32), 2))
    _sweep(order, vertex[listed], kind, offered, owner, heads, ends, taken)
    return ends, taken


class Matching:
    """A simple graph that holds the planted edges, and fills the quotas or nearly."""

    def __init__(self, part: Part, planted: Planted, rng: np.random.Generator) -> None:
        size, counts = 2 * len(part.community), planted.quotas[:, 2]
        owner = np.repeat(
            classes(planted.quotas, part.community).astype(np.int32), counts, 0
        ).ravel()
        vertex, kind = _stub_classes(part, planted.free)
        wanted = np.bincount(owner, minlength=size)
        spare = np.bincount(kind, minlength=size) - wanted
        vertex = vertex.take(order_within(kind, rng.random(len(kind), np.float32)))
        unused = np.repeat(np.tile([True, False], size), np.column_stack([spare, wanted]).ravel())
        self.spare = vertex[unused], kind[unused]
        """The stubs that no quota takes, in order of class: their vertices, and their classes."""
        vertex, kind = vertex[~unused], kind[~unused]
        local = np.zeros(0, np.int64)
        if part.locality.any():
            local = np.flatnonzero(rng.random(len(kind), np.float32) < part.locality[vertex])
            position = rng.random(len(kind), np.float32)
            shift = RING_SPREAD * rng.standard_normal(len(local), np.float32)
            position[local] = (planted.position[vertex[local]] + shift) % 1
            ends, taken = _along_ring(vertex, kind, position, owner, wanted, rng)
        else:
            ends, taken = np.empty_like(owner), order_within(owner)
            ends[taken] = vertex

        self.cliques = planted.edges
        between = np.not_equal(*part.community[part.block[planted.edges]].T)[:, None]
        fixed = (part.block[planted.edges] + between * len(part.community)).ravel()
        self.owner, self.ends = (
            np.r_[fixed, owner].astype(np.int32),
            np.r_[planted.edges.ravel(), ends],
        )
        slots = np.r_[taken + len(fixed), : len(fixed)].astype(np.int32)
        self.slots = slots[order_within(self.owner[slots])] if len(fixed) else slots
        self.ranges = self._ranges(part, wanted)
        self.good, self.table = np.ones(len(self.ends) // 2, bool), planted.table
        self.state, self.reach = new_state(rng), (1 - len(local) / max(len(kind), 1)) ** 4
        at = np.empty_like(self.slots)
        at[self.slots] = np.arange(len(at), dtype=np.int32)
        lists, failed = (self.slots, at, self.owner, self.ranges), np.zeros(size, bool)
        _repair(self.ends, len(planted.edges), *lists, self.good, self.table, self.state, failed)

    def _ranges(self, part: Part, free: np.ndarray) -> np.ndarray:
        start = np.r_[0, np.cumsum(np.bincount(self.owner, minlength=len(free)))]
        group = np.r_[part.community, part.community + part.community.max(initial=0) + 1]
        low, high = (start[np.searchsorted(group, group, side)] for side in ("left", "right"))
        bounds = start[:-1], start[:-1] + free, start[:-1], start[1:], low, high
        return np.column_stack(bounds).reshape(-1, 3, 2)

    def edges(self) -> np.ndarray:
        return self.ends.reshape(-1, 2).compress(self.good, 0)

    def bring_together(self, mixing: Mixing, rng: np.random.Generator) -> None:
        """Trade stubs outside cliques so that rare values meet. Call after `mix`."""
        first = self.cliques.size

        def offer(sought: np.ndarray) -> None:
            if len(has := sought[self.ends[first:]]):
                wants = has.reshape(-1, 2)[:, ::-1].ravel()
                pairs = first + alike.proposals(self.owner[first:], wants, has, rng)
                _offer_all(self.ends, pairs, mixing.tallies, self.good, self.table)

        alike.bring_together(mixing, offer)

    def mix(self, mixing: Mixing, sweeps: float) -> None:
        """Trade stubs until the mixing is near enough or stalls, or each has `sweeps` offers."""
        lists = self.ends, self.slots, self.ranges, self.reach, mixing.tallies
        mixing.aim(self.edges())
        share, batch = STEP, np.empty(2 * BATCH, np.int64)
        while sweeps > 0 and (before := mixing.error) > 1:
            for _ in range(round(share / STEP)):
                if mixing.error > 1:
                    _mix(*lists, self.good, self.table, self.state, STEP, batch)
            if share == ROUND and mixing.error > 0.95 * before:
                break
            sweeps, share = sweeps - share, min(2 * share, ROUND)
            if (
                sweeps > 0
                and len(mixing.tallies.row)
                and share == ROUND
                and mixing.error < before / 4
            ):
                mixing.aim(self.edges())  # trades have moved the edges' weights
