"""Give each edge a kind, so that vertices and pairs of communities get what the model says.

A first pass draws the kinds from urns. Sweeps then change single edges where that lowers the
squared errors, or keeps them, so that errors wander until they cancel. The edges never move.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.optimize

from cagm_spark.graph.ordering import order_within
from cagm_spark.model.arcs import FLIPPED, MUTUAL, Directions, affinity, apportioned, proportions
from cagm_spark.model.structure import Structure
from cagm_spark.runtime.jit import helper, kernel, prefetch
from cagm_spark.sample.primitives import below, new_state, wide

SIMILAR_DEGREES = 1.2  # vertices trade their splits within bins of degree that grow so fast
HANDING_PASSES, PARTNERS_TRIED = 6, 6
SCALING_STEPS = 8
ARC_TOLERANCE = 0.001  # an error of this share of the pairs weighs as much as one at a vertex
FLOW_TOLERANCE = 4.0  # and so does an error of so many standard deviations in a flow
JITTER = 0.5  # the width of the noise that decides between changes that are about as good
AHEAD = 16  # edges, for prefetching
TINY = 1e-6


@helper
def _uniform(state: np.ndarray) -> float:
    return below(state, 1 << 30) / (1 << 30)


@kernel
def _hand_out(
    shares: np.ndarray,
    degree: np.ndarray,
    group: np.ndarray,
    runs: np.ndarray,
    gap: np.ndarray,
    state: np.ndarray,
) -> None:
    """Swap rows of `shares` within each run, where that lowers the groups' squared `gap`."""
    for _ in range(HANDING_PASSES):
        for run in range(len(runs) - 1):
            for x in range(runs[run], runs[run + 1]):
                y = runs[run] + below(state, runs[run + 1] - runs[run])
                a, b, change = group[x], group[y], 0.0
                for t in range(3):
                    step = shares[y, t] - shares[x, t]
                    change += degree[x] * step * (2 * gap[a, t] + degree[x] * step)
                    change -= degree[y] * step * (2 * gap[b, t] - degree[y] * step)
                if a != b and change < -TINY:
                    for t in range(3):
                        step = shares[y, t] - shares[x, t]
                        gap[a, t] += degree[x] * step
                        gap[b, t] -= degree[y] * step
                        shares[x, t], shares[y, t] = shares[y, t], shares[x, t]


