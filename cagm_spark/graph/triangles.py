"""Every triangle statistic of a whole graph, exactly."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from pyspark.sql import functions as F

from cagm_spark.graph.local import LocalTiles
from cagm_spark.graph.tile_rows import with_rows
from cagm_spark.graph.tile_triangles import TOTALS, count_locally, count_tile, summed
from cagm_spark.graph.tiles import Tiles
from cagm_spark.graph.wedges import ONE_BIN
from cagm_spark.runtime.spark import blocks


@dataclass(frozen=True)
class Triangles:
    total: int
    intra: int
    """Triangles whose corners share a community."""
    clustering: np.ndarray
    """Local clustering summed in CLUSTERING_UNITs, clipped edge by edge."""
    most_on_an_edge: int
    per_vertex: np.ndarray | None

    def local_clustering(self, degrees: np.ndarray) -> np.ndarray:
        assert self.per_vertex is not None
        return self.per_vertex / np.maximum(degrees * (degrees - 1.0) / 2, 1)


def count_triangles(
    tiles: Tiles, community: np.ndarray | None = None, *, per_vertex: bool = False
) -> Triangles:
    """All in one job."""
    label = np.zeros(tiles.vertex_count) if community is None else community
    values, corners = {"label": label.astype(np.int32), "degree": tiles.degrees}, None
    if isinstance(tiles, LocalTiles):
        items = count_locally(tiles, values, per_vertex, ONE_BIN)
        if per_vertex:
            cells: Any = [item for item in items if item[0] != TOTALS]
            corners = tiles.gather_cells(cells, 1)[:, 0] // 2
        return Triangles(*summed(items, ONE_BIN), corners)
    task = partial(count_tile, per_vertex=per_vertex, bins=ONE_BIN)
    results = tiles.regroup(with_rows(tiles, list(tiles.slices(values))), tiles.tile_count, task)
    try:
        if per_vertex:
            sums = blocks.cached(results).where(F.col("key") != TOTALS)
            corners = tiles.gather_cells(sums, 1)[:, 0] // 2
        totals = summed(tiles.gather(results.where(F.col("key") == TOTALS)), ONE_BIN)
    finally:
        results.unpersist()
    return Triangles(*totals, corners)
