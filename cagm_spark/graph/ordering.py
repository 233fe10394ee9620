"""Sort the vertices, and walk along them in order, in little memory."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cagm_spark.graph.chunks import chunks, mapped, sums_by

GOLDEN = 0x9E3779B97F4A7C15  # of 2⁶⁴: multiples of it are spread the most evenly


def running(order: np.ndarray, amounts: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Chunks of `order`, each with the sum of the amounts up to and with each of its entries."""
    carried = 0.0
    for at in chunks(len(order)):
        sums = carried + np.cumsum(amounts[order[at]], dtype=float)
        carried = sums[-1] if len(sums) else carried
        yield order[at], sums


def cut_evenly(
    group: np.ndarray, order: np.ndarray, amounts: np.ndarray, parts: np.ndarray
) -> np.ndarray:
    """Each group cut into its `parts` of equal amount, numbered consecutively.

    `order` lists the groups one after another, and each is cut along it.
    """
    total, cut = sums_by(group, amounts, len(parts)), np.empty(len(group), np.int32)
    before, first = np.cumsum(total) - total, np.cumsum(parts) - parts
    for at, through in running(order, amounts):
        own = group[at]
        within = (through - amounts[at] / 2 - before[own]) / (total[own] + 0.5)
        cut[at] = first[own] + (within * parts[own]).astype(np.int64)
    return cut


def placed(order: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
    """Values that are listed in `order`, put back. Without any, each entry's place in `order`."""
    out = np.empty(len(order), np.int32 if values is None else values.dtype)
    for at in chunks(len(order)):
        out[order[at]] = np.arange(at.start, at.stop) if values is None else values[at]
    return out


def levels(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values, rising, and each entry's place among them, in the narrowest type."""
    seen = np.unique(values)
    return seen, mapped(seen.searchsorted, np.min_scalar_type(len(seen)).type, values)


def order_within(group: np.ndarray, position: np.ndarray | None = None) -> np.ndarray:
    """The order by group, then by a position in [0, 1). One sort of packed keys is the fastest."""
    low, keys = max(len(group) - 1, 1).bit_length(), group.astype(np.int64)
    fine = min(62 - low - int(group.max(initial=0)).bit_length(), 24)
    for at in chunks(len(keys)):
        part = keys[at]
        if position is not None:
            part <<= fine
            part |= (position[at] * ((1 << fine) - 1)).astype(np.int32)
        part <<= low
        part |= np.arange(at.start, at.stop)
    keys.sort()
    keys &= (1 << low) - 1
    return keys


def order_by(group: np.ndarray) -> np.ndarray:
    """`order_within(group)` in half the memory, by a counting sort. For groups far fewer than n."""
    counts, order = sums_by(group), np.empty(len(group), np.int32)
    filled = np.cumsum(counts) - counts
    for at in chunks(len(group), len(counts)):
        own = np.bincount(group[at], minlength=len(counts))
        places = np.repeat(filled - np.cumsum(own) + own, own) + np.arange(at.stop - at.start)
        order[places] = at.start + order_within(group[at])
        filled += own
    return order


def members_by(group: np.ndarray, order: np.ndarray) -> list[np.ndarray]:
    """The entries of each group from 0, as views of an `order` that lists the groups in turn."""
    return np.split(order, np.cumsum(sums_by(group))[:-1])


def owners(amounts: np.ndarray, units: np.ndarray) -> np.ndarray:
    """The entry that holds each of these units, when all the `amounts` are counted off in turn."""
    order = order_within(units)
    rising, found, carried = units[order], np.full(len(units), len(amounts)), 0
    for at in chunks(len(amounts)):
        through = np.r_[carried, carried + np.cumsum(amounts[at], dtype=np.int64)]
        first, last = np.searchsorted(rising, through[[0, -1]])
        found[first:last] = at.start + np.searchsorted(through[1:], rising[first:last], "right")
        carried = through[-1]
    return placed(order, found)


def falling_order(values: np.ndarray) -> np.ndarray:
    """Ties are broken by a fixed shuffle, since ids often follow the communities.

    A value's last binary digits give way to its shuffled position, which is then recovered.
    """
    low = max(len(values).bit_length(), 1)
    keys, mask, odd = np.empty(len(values), np.int64), (1 << low) - 1, GOLDEN >> 64 - low | 1
    for at in chunks(len(keys)):
        bits = (0.0 - values[at].astype(np.float64)).view(np.int64)
        bits ^= bits >> 63 & np.iinfo(np.int64).max
        keys[at] = bits & ~mask | np.arange(at.start, at.stop) * odd & mask
    keys.sort()
    return mapped(lambda key: (key & mask) * pow(odd, -1, mask + 1) & mask, np.int32, keys)
