"""Work on arrays with an entry for each vertex, a chunk at a time.

NumPy's temporary arrays take 8 bytes an entry each, which at 10⁸ vertices would fill the driver.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

CHUNK = 1 << 17


def chunks(count: int, least: int = 0) -> Iterator[slice]:
    """One at least, so that an empty array still gives a result of the right type."""
    size = max(CHUNK, least)
    return (slice(first, min(first + size, count)) for first in range(0, max(count, 1), size))


def mapped(function: Callable[..., Any], kind: type, *arrays: np.ndarray) -> np.ndarray:
    """`function(*arrays).astype(kind)`, for a function that makes one entry of each row."""
    out: np.ndarray = np.empty(len(arrays[0]), kind)
    for at in chunks(len(out)):
        out[at] = function(*(array[at] for array in arrays))
    return out


def sums_by(group: np.ndarray, amounts: np.ndarray | None = None, size: int = 0) -> np.ndarray:
    """As `np.bincount`."""
    size = max(size, int(group.max()) + 1 if len(group) else 0)
    total = np.zeros(size, np.int64 if amounts is None else float)
    for at in chunks(len(group), size):
        total += np.bincount(group[at], None if amounts is None else amounts[at], size)
    return total
