"""The race's bookkeeping: the votes and the hazard of each pair that has a vote. It draws nothing.

Rates and hazards are logarithms. A pair's *cell* is its vertex's class * labels + its label.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from cagm_spark.runtime.jit import AHEAD, helper, lean_kernel, prefetch

PAIR = np.dtype([("hazard", "f8"), *((k, "i4") for k in ("vertex", "cell", "votes", "since"))])
"""The hazard is that at the start of the round `since`."""
MOST_HALVINGS = 8  # a coin is one byte


class Pairs(NamedTuple):
    pair: np.ndarray
    span: np.ndarray
    """The range of `pair` that each vertex has filled."""
    prior: np.ndarray
    unvoted: np.ndarray
    """By cell: the rate and, at the start of the epoch, the hazard of a pair without votes."""
    epsilon: float


@helper
def _find(p: Pairs, vertex: int, cell: int) -> int:
    """The pair's slot, or the end of the vertex's range."""
    slot = p.span[vertex, 0]
    while slot < p.span[vertex, 1] and p.pair[slot].cell != cell:
        slot += 1
    return slot


@helper
def _advance(p: Pairs, pair: Any, now: int) -> None:
    if pair.since < now:
        gathered = p.epsilon * pair.votes + p.prior[pair.cell] + math.log(now - pair.since)
        excess = math.log(1 + math.exp(-abs(pair.hazard - gathered)))
        pair.hazard, pair.since = max(pair.hazard, gathered) + excess, now


@lean_kernel
def give(p: Pairs, votes: np.ndarray, now: int, changed: np.ndarray) -> int:
    """Add votes, in columns of a vertex, a cell and a number. List each changed slot once."""
    count = 0
    for at in range(votes.shape[1]):
        if at + 2 * AHEAD < votes.shape[1]:
            prefetch(p.span, 2 * votes[0, at + 2 * AHEAD])
            prefetch(p.pair, p.span[votes[0, at + AHEAD], 0])
        vertex, cell = votes[0, at], votes[1, at]
        changed[count] = slot = _find(p, vertex, cell)
        pair = p.pair[slot]
        if slot == p.span[vertex, 1]:
            pair.hazard, pair.vertex, pair.cell = p.unvoted[cell], vertex, cell
            p.span[vertex, 1] += 1
        count += pair.since < now
        _advance(p, pair, now)
        pair.votes += votes[2, at]
    return count


@lean_kernel
def close(p: Pairs, vertices: np.ndarray, now: int, unvoted: np.ndarray, slots: np.ndarray) -> None:
    """Bring the pairs of these vertices to the end of an epoch, and list their slots.

    `unvoted` is that of the end. A pair that has had all its votes from the start stays ahead of
    it by ε × votes, which spares the logarithms.
    """
    count = 0
    for at, vertex in enumerate(vertices):
        prefetch(p.pair, p.span[vertices[min(at + AHEAD, len(vertices) - 1)], 0])
        for slot in range(p.span[vertex, 0], p.span[vertex, 1]):
            pair = p.pair[slot]
            if pair.since == 0 and pair.hazard == p.epsilon * pair.votes + p.unvoted[pair.cell]:
                pair.hazard, pair.since = p.epsilon * pair.votes + unvoted[pair.cell], now
            _advance(p, pair, now)
            pair.since, slots[count] = 0, slot
            count += 1


@lean_kernel
def flip(p: Pairs, slots: np.ndarray, coins: np.ndarray, end: int, halvings: np.ndarray) -> None:
    """Firing is no likelier than rate · time / max(Λ, 1), so a coin of that chance, rounded up to
    a power of 1/2, rules out most pairs. Those get -1, and the others their coin's halvings.
    """
    for at, slot in enumerate(slots):
        prefetch(p.pair, slots[min(at + 2 * AHEAD, len(slots) - 1)])
        pair = p.pair[slot]
        most = p.epsilon * pair.votes + p.prior[pair.cell] + math.log(end) - max(pair.hazard, 0.0)
        count = int(min(max(-most / math.log(2), 0.0), MOST_HALVINGS))
        halvings[at] = count if coins[at] < 256 >> count else -1


@lean_kernel
def count_votes(p: Pairs, vertices: np.ndarray, cells: np.ndarray, out: np.ndarray) -> None:
    for at, vertex in enumerate(vertices):
        slot = _find(p, vertex, cells[at])
        out[at] = p.pair[slot].votes if slot < p.span[vertex, 1] else 0
