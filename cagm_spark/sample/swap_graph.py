"""Adjacency lists under swaps: (u, a), (v, b) become (u, v), (a, b).

Such a swap keeps every degree. It is made only where a and v share a block and both old edges are
of one kind, so intra and inter degrees and the edge count of every pair of blocks stay too.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from cagm_spark.runtime.jit import helper
from cagm_spark.sample.primitives import below, bisect, wide

TOTAL, CLUSTERING, SHAPE, CURVE, WORK = range(5)
"""The goals: triangles, the sum of local clustering, and two sums over vertices of a squared miss
of planned clustering: their own, and their degree class's mean. A swap's sums have its work too."""


class Network(NamedTuple):
    """Sorted adjacency lists, with the vertices in order of block, and those of community."""

    start: np.ndarray
    neighbour: np.ndarray
    block: np.ndarray
    spans: np.ndarray
    """For each block, the range of its vertices, then the range of its community's."""
    worth: np.ndarray
    """What one triangle adds to each vertex's local clustering."""
    lack: np.ndarray
    """The triangles planned for each vertex, less those that it has."""
    degree_class: np.ndarray
    curve: np.ndarray
    """For each degree class, the mean local clustering that it lacks, and 1 / its vertices."""
    isolated: np.ndarray
    """Which vertices are in islands, and keep their edges. Empty if none is."""


@helper
def adjacent(net: Network, u: int, v: int) -> bool:
    if net.start[u + 1] - net.start[u] > net.start[v + 1] - net.start[v]:
        u, v = v, u
    at = bisect(net.neighbour, net.start[u], net.start[u + 1], v)
    return at < net.start[u + 1] and net.neighbour[at] == v


@helper
def any_neighbour(net: Network, u: int, state: np.ndarray) -> int:
    return wide(net.neighbour[net.start[u] + below(state, net.start[u + 1] - net.start[u])])


@helper
def any_like(net: Network, a: int, state: np.ndarray) -> int:
    """A vertex of a's block, in proportion to its degree."""
    first, last = net.spans[net.block[a], 0], net.spans[net.block[a], 1]
    stub = net.start[first] + below(state, net.start[last] - net.start[first])
    return bisect(net.start, first, last, stub + 1) - 1


@helper
def together(net: Network, u: int, v: int) -> bool:
    return net.spans[net.block[u], 2] == net.spans[net.block[v], 2]


@helper
def neighbour_in(net: Network, u: int, low: int, high: int, inside: bool, state: np.ndarray) -> int:
    """A neighbour of u from the vertices [low, high), or from outside them; u if there is none."""
    first = bisect(net.neighbour, net.start[u], net.start[u + 1], low)
    count = bisect(net.neighbour, first, net.start[u + 1], high) - first
    choices = count if inside else net.start[u + 1] - net.start[u] - count
    if choices == 0:
        return u
    at = (first if inside else net.start[u]) + below(state, choices)
    return wide(net.neighbour[at if inside or at < first else at + count])


@helper
def partner(net: Network, u: int, v: int, state: np.ndarray) -> int:
    """A neighbour of v, across an edge of the kind that (u, v) would be."""
    span = net.spans[net.block[v]]
    return neighbour_in(net, v, span[2], span[3], together(net, u, v), state)


@helper
def allowed(net: Network, u: int, a: int, v: int, b: int) -> bool:
    """Whether a swap, whose ends are of the right blocks, would leave a simple graph and spare
    the islands."""
    if (u == v) | (u == b) | (a == v) | (a == b) | (a == u) | (b == v):
        return False
    if len(net.isolated) and (net.isolated[u] or net.isolated[v]):
        return False
    return not adjacent(net, u, v) and not adjacent(net, a, b)


@helper
def _vertex_change(net: Network, w: int, more: int, commit: bool, sums: np.ndarray) -> None:
    """Count so many `more` triangles at w, as if no other vertex of its class changed."""
    gain, own = net.worth[w] * more, net.degree_class[w]
    sums[CLUSTERING] += gain
    sums[SHAPE] += gain * (gain - 2 * net.worth[w] * net.lack[w])
    sums[CURVE] += gain * (gain * net.curve[own, 1] - 2 * net.curve[own, 0])
    if commit:
        net.lack[w] -= more
        net.curve[own, 0] -= gain * net.curve[own, 1]


@helper
def _edge_change(
    net: Network, u: int, v: int, x: int, y: int, sign: int, commit: bool, sums: np.ndarray
) -> int:
    """Count the triangles on (u, v) that avoid x and y in or out, at their third corners.

    Returns how many.
    """
    if net.start[u + 1] - net.start[u] > net.start[v + 1] - net.start[v]:
        u, v = v, u
    i, i_end, j, j_end = net.start[u], net.start[u + 1], net.start[v], net.start[v + 1]
    search = j_end - j > 12 * (i_end - i)
    sums[WORK] += 12 * (i_end - i) if search else i_end - i + j_end - j
    count = 0
    while i < i_end and j < j_end:
        p = net.neighbour[np.uint64(i)]
        if search:
            j = bisect(net.neighbour, j, j_end - 1, wide(p))
        q = net.neighbour[np.uint64(j)]
        if p == q and p != x and p != y:
            count += 1
            _vertex_change(net, wide(p), sign, commit, sums)
        i += p <= q
        j += p >= q
    sums[TOTAL] += sign * count
    return sign * count


@helper
def triangle_change(
    net: Network, u: int, a: int, v: int, b: int, commit: bool, sums: np.ndarray
) -> None:
    """Fill `sums` with what the swap would change; with `commit`, update what is lacking."""
    for i in range(len(sums)):
        sums[i] = 0
    up, down = wide(1), wide(-1)
    uv = _edge_change(net, u, v, a, b, up, commit, sums)
    ab = _edge_change(net, a, b, u, v, up, commit, sums)
    ua = _edge_change(net, u, a, u, a, down, commit, sums)
    vb = _edge_change(net, v, b, v, b, down, commit, sums)
    for w, more in ((u, uv + ua), (a, ab + ua), (v, uv + vb), (b, ab + vb)):
        _vertex_change(net, w, more, commit, sums)


@helper
def _replace(net: Network, u: int, old: int, new: int) -> None:
    first, last = net.start[u], net.start[u + 1] - 1
    at = bisect(net.neighbour, first, last, old)
    while at < last and net.neighbour[at + 1] < new:
        net.neighbour[at] = net.neighbour[at + 1]
        at += 1
    while at > first and net.neighbour[at - 1] > new:
        net.neighbour[at] = net.neighbour[at - 1]
        at -= 1
    net.neighbour[at] = new


@helper
def swap(
    net: Network, u: int, a: int, v: int, b: int, counting: bool, gap: np.ndarray, sums: np.ndarray
) -> None:
    if counting:
        triangle_change(net, u, a, v, b, counting, sums)
        for goal in range(SHAPE):
            gap[goal] -= sums[goal]
    for end, old, new in ((u, a, v), (a, u, b), (v, b, u), (b, v, a)):
        _replace(net, end, old, new)
