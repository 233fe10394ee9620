"""Steer a graph, or a part of one, toward its triangles, clustering and mixing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph

from cagm_spark.graph.chunks import chunks
from cagm_spark.graph.wedges import adjacency
from cagm_spark.model.shape import DEGREE_FEATURES
from cagm_spark.sample import alike, swaps
from cagm_spark.sample.mixing import Mixing
from cagm_spark.sample.primitives import new_state
from cagm_spark.sample.swap_graph import CURVE, SHAPE, WORK, Network
from cagm_spark.sample.triangle_plan import DEGREE_CLASSES, degree_class, pairs_of

TOLERANCE = np.array([0.002, 0.004])
"""The relative error that is near enough, in triangles and in clustering."""
NOISE_ALLOWED = 0.25  # and the triangles may miss by this share of their standard error
SHAPE_TOLERANCE = 0.02  # the miss in a vertex's local clustering that costs as much as those
CURVE_TOLERANCE = 0.01  # and the miss in a degree class's mean, as a share of the whole mean
POOLS_PER_DOUBLING = 3  # vertices trade attributes if their degrees agree so closely
ROUNDS = 24
HOLD = 12  # or the last triangles would be made between hubs, and spoil the degree assortativity
IDLE = 0.01  # two rounds in a row that gain less than this share of the error end the work


def corners(edges: np.ndarray, n: int) -> np.ndarray:
    """The triangles that each vertex lies on."""
    u, v = edges.T
    rank = np.bincount(edges.ravel(), minlength=n) << 32 | np.arange(n)
    rising, found = rank[u] < rank[v], np.zeros(n, np.int64)
    lower, higher = np.where(rising, edges.T, edges.T[::-1]).astype(np.int32, order="C")
    swaps.count_corners(*adjacency(lower, higher, n), np.zeros(n, np.int32), found)
    return found


def totals(triangles: np.ndarray, degree: np.ndarray) -> np.ndarray:
    """The triangles and the sum of local clustering, from the triangles at each vertex."""
    local = (triangles[at] / np.maximum(pairs_of(degree[at]), 1) for at in chunks(len(degree)))
    return np.array([triangles.sum(dtype=float) / 3, sum(part.sum() for part in local)])


def _ranges(keys: np.ndarray, of: np.ndarray) -> np.ndarray:
    return np.column_stack([np.searchsorted(keys, of, side) for side in ("left", "right")])


class Rewiring:
    """Adjacency lists under swaps. Work is counted in steps, so a seed fixes the result.

    Vertices are in order of block, and `degree` counts their edges in the whole graph. Trades
    rearrange the vectors that `mixing` holds.
    """

    def __init__(
        self,
        edges: np.ndarray,
        block: np.ndarray,
        degree: np.ndarray,
        mixing: Mixing,
        rng: np.random.Generator,
        isolated: np.ndarray | None = None,
    ) -> None:
        n, community = len(block), mixing.tallies.community
        u, v = edges.T.astype(np.int64)
        keys = np.concatenate([u << 32 | v, v << 32 | u])
        keys.sort()
        spans = _ranges(block, np.arange(block.max(initial=-1) + 1))
        self.net = Network(
            np.r_[0, np.cumsum(np.bincount(edges.ravel(), minlength=n))],
            keys.astype(np.int32),
            block.astype(np.int32),
            np.hstack([spans, _ranges(community, community[spans[:, 0]])]),
            1 / np.maximum(pairs_of(degree), 1),
            np.zeros(n),
            degree_class(degree).astype(np.uint8),
            np.zeros((DEGREE_CLASSES, 2)),
            np.array(isolated if isolated is not None and isolated.any() else [], bool),
        )
        del keys, u, v
        size = (POOLS_PER_DOUBLING * np.log2(np.maximum(degree, 1))).astype(np.int64)
        home = block if mixing.targets.trades_in_blocks else community
        pool = home.astype(np.int64) << 8 | size
        self.listed = np.argsort(pool, kind="stable")
        self.pools = _ranges(pool[self.listed], pool[self.listed])
        self.degree, self.mixing, self.rng, self.state = degree, mixing, rng, new_state(rng)
        self.gap, self.cost, self.sums = np.zeros(SHAPE), np.zeros(WORK), np.zeros(WORK + 1)
        mixing.aim(edges)

    def aim(self, targets: np.ndarray, triangles: np.ndarray) -> None:
        """Set the `totals` to reach, NaN for none, given the triangles now at each vertex."""
        wanted = np.nan_to_num(targets)
        self.gap, self.net.lack[:] = wanted - totals(triangles, self.degree), -triangles
        near = np.hypot(TOLERANCE, [NOISE_ALLOWED * self.mixing.targets.shape.triangle_error, 0])
        self.cost[:SHAPE] = ~np.isnan(targets) / np.maximum(near * wanted, 0.5) ** 2

    def _errors(self) -> np.ndarray:
        """Each goal's squared error, in tolerances, and last that of the mixing."""
        net = self.net
        shape = self.cost[SHAPE] and np.square(net.lack * net.worth).sum()
        curve = self.cost[CURVE] and np.sum(net.curve[:, 0] ** 2 / net.curve[:, 1])
        return np.append(self.cost * np.r_[self.gap**2, shape, curve], self.mixing.error)

    def make(self, move: int, work: float) -> None:
        """Spend `work` on one kind of move."""
        net, tallies = self.net, self.mixing.tallies
        if move == swaps.TRADE:
            swaps.trade(net, tallies, self.listed, self.pools, work, self.state)
        else:
            swaps.improve(net, tallies, self.gap, self.cost, move, work, self.sums, self.state)

    def bring_together(self) -> None:
        """Offer each vertex the attributes of one in its pool with a neighbour's rare value."""
        net, edges = self.net, np.diff(self.net.start)
        some, pool = np.flatnonzero(edges), np.empty(len(edges), np.int64)
        pool[self.listed] = self.pools[:, 0]

        def offer(sought: np.ndarray) -> None:
            wants = np.full_like(sought, -1)
            wants[some] = sought[net.neighbour[net.start[some] + self.rng.integers(edges[some])]]
            pairs = alike.proposals(pool, wants, sought, self.rng)
            swaps.trade_pairs(net, self.mixing.tallies, pairs)

        alike.bring_together(self.mixing, offer)

    def improve(self, work: float, refinement: float, mixing_moves: Sequence[int]) -> None:
        """Share `work` among the moves by what each has lately gained, until near enough.

        Past the first `refinement` of it, only the triangles and the clustering are pursued.
        """
        structural = [*range(swaps.MIX)] if self.cost.any() else []
        useful = {
            swaps.MIX: self.mixing.tallies.cost.any(),
            swaps.TRADE: len(self.mixing.tallies.row),
        }
        moves = structural + [move for move in mixing_moves if useful[move]]
        if not moves or len(self.net.neighbour) < 4:
            return
        shares, idle, errors = np.full(len(moves), 1 / len(moves)), 0, self._errors()
        for turn in range(ROUNDS):
            allowance = work / ROUNDS * min(1, 2.0 ** (turn - 2))
            refinement -= allowance
            if refinement < 0:
                moves, shares = structural, shares[: len(structural)]
            if (errors[:SHAPE] if refinement < 0 else errors).max() <= 1 or idle == 2:
                return
            gains = np.zeros(len(moves))
            for i, move in enumerate(moves):
                self.make(move, allowance * shares[i] / shares.sum())
                before, errors = errors, self._errors()
                gains[i] = max(before.sum() - errors.sum(), 0)
            idle = idle + 1 if turn > 1 and gains.sum() < IDLE * errors.sum() else 0
            rates = (gains / shares) ** 2 + 1e-300
            shares = 0.85 * rates / rates.sum() + 0.15 / len(moves)

    def shape(self, planned: np.ndarray, work: float) -> None:
        """Move each vertex toward its planned triangles, while the totals are held only loosely.

        Chasing the totals alone would put triangles wherever they come cheapest. So from here on,
        each degree class is held to its planned mean clustering too. Call after `aim`.
        """
        net, n = self.net, max(len(planned), 1)
        net.lack[:] += planned
        each = 1 / np.maximum(np.bincount(net.degree_class, minlength=DEGREE_CLASSES), 1)
        lack = np.bincount(net.degree_class, net.lack * net.worth, DEGREE_CLASSES)
        net.curve[:] = np.column_stack([lack * each, each])
        self.mixing.temper()
        self.cost[CURVE] = n / max(CURVE_TOLERANCE * (planned @ net.worth), 0.5) ** 2
        firm = self.cost.copy()
        for slack in (20, 5):
            self.cost[:SHAPE] = firm[:SHAPE] / slack**2
            self.cost[SHAPE] = 1 / (n * SHAPE_TOLERANCE**2)
            self.improve(work / 2, np.inf, [swaps.MIX, swaps.TRADE])
        self.cost = firm

    def reconnect(self, spare: int) -> int:
        """Join small components to the main one, where the blocks allow. Returns how many.

        Islands and the `spare` smallest others are left, and any with an edge outside this part.
        """
        start, n = self.net.start, len(self.degree)
        if not len(self.net.neighbour):
            return 0
        ones = np.broadcast_to(np.float64(1), len(self.net.neighbour))
        graph = scipy.sparse.csr_array((ones, self.net.neighbour, start), shape=(n, n))
        count, component = scipy.sparse.csgraph.connected_components(graph, connection="strong")
        held = np.bincount(component, np.diff(start) < self.degree, count) > 0
        sizes = np.bincount(component)
        held[sizes.argmax()] = True
        left = held.copy()
        left[component[np.flatnonzero(self.net.isolated)]] = True
        loose = self.rng.permutation(np.flatnonzero(~left[component] & (np.diff(start) > 0)))
        loose = self.rng.permutation(loose[np.unique(component[loose], return_index=True)[1]])
        loose = loose[np.argsort(sizes[component[loose]], kind="stable")[spare:]]
        tallies, in_main = self.mixing.tallies, held[component]
        # The shift in their neighbours is meant, so later moves are not to take it back.
        tallies = tallies._replace(joint=tallies.joint.copy())
        return swaps.attach(self.net, tallies, self.gap, loose, in_main, self.sums, self.state)

    def finish(self, work: float, refinement: float, spare: int, moves: Sequence[int]) -> None:
        """Improve and reconnect in turn, since each undoes a little of the other."""
        joined = self.reconnect(spare)
        self.mixing.tallies.cost[0] *= HOLD
        self.mixing.temper()
        for share in (0.6, 0.25, 0.15):
            # Mixing by attribute that cannot be met must not hold the rest back.
            self.mixing.tallies.cost[DEGREE_FEATURES:] /= 4
            gap = self.gap.copy()
            self.improve(work * share, refinement * share, moves)
            if joined or np.any(gap != self.gap) or refinement:
                joined = self.reconnect(spare)
            if not joined and self._errors()[:SHAPE].max() <= 1:
                return
        self.reconnect(spare)

    def edges(self) -> np.ndarray:
        u = np.repeat(np.arange(len(self.degree), dtype=np.int32), np.diff(self.net.start))
        forward = u < self.net.neighbour
        return np.column_stack([u[forward], self.net.neighbour[forward]])
