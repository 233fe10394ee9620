"""Make degrees those of a simple graph."""

from __future__ import annotations

import numpy as np

from cagm_spark.graph.chunks import mapped, sums_by
from cagm_spark.graph.ordering import members_by, order_by


def _largest(numbers: np.ndarray, count: int) -> np.ndarray:
    """So many of the degrees, falling, given how many vertices have each."""
    taken = np.diff(np.minimum(np.cumsum(numbers[::-1]), count), prepend=0)
    return np.repeat(np.arange(len(numbers))[::-1], taken)


def _excess(numbers: np.ndarray) -> np.ndarray:
    """By how much each Erdős–Gallai inequality fails. Only the first few can."""
    reaching = np.cumsum(np.r_[numbers, 0][::-1])[::-1]
    k = np.arange(1, 1 + np.count_nonzero(reaching > np.arange(len(reaching))))
    among_the_first = k * k - np.maximum(k - reaching[k], 0)
    others = np.cumsum(reaching[k]) - among_the_first  # the sum of their degrees, capped at k
    return np.cumsum(_largest(numbers, len(k))) - k * (k - 1) - others


def graphical(degrees: np.ndarray) -> np.ndarray:
    """Lower the largest degrees until some simple graph has them all."""
    result = np.clip(degrees, 0, max(len(degrees) - 1, 0))
    numbers = given = sums_by(result, size=1)
    while True:
        excess, k, step = _excess(numbers), 1, 1
        if excess.max(initial=0) > 0:
            k = int((excess / np.arange(1, len(excess) + 1)).argmax()) + 1
            step = max(1, excess[k - 1] // k)
        elif not numbers[1::2].sum() % 2:
            break
        head = _largest(numbers, k)
        lowered = np.bincount(np.maximum(head - step, 0), minlength=len(numbers))
        numbers = numbers + lowered - np.bincount(head, minlength=len(numbers))
    if np.any(numbers != given):
        at = np.flatnonzero(result > np.argmax(numbers != given))
        result[at[np.argsort(-degrees[at], kind="stable")]] = _largest(numbers, len(at))
    return result


def graphical_split(
    degree: np.ndarray, intra: np.ndarray, community: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Intra and inter degrees. What one side cannot hold goes to the other, as far as it can."""
    outside = len(degree) - sums_by(community)
    intra = mapped(
        lambda x, d, c: np.maximum(x, d - outside[c]), np.int32, intra, degree, community
    )
    for members in filter(len, members_by(community, order_by(community))):
        intra[members] = graphical(intra[members])
        del members
    inter = mapped(
        lambda x, d, c: np.clip(d - x, 0, outside[c]), np.int32, intra, degree, community
    )
    stubs = sums_by(community, inter, 1)
    if (surplus := int(2 * stubs.max() - stubs.sum())) > 0:  # more than the others can take up
        members = np.flatnonzero(community == stubs.argmax())
        moved = np.diff(np.cumsum(inter[members]) * surplus // int(stubs.max()), prepend=0)
        inter[members] -= moved
        intra[members] = graphical(intra[members] + moved)
    return intra, graphical(inter)
