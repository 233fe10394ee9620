"""The race: every vertex waits to join a label until it has evidence, and all of it costs ε once.

Each pair of a vertex and a label has a secret threshold, and gathers hazard at the rate
exp(ε · votes + a public prior). A vertex joins the label whose hazard passes its threshold first,
and from the next round gives a vote for that label to each waiting neighbour.
docs/communities.md has the proof.

No threshold is stored. Whenever a pair's rate changes, what is left of its threshold is drawn
anew, given that it has not been reached. Only pairs with a vote have state of their own.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from cagm_spark.privacy import hazards
from cagm_spark.privacy.laplace import secure_bits
from cagm_spark.privacy.thresholds import LOG_2, log_firing, log_remainder, successes
from cagm_spark.runtime.threads import in_chunks

MOST_ROUNDS = 1024  # in one epoch; the floating-point margin rests on this limit
CHUNK = 1 << 14  # vertices for one thread at a time; no two vertices share any state
VERTEX, CELL, VOTES, DUE, OFFSET = range(5)
"""The rows of a table of firings: which pair, at how many votes, in which round, and when in it."""


class Joins(NamedTuple):
    """What one epoch publishes."""

    vertex: np.ndarray
    label: np.ndarray
    round: np.ndarray
    rounds: int


class Race:
    def __init__(self, votes: scipy.sparse.csr_array, classes: np.ndarray, epsilon: float) -> None:
        """`votes` is one stage of a `StagedQuery`. Vertices of one class share their priors."""
        self._labels = labels = votes.shape[1] - len(classes)
        self._first_cell = classes.astype(np.int32) * np.int32(labels)
        inner = votes[:, labels:]
        self._neighbours = (inner + inner.T).tocsr()
        self._waiting = np.ones(len(classes), bool)
        self._by_class = np.argsort(classes, kind="stable")
        self._offsets = np.zeros(len(classes))  # when, within its round, each joined
        room = np.diff(self._neighbours.indptr) + np.diff(votes.indptr - inner.indptr)
        start = np.r_[0, np.cumsum(np.minimum(room, labels))]
        cells = (int(classes.max()) + 1) * labels
        self._pairs = hazards.Pairs(
            np.zeros(start[-1], hazards.PAIR),
            np.column_stack([start[:-1]] * 2),
            np.zeros(cells),
            np.full(cells, -np.inf),
            float(epsilon),
        )
        self._elapsed = 0  # the rounds of the last epoch

        def enter(at: slice) -> None:
            given = votes[at, :labels].tocoo()
            given.eliminate_zeros()  # or such a pair would be drawn twice
            self._give(given.row + at.start, given.col, given.data, 0)

        in_chunks(enter, len(classes), CHUNK)

    def _give(self, vertex: np.ndarray, label: np.ndarray, votes: Any, now: int) -> np.ndarray:
        table, changed = np.empty((3, len(vertex)), np.int32), np.empty(len(vertex), np.int64)
        table[VERTEX], table[CELL], table[VOTES] = vertex, self._first_cell[vertex] + label, votes
        return changed[: hazards.give(self._pairs, table, now, changed)]

    def _vote(self, vertex: np.ndarray, label: np.ndarray, now: int) -> np.ndarray:
        """Give the votes of vertices that have just joined. Returns the slots that got some."""
        start = self._neighbours.indptr[vertex]
        count = self._neighbours.indptr[vertex + 1] - start
        at = np.repeat(start - np.cumsum(count) + count, count) + np.arange(count.sum())
        reader = self._neighbours.indices[at]
        waits = np.flatnonzero(self._waiting[reader])
        return self._give(reader[waits], np.repeat(label, count)[waits], 1, now)

    def _renew(self, prior: np.ndarray, end: int) -> list[np.ndarray]:
        """Close the last epoch under its own priors, and draw the firings of the next."""
        p, now, waiting = self._pairs, self._elapsed, np.flatnonzero(self._waiting)
        unvoted = np.logaddexp(p.unvoted, p.prior + math.log(now)) if now else p.unvoted
        self._pairs = p._replace(prior=prior.astype(float).reshape(p.prior.shape), unvoted=unvoted)

        def voted(at: slice) -> np.ndarray:
            slots = np.empty(np.diff(p.span.take(waiting[at], 0)).sum(), np.int64)
            hazards.close(p, waiting[at], now, unvoted, slots)
            return self._schedule(slots, 0, end)

        return [*in_chunks(voted, len(waiting), CHUNK), self._schedule_unvoted(end)]

    def _draw(self, pair: Any, log_chance: np.ndarray, now: int, end: int) -> np.ndarray:
        """The firings before `end` of these pairs, whose coins of that chance have come up."""
        rate = self._pairs.epsilon * pair["votes"] + self._pairs.prior[pair["cell"]]
        wait = log_remainder(pair["hazard"], log_chance) - rate
        whole = np.floor(np.exp(np.minimum(wait, math.log(2 * MOST_ROUNDS))))
        soon = now + whole < end
        # The moment within a round decides between labels, so it needs all its digits. What is
        # left of a wait past its whole rounds lacks them, and is drawn anew given its round.
        late = np.flatnonzero(soon & (whole > 0))
        hazard = np.logaddexp(pair["hazard"][late], rate[late] + np.log(whole[late]))
        wait[late] = log_remainder(hazard, log_firing(hazard, rate[late])) - rate[late]
        firings = np.stack([pair["vertex"], pair["cell"], pair["votes"], now + whole, wait])
        return firings.compress(soon, 1)

    def _schedule(self, slot: np.ndarray, now: int, end: int) -> np.ndarray:
        coins, halvings = secure_bits(len(slot), np.uint8), np.empty(len(slot), np.int8)
        hazards.flip(self._pairs, slot, coins, end, halvings)
        slot, halvings = slot[halvings >= 0], halvings[halvings >= 0]
        return self._draw(self._pairs.pair.take(slot), -LOG_2 * halvings, now, end)

    def _schedule_unvoted(self, end: int) -> np.ndarray:
        """The same for all pairs as if they had no vote. Coins go in runs of equal chance."""
        p, labels = self._pairs, self._labels
        self._by_class = waiting = self._by_class[self._waiting[self._by_class]]
        sizes = np.bincount(self._first_cell[waiting], minlength=len(p.prior))[::labels]
        trials, starts = np.repeat([sizes, np.cumsum(sizes) - sizes], labels, axis=1)
        most = p.prior + math.log(end) - np.maximum(p.unvoted, 0)
        level = np.floor(np.clip(-most / math.log(4), -1, math.log(trials.sum() / 256, 4)).clip(-1))
        found = []
        for each in np.unique(level[trials > 0]):
            cells = np.flatnonzero(level == each)
            ends = np.cumsum(trials[cells])
            up = np.arange(ends[-1]) if each < 0 else successes(ends[-1], 4.0**each)
            at = np.searchsorted(ends, up, "right")
            chance = np.full(len(up), 0 if each < 0 else math.log(-math.expm1(-(4**-each))))
            found.append((waiting[starts[cells[at]] + ends[at] - 1 - up], cells[at], chance))
        vertex, cell, chance = map(np.concatenate, zip(*found, strict=True))
        pair = {"vertex": vertex, "cell": cell, "votes": 0 * cell, "hazard": p.unvoted[cell]}
        return self._draw(pair, chance, 0, end)

    def _join(self, firings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each vertex's first firing of a round. One is void if its pair has had a vote since."""
        vertex, cell = firings[[VERTEX, CELL]].astype(np.int64, order="C")
        hazards.count_votes(self._pairs, vertex, cell, votes := np.empty_like(vertex))
        valid = np.flatnonzero((votes == firings[VOTES]) & self._waiting[vertex])
        valid = valid[np.argsort(firings[OFFSET, valid])]
        vertex, first = np.unique(vertex[valid], return_index=True)
        self._waiting[vertex], self._offsets[vertex] = False, firings[OFFSET, valid[first]]
        return vertex, cell[valid[first]] % self._labels

    def epoch(self, prior: np.ndarray, end: int, quota: int) -> Joins:
        """Run until `quota` vertices have joined, or for `end` rounds.

        `prior` is the public log-rate a round, with a row for each class and a column a label.
        """
        if not 0 < end <= MOST_ROUNDS or not np.abs(prior).max() < 1e5:
            raise ValueError("the floating-point margin does not cover this epoch")
        pending = np.hstack(self._renew(prior, end))
        now, joined = 0, [np.zeros((3, 0), np.int64)]
        while quota > 0 and pending.size:
            turn = int(pending[DUE].min())
            vertex, label = self._join(pending.compress(pending[DUE] == turn, 1))
            pending = pending.compress(pending[DUE] > turn, 1)
            joined.append(np.stack([vertex, label, np.full(len(vertex), turn)]))
            quota, now = quota - len(vertex), turn + 1
            pending = np.hstack([pending, self._schedule(self._vote(vertex, label, now), now, end)])
        self._elapsed = end if quota > 0 else now
        vertex, label, turns = np.concatenate(joined, axis=1)
        return Joins(vertex, label, turns, self._elapsed)
