"""How many edges each pair of blocks gets, such that the blocks' stubs are used up.

A stub is half an edge. A block has two classes of them, intra-community and inter-community,
numbered kind * blocks + block. Quotas are rows of two blocks and a count.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse

from cagm_spark.graph.chunks import chunks, mapped
from cagm_spark.graph.ordering import order_within
from cagm_spark.graph.tiles import merge_cells
from cagm_spark.sample.primitives import round_to_total, running_within

MOST_DRAWS = 1_000_000  # stubs beyond the rows are paired at random in at most about so many lots
LATTICE = 8  # a pair of split blocks is spread over this many pairs of parts, for each part
LUMP = 8  # but each gets about so many edges at least, or there would be as many rows as edges
MOST_LUMPS = 16_000_000  # and in a larger graph more, since the driver holds all the rows
EXCESS = 1e-4  # this share of the stubs may be claimed twice, and is settled by lot
CHUNK = 1 << 18  # rows are spread so many at a time
GOLDEN = (5**0.5 - 1) / 2


def classes(pairs: np.ndarray, community: np.ndarray) -> np.ndarray:
    """(rows, 2): the class of stubs that each side of a row uses. `community` is by block."""
    sides = np.empty((len(pairs), 2), np.int64)
    for at in chunks(len(pairs)):
        between = community[pairs[at, 0]] != community[pairs[at, 1]]
        sides[at] = pairs[at, :2] + between[:, None] * len(community)
    return sides


def stubs_used(pairs: np.ndarray, community: np.ndarray) -> np.ndarray:
    used = np.zeros(2 * len(community))
    for some in (pairs[at] for at in chunks(len(pairs), len(used))):
        used += np.bincount(classes(some, community).ravel(), some[:, 2].repeat(2), len(used))
    return used.astype(np.int64)


def merged(pairs: np.ndarray) -> np.ndarray:
    """Each pair once, the lower block first, and none with a count of 0."""
    size = np.int64(max(side.max(initial=0) for side in pairs.T[:2])) + 1
    keys = mapped(
        lambda a, b: np.minimum(a, b).astype(np.int64) * size + np.maximum(a, b),
        np.int64,
        *pairs.T[:2],
    )
    keys, counts = merge_cells(keys, pairs[:, 2])
    rows, filled = np.empty((np.count_nonzero(counts), 3), np.int64), 0
    for at in chunks(len(keys)):
        some = np.column_stack([*np.divmod(keys[at], size), counts[at]]).compress(counts[at], 0)
        rows[filled : filled + len(some)], filled = some, filled + len(some)
    return rows


def _within_supply(
    sides: np.ndarray, wanted: np.ndarray, supply: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Scale down the rows of any class that has too few stubs for them."""
    factor, owner, size = np.ones(len(supply)), sides.ravel(), len(supply)
    table = scipy.sparse.coo_array(
        (wanted.astype(float), tuple(sides.T.astype(np.int32))), shape=(size, size)
    ).tocsr()
    for _ in range(20):
        used = factor * (table @ factor + table.T @ factor)
        if np.maximum(used - supply, 0).sum() <= EXCESS * used.sum():
            break
        factor = np.minimum(factor * np.sqrt(supply / np.maximum(used, 1e-9)), 1)
    del table
    counts = mapped(lambda x, a, b: x * factor[a] * factor[b], float, wanted, *sides.T)
    claim = np.repeat(round_to_total(counts, rng), 2)
    del counts
    order = np.flatnonzero((np.bincount(owner, claim, len(supply)) > supply)[owner])
    order = order[order_within(owner[order], rng.random(len(order)))]
    left = supply[owner[order]] - running_within(owner[order], claim[order])
    claim[order] = np.clip(left, 0, claim[order])
    return np.minimum(claim[::2], claim[1::2])


def _random_pairs(
    spare: np.ndarray, community: np.ndarray, between: bool, rng: np.random.Generator
) -> np.ndarray:
    """Pair the blocks' `spare` stubs as a configuration model would, in ever smaller lots."""
    group = np.zeros_like(community) if between else community
    found = [np.zeros((0, 3), np.int64)]
    for attempt in range(64):
        lot = 1 + int(spare.sum()) // MOST_DRAWS
        if lot == 1 and attempt > 8 and not len(found[-1]):
            break
        block = np.repeat(np.arange(len(spare)), spare // lot)
        block = block[order_within(group[block], rng.random(len(block)))]
        first = np.flatnonzero(running_within(group[block], np.ones_like(block))[:-1] % 2 == 0)
        a, b = block[first], block[first + 1]
        fits = (community[a] != community[b]) == between
        found.append(np.column_stack([a, b, np.full(len(a), lot)])[fits])
        spare = spare - lot * np.bincount(found[-1][:, :2].ravel(), minlength=len(spare))
    return np.concatenate(found)


def reconciled(
    pairs: np.ndarray, supply: np.ndarray, community: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Quotas that follow `pairs` as far as `supply` allows, and pair the other stubs at random."""
    pairs = merged(pairs)
    pairs[:, 2] = _within_supply(classes(pairs, community), pairs[:, 2], supply, rng)
    spare = (supply - stubs_used(pairs, community)).reshape(2, -1)
    rest = (_random_pairs(spare[kind], community, bool(kind), rng) for kind in (0, 1))
    pairs = np.concatenate([pairs, *rest])
    return merged(pairs)


def among_parts(
    pairs: np.ndarray,
    parts: np.ndarray,
    volume: np.ndarray,
    community: np.ndarray,
    kept: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """The same edges, when each block is cut into so many `parts`, numbered consecutively.

    Each part gets its share by `volume`. Those are about equal, except that a hub cannot be cut.
    Of a block's intra-community edges, the share `kept` join parts at the same place in their
    blocks. The others are spread over a lattice of pairs of parts, which is even and yet sparse.
    """
    lump = max(LUMP, int(pairs[:, 2].sum()) // MOST_LUMPS)
    lots = np.array_split(pairs, max(-(-len(pairs) // CHUNK), 1))
    return np.concatenate([_spread(x, parts, volume, community, kept, lump, rng) for x in lots])


def _spread(
    pairs: np.ndarray,
    parts: np.ndarray,
    volume: np.ndarray,
    community: np.ndarray,
    kept: np.ndarray,
    lump: int,
    rng: np.random.Generator,
) -> np.ndarray:
    a, b, counts = pairs.T
    aligned = np.rint(counts * kept[a] * (community[a] == community[b])).astype(np.int64)
    most = np.maximum(parts[a], parts[b])
    starts, found = np.r_[0, np.cumsum(volume)], []
    bounds = starts[np.r_[0, np.cumsum(parts)]]

    def part_at(block: np.ndarray, place: np.ndarray) -> np.ndarray:
        stub = bounds[block] + (place * np.diff(bounds)[block]).astype(np.int64)
        return starts[1:-1].searchsorted(stub, "right")

    for total, points in (
        (aligned, most),
        (counts - aligned, np.where(most > 1, LATTICE, 1) * most),
    ):
        points = np.minimum(points, -(-total // lump))
        row = np.repeat(np.arange(len(pairs)), points)
        step, start = running_within(row, np.ones_like(row)), rng.random((2, len(pairs)))[:, row]
        x = (step + start[0]) / points[row]
        y = x if total is aligned else (step * GOLDEN + start[1]) % 1
        ends = part_at(a[row], x), part_at(b[row], y)
        found.append(np.column_stack([*ends, (total[row] + step) // points[row]]))
    return np.concatenate(found)