def _runs(labels: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """An order by label, and where each label starts and ends in it."""
    order = order_within(labels, rng.random(len(labels)))
    return order, np.r_[0, np.flatnonzero(np.diff(labels[order])) + 1, len(order)]


def vertex_targets(s: Structure, d: Directions, rng: np.random.Generator) -> np.ndarray:
    """(vertices, 3): the model's splits, placed to suit the flows and scaled to the totals."""
    bins = np.log(s.degree + 0.5) / np.log(SIMILAR_DEGREES)
    order, runs = _runs((bins - bins.min()).astype(np.int64), rng)
    degree, group, rows = s.degree[order], d.group[s.community[order]], d.degrees[order]
    shares, size = rows / np.maximum(rows.sum(1, keepdims=True), 1), len(d.flows)
    have = np.column_stack([np.bincount(group, degree * each, size) for each in shares.T])
    gap = have - have.sum(1, keepdims=True) * proportions(d.flows.sum(1))
    _hand_out(shares, degree, group.astype(np.int64), runs, gap, new_state(rng))
    wanted = degree.sum() * np.array([2 * d.returned, 1 - d.returned, 1 - d.returned]) / 2
    shares, factor = shares + TINY**2, np.ones(3)
    for _ in range(SCALING_STEPS):
        factor *= (wanted + TINY) / (factor * (degree / (shares @ factor) @ shares) + TINY)
    targets = np.empty((len(order), 3), np.int32)
    targets[order] = apportioned(shares * factor, degree, rng.random(len(order)))
    return targets


@kernel
def _trade(targets: np.ndarray, have: np.ndarray, runs: np.ndarray, state: np.ndarray) -> None:
    for run in range(len(runs) - 1):
        for x in range(runs[run], runs[run + 1]):
            for _ in range(PARTNERS_TRIED):
                if targets[x, 0] == have[x, 0] and targets[x, 1] == have[x, 1]:
                    break
                y, change = runs[run] + below(state, runs[run + 1] - runs[run]), 0
                for t in range(3):
                    change += (targets[x, t] - targets[y, t]) * (have[x, t] - have[y, t])
                if change <= 0:
                    for t in range(3):
                        targets[x, t], targets[y, t] = targets[y, t], targets[x, t]


class Targets:
    """What some vertices are to have, given the degrees that they really got."""

    def __init__(
        self, wanted: np.ndarray, degree: np.ndarray, group: np.ndarray, rng: np.random.Generator
    ) -> None:
        self.wanted, self._rng = apportioned(wanted, degree, rng.random(len(degree))), rng
        self._order, self._runs = _runs(degree * (int(group.max()) + 1) + group, rng)

    def trade(self, have: np.ndarray) -> None:
        """A vertex that misses its target swaps it with one of its degree and group, if that is
        no worse. Its neighbours may rule a target out, and a swap keeps the distribution."""
        ordered = self.wanted[self._order]
        _trade(ordered, have[self._order], self._runs, new_state(self._rng))
        self.wanted[self._order] = ordered


@kernel
def _draw(
    edges: np.ndarray, left: np.ndarray, tilt: np.ndarray, kind: np.ndarray, state: np.ndarray
) -> None:
    """A row of `left` holds what a vertex still lacks of each kind, and then its group."""
    weights, flat = np.empty(3), left.reshape(-1)
    for e in range(len(edges)):
        if e + AHEAD < len(edges):
            prefetch(flat, 4 * wide(edges[e + AHEAD, 1]))
        u, v, total = edges[e, 0], edges[e, 1], 0.0
        a, b = int(left[u, 3]), int(left[v, 3])
        for t in range(3):
            both = max(left[u, t], 1e-3) * max(left[v, FLIPPED[t]], 1e-3)
            total += both * tilt[a, b, t]
            weights[t] = total
        point = _uniform(state) * total
        kind[e] = t = int(point >= weights[0]) + int(point >= weights[1])
        left[u, t] -= 1
        left[v, FLIPPED[t]] -= 1


@kernel
def _count(
    edges: np.ndarray, kind: np.ndarray, group: np.ndarray, have: np.ndarray, flows: np.ndarray
) -> None:
    for e in range(len(edges)):
        u, v, t = edges[e, 0], edges[e, 1], kind[e]
        have[u, t] += 1
        have[v, FLIPPED[t]] += 1
        flows[group[u], group[v], t] += 1
        flows[group[v], group[u], FLIPPED[t]] += 1


@kernel
def _sweep(
    edges: np.ndarray,
    kind: np.ndarray,
    gap: np.ndarray,
    flows: np.ndarray,
    surplus: float,
    sweeps: int,
    state: np.ndarray,
) -> None:
    """`gap` has a vertex's excess of each kind, then its group, and `flows` a pair of groups'
    excess, then its weight. `surplus` is the excess of mutual pairs."""
    weight, flat = 1 / (1 + ARC_TOLERANCE * len(edges)), gap.reshape(-1)
    for _ in range(sweeps):
        for e in range(len(edges)):
            if e + AHEAD < len(edges):
                prefetch(flat, 4 * wide(edges[e + AHEAD, 1]))
            u, v = edges[e, 0], edges[e, 1]
            if not (gap[u, 0] | gap[u, 1] | gap[v, 0] | gap[v, 1]) and abs(surplus) * weight < 2:
                continue
            a, b, old = gap[u, 3], gap[v, 3], np.int64(kind[e])
            best, least = old, 0.0
            for t in ((old + 1) % 3, (old + 2) % 3):
                change = 2.0 + gap[u, t] - gap[u, old] + gap[v, FLIPPED[t]] - gap[v, FLIPPED[old]]
                change += (flows[a, b, t] - flows[a, b, old]) * flows[a, b, 3]
                change += (int(t == MUTUAL) - int(old == MUTUAL)) * surplus * weight
                if change < JITTER:
                    change += (_uniform(state) - 0.5) * JITTER
                    if change < least:
                        best, least = t, change
            if best != old:
                kind[e] = best
                surplus += int(best == MUTUAL) - int(old == MUTUAL)
                for t, step in ((old, -1), (best, 1)):
                    gap[u, t] += step
                    gap[v, FLIPPED[t]] += step
                    flows[a, b, t] += step
                    flows[b, a, FLIPPED[t]] += step


@dataclass(frozen=True)
class Orientation:
    """The kinds of some edges, as their first ends see them. The methods change `kind` in place."""

    edges: np.ndarray
    kind: np.ndarray
    group: np.ndarray
    """By vertex."""
    flows: np.ndarray
    rng: np.random.Generator

    def draw(self, wanted: np.ndarray) -> None:
        """As in a degree-corrected block model, without replacement. `wanted` may be fractional."""
        left = np.column_stack([wanted, self.group]).astype(np.float32)
        _draw(self.edges, left, affinity(self.flows), self.kind, new_state(self.rng))

    def counted(self) -> tuple[np.ndarray, np.ndarray]:
        """What each vertex has of each kind, and what each pair of groups has."""
        have, flows = np.zeros((len(self.group), 3), np.int32), np.zeros(self.flows.shape)
        _count(self.edges, self.kind, self.group, have, flows)
        return have, flows

    def repair(self, excess: np.ndarray, flows: np.ndarray, sweeps: int) -> None:
        """`excess` is what the vertices have beyond their targets; `flows` is from `counted`."""
        sizes, surplus = flows.sum(2, keepdims=True), excess[:, MUTUAL].sum() / 2
        shares, mutual = proportions(self.flows), flows[..., MUTUAL].sum() - 2 * surplus

        def wanted(odds: float) -> np.ndarray:
            tilted = shares * np.exp([odds, 0, 0])
            return sizes * tilted / tilted.sum(2, keepdims=True)

        def missed(odds: float) -> float:
            return wanted(odds)[..., MUTUAL].sum() - mutual

        odds = (
            scipy.optimize.brentq(missed, -20, 20, xtol=1e-3) if missed(-20) < 0 < missed(20) else 0
        )
        table = np.concatenate([flows - wanted(odds), 1 / (FLOW_TOLERANCE * np.sqrt(sizes + 1))], 2)
        gap = np.column_stack([excess, self.group]).astype(np.int32)
        _sweep(self.edges, self.kind, gap, table, surplus, sweeps, new_state(self.rng))
