"""Vertex ids, hashed into groups and looked up."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cagm_spark.graph.chunks import mapped

TILE_EDGES = 8_000_000  # the most edges, on average, in a tile
GROUP_VERTICES = 8_000_000  # the most vertices, on average, in a group
SMALL_TILE_EDGES = 400_000  # tiles are not cut finer than this merely to keep cores busy
DENSE = 8  # ids are looked up in a table if it has at most so many entries for each lookup


def group_count(vertices: int, edges: int, cores: int) -> int:
    """How many groups to hash the vertices into. Sums over the tiles do not depend on it."""
    for_memory = max(math.sqrt(2 * edges / TILE_EDGES), vertices / GROUP_VERTICES)
    for_cores = min(math.sqrt(4 * cores), math.sqrt(2 * edges / SMALL_TILE_EDGES))
    return max(1, math.ceil(max(for_memory, for_cores)))


def group_of(ids: pa.Array, groups: int) -> np.ndarray:
    """The group of each id: the same in every process."""
    if groups == 1:
        return np.zeros(len(ids), np.int64)

    def group(values: np.ndarray) -> np.ndarray:
        hashes = pd.util.hash_array(values, categorize=False)
        return (hashes >> np.uint64(32)) * np.uint64(groups) >> np.uint64(32)

    if pa.types.is_integer(ids.type):
        return mapped(group, np.int64, ids.to_numpy().astype(np.int64, copy=False))
    coded = ids.dictionary_encode()
    distinct = mapped(group, np.int64, coded.dictionary.to_numpy(zero_copy_only=False))
    return distinct[coded.indices.to_numpy()]


def narrowed(ids: pa.Array) -> pa.Array:
    """The same ids, in half the bytes if they are integers that fit."""
    with suppress(pa.ArrowInvalid):
        return ids.cast(pa.int32()) if ids.type == pa.int64() else ids
    return ids


def positions(values: pa.Array, ids: pa.Array) -> np.ndarray:
    """Where each value stands in `ids`, which are distinct, or -1."""
    if values.type == ids.type == pa.int64() and len(ids) and not values.null_count:
        low, high = (end.as_py() for end in pc.min_max(ids).values())
        if high - low < DENSE * len(values):
            table = np.full(high - low + 2, -1, np.int32)
            table[ids.to_numpy() - low] = np.arange(len(ids))
            offsets = (values.to_numpy() - low).view(np.uint64)  # a lower value wraps round
            return table[np.minimum(offsets, np.uint64(high - low + 1)).view(np.int64)]
    return pc.index_in(values, ids.cast(values.type)).fill_null(-1).to_numpy()
