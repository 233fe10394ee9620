"""A tiled graph as a list of edges between vertex indices. The default fit never asks for one."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from cagm_spark.graph.tiles import Tile, Tiles
from cagm_spark.runtime.spark import blocks
from cagm_spark.runtime.spark.blocks import Item


def _indexed(tiles: Tiles) -> DataFrame:
    def task(key: int, tile: Tile) -> Iterator[Item]:
        yield key, 0, dict(zip(("src", "dst"), tile.ends("index"), strict=True))

    return tiles.run(task, {"index": np.arange(tiles.vertex_count, dtype=np.int32)})


def edge_frame(tiles: Tiles) -> DataFrame:
    """One row an edge, with the columns src and dst."""
    return blocks.to_rows(_indexed(tiles), pa.schema({"src": pa.int64(), "dst": pa.int64()}))


def collect_edges(tiles: Tiles) -> np.ndarray:
    """All the edges on the driver, sorted, lower index first."""
    n = max(tiles.vertex_count, 1)
    keys = [
        np.minimum(b["src"], b["dst"]).astype(np.int64) * n + np.maximum(b["src"], b["dst"])
        for _, _, b in tiles.gather(_indexed(tiles))
    ]
    return np.column_stack(np.divmod(np.sort(np.concatenate([np.zeros(0, int), *keys])), n))
