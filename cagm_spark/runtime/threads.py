"""Work in threads. NumPy and the kernels release Python's lock."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from typing import TypeVar

from cagm_spark.runtime import machine

MOST_THREADS = 8  # more would mostly wait for that lock
NICENESS = 5  # a third of the usual share of a busy core
T = TypeVar("T")
R = TypeVar("R")


def in_threads(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """The results, in order. No two calls may write to the same place."""
    if len(items) < 2:
        return list(map(function, items))
    with ThreadPoolExecutor(min(machine.cores(), MOST_THREADS)) as pool:
        return list(pool.map(function, items))


def in_chunks(function: Callable[[slice], R], count: int, size: int) -> list[R]:
    """The same for the slices that cut range(`count`) into chunks. There is one at least."""
    firsts = range(0, max(count, 1), size)
    return in_threads(function, [slice(first, min(first + size, count)) for first in firsts])


def giving_way(items: Iterator[T]) -> Iterator[T]:
    """The same items, made at a lower priority. That is for good, so they get their own thread."""

    def lower() -> None:
        if sys.platform == "linux":  # elsewhere it would hold for the whole process
            with suppress(OSError):
                os.nice(NICENESS)

    with ThreadPoolExecutor(1, initializer=lower) as pool:
        while made := pool.submit(list, islice(items, 1)).result():
            yield made.pop()
