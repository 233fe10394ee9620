"""The memory and disk that a release needs. docs/performance.md has the runs behind these rates."""

from __future__ import annotations

import math
from typing import NamedTuple

from cagm_spark.config.options import SampleOptions

GIB = 1 << 30
DRIVER_BYTES, VERTEX_BYTES, EDGE_BYTES = 0.8 * GIB, 60, 100
CORE_BYTES = 0.4 * GIB, 2 * GIB  # a Python worker, on a tiny graph and on full tiles
HEAP_BYTES = 1 * GIB, 4 * GIB
FULL_TILES = 3e7  # the edges from which tasks stop growing
DISK_BYTES = 40  # for each edge, in caches and shuffles
COPY_BYTES = 11  # for each vertex and group: ids are sent to the tiles, and degrees come back
TILE_EDGES, GROUP_VERTICES = 8e6, 8e6  # as in graph/groups.py, which would import pandas
OUTPUT_BYTES = 10  # for each edge of a sample in Parquet, with integer ids


class Needs(NamedTuple):
    """In GiB."""

    driver_memory: float
    heap_memory: float
    memory_a_core: float
    working_disk: float
    disk_a_sample: float


def groups(vertices: int, edges: int) -> int:
    return math.ceil(max(math.sqrt(2 * edges / TILE_EDGES), vertices / GROUP_VERTICES))


def needs(vertices: int, edges: int) -> Needs:
    on_driver = min(edges, SampleOptions.driver_max_edges)
    full = min(edges / FULL_TILES, 1) ** 0.5
    copies = vertices * groups(vertices, edges)
    sizes = (
        DRIVER_BYTES + VERTEX_BYTES * vertices + EDGE_BYTES * on_driver,
        *(low + full * (high - low) for low, high in (HEAP_BYTES, CORE_BYTES)),
        DISK_BYTES * edges + COPY_BYTES * copies,
        OUTPUT_BYTES * (edges + vertices),
    )
    return Needs(*(max(round(size / GIB, 1), 0.1) for size in sizes))
