"""Kernels that propose moves on a network, and make those that bring it nearer its goals."""

from __future__ import annotations

import numpy as np

from cagm_spark.runtime.jit import helper, lean_kernel
from cagm_spark.sample.primitives import below, truth, wide
from cagm_spark.sample.swap_graph import (
    CLUSTERING,
    CURVE,
    SHAPE,
    TOTAL,
    WORK,
    Network,
    allowed,
    any_like,
    any_neighbour,
    neighbour_in,
    partner,
    swap,
    triangle_change,
)
from cagm_spark.sample.tallies import Tallies, tally, tally_swap

CLOSE_AT_VERTEX, CLOSE_AT_EDGE, OPEN_AT_VERTEX, OPEN_AT_EDGE, MIX, TRADE = range(6)
"""The moves. Starting at a uniform vertex favours small degrees, and so local clustering."""

HUB = 2048  # a larger vertex takes part in proportionally fewer swaps, since each costs more
STEP = 60  # the work of a proposal, beside one unit for each list entry read
TALLY = 6  # the work of counting one edge into the tallies


@helper
def _propose(net: Network, move: int, state: np.ndarray) -> tuple[int, int, int, int]:
    """u, a, v and b, with u = -1 where the draw led nowhere."""
    if (move == CLOSE_AT_VERTEX) | (move == OPEN_AT_VERTEX):
        w = below(state, len(net.block))
        if net.start[w + 1] - net.start[w] < 2:
            return -1, w, w, w
    else:
        w = wide(net.neighbour[below(state, len(net.neighbour))])
    u = any_neighbour(net, w, state)
    if move > CLOSE_AT_EDGE:
        v, a = any_like(net, w, state), w
    else:
        v = any_neighbour(net, w, state)
        a = neighbour_in(
            net, u, net.spans[net.block[v], 0], net.spans[net.block[v], 1], w >= 0, state
        )
        if (a == w) | (a == u):
            return -1, w, w, w
    b = partner(net, u, v, state)
    for end in (u, a, v, b):
        degree = net.start[end + 1] - net.start[end]
        if degree > HUB and below(state, degree) >= HUB:
            return -1, w, w, w
    return (u if allowed(net, u, a, v, b) else -1), a, v, b


@lean_kernel
def improve(
    net: Network,
    t: Tallies,
    gap: np.ndarray,
    cost: np.ndarray,
    move: int,
    work: float,
    sums: np.ndarray,
    state: np.ndarray,
) -> None:
    """Spend `work` on one kind of swap, making each that lowers the total cost.

    `gap` is target less count for the first two goals. The total is the sum of cost * gap² over
    these and the tallies, plus the costs of SHAPE, CURVE and the joint degrees.
    """
    counting = cost[TOTAL] + cost[CLUSTERING] > 0
    while work > 0:
        work -= STEP
        u, a, v, b = _propose(net, move, state)
        if u < 0 or (move == MIX and tally_swap(t, u, a, v, b, 1.0, truth(False)) >= 0):
            continue
        change = tally_swap(t, u, a, v, b, 1.0, truth(True))
        work -= 8 * TALLY
        if counting:
            triangle_change(net, u, a, v, b, not counting, sums)
            work -= sums[WORK]
            change += cost[SHAPE] * sums[SHAPE] + cost[CURVE] * sums[CURVE]
            for goal in range(SHAPE):
                change += cost[goal] * sums[goal] * (sums[goal] - 2 * gap[goal])
        if change < 0:
            swap(net, u, a, v, b, counting, gap, sums)
            work -= STEP + sums[WORK]
        else:
            tally_swap(t, u, a, v, b, -1.0, truth(True))


@helper
def _exchange(net: Network, t: Tallies, u: int, v: int, commit: bool) -> float:
    """Exchange the attributes of two vertices. Returns the change in cost, as `tally` does."""
    change = 0.0
    for sign in (-1.0, 1.0):
        for end in (u, v):
            for at in range(net.start[end], net.start[end + 1]):
                w = wide(net.neighbour[at])
                if w != u and w != v:
                    change += tally(t, end, w, sign, commit)
        for word in range(t.vector.shape[1] if sign < 0 or not commit else 0):
            t.vector[u, word], t.vector[v, word] = t.vector[v, word], t.vector[u, word]
        for k in range(t.score.shape[1] if sign < 0 or not commit else 0):
            t.score[u, k], t.score[v, k] = t.score[v, k], t.score[u, k]
    return change


@helper
def _trade(net: Network, t: Tallies, u: int, v: int) -> int:
    """Exchange the attributes of two vertices, if that lowers the cost. Returns the work."""
    same = True
    for word in range(t.vector.shape[1]):
        same &= t.vector[u, word] == t.vector[v, word]
    if same:
        return 0
    work = 2 * TALLY * (net.start[u + 1] - net.start[u] + net.start[v + 1] - net.start[v])
    if _exchange(net, t, u, v, truth(False)) >= 0:
        return work
    if _exchange(net, t, u, v, truth(True)) >= 0:
        _exchange(net, t, u, v, truth(True))
    return 2 * work


@lean_kernel
def trade(
    net: Network, t: Tallies, listed: np.ndarray, pool: np.ndarray, work: float, state: np.ndarray
) -> None:
    """Spend `work` on exchanges of attributes. `pool` has the range of `listed` for each entry."""
    while work > 0:
        work -= STEP
        at = below(state, len(listed))
        u, v = listed[at], listed[pool[at, 0] + below(state, pool[at, 1] - pool[at, 0])]
        work -= _trade(net, t, u, v)


@lean_kernel
def trade_pairs(net: Network, t: Tallies, pairs: np.ndarray) -> None:
    for i in range(len(pairs)):
        _trade(net, t, pairs[i, 0], pairs[i, 1])


@lean_kernel
def count_corners(
    start: np.ndarray, higher: np.ndarray, marks: np.ndarray, out: np.ndarray
) -> None:
    """Add each vertex's triangles into `out`. Each edge is listed at one end, without cycles."""
    for u in range(len(out)):
        for at in range(start[u], start[u + 1]):
            marks[higher[at]] = u + 1
        for at in range(start[u], start[u + 1]):
            v, found = higher[at], 0
            for far in range(start[v], start[v + 1]):
                w = np.uint64(higher[np.uint64(far)])
                if marks[w] == u + 1:
                    found += 1
                    out[w] += 1
            out[u] += found
            out[v] += found


@lean_kernel
def attach(
    net: Network,
    t: Tallies,
    gap: np.ndarray,
    loose: np.ndarray,
    in_main: np.ndarray,
    sums: np.ndarray,
    state: np.ndarray,
) -> int:
    """Swap an edge of each loose vertex with one of the main component. Returns how many."""
    joined = 0
    for a in loose:
        for attempt in range(96):
            u, v = any_neighbour(net, a, state), any_like(net, a, state)
            b = partner(net, u, v, state)
            # An edge between well-connected vertices is seldom all that holds a component together.
            least = 3 if attempt < 48 else 2
            if net.start[v + 1] - net.start[v] < least or net.start[b + 1] - net.start[b] < least:
                continue
            if in_main[v] and allowed(net, u, a, v, b):
                triangle_change(net, u, a, v, b, not in_main[v], sums)
                if attempt < 32 and -sums[TOTAL] > attempt // 4:  # at first, spare the triangles
                    continue
                tally_swap(t, u, a, v, b, 1.0, in_main[v])
                swap(net, u, a, v, b, in_main[v], gap, sums)
                joined += 1
                break
    return joined
