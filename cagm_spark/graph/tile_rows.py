"""Send each tile the tiles that share a group with it, to count a whole graph's triangles.

The default private method never does, since it counts within colours that fit one task.
"""

from __future__ import annotations

from pyspark.sql import DataFrame

from cagm_spark.graph.tiles import Tiles
from cagm_spark.runtime.spark import blocks
from cagm_spark.runtime.spark.blocks import Block


def with_rows(tiles: Tiles, slices: list[Block]) -> DataFrame:
    """Each tile's key has the tile, its groups' values, and then each group's tiles and values."""
    groups = len(tiles.members)
    values = blocks.scatter(
        tiles.data.sparkSession, ((0, g, {**s, "group": g}) for g, s in enumerate(slices))
    )

    def to(keys: str, rank: str) -> str:
        return f"transform({keys}, t -> named_struct('key', t, 'rank', {rank}))"

    high = "cast(floor((sqrt(8 * key + 1) - 1) / 2) as int)"
    edges = tiles.data.selectExpr("*", f"{high} as j").selectExpr(
        "*", "cast(key - j * (j + 1) div 2 as int) as i"
    )
    row_i, row_j = (f"array_remove({tiles.row_keys(g)}, key)" for g in "ij")
    edge_routes = (
        to("array(key)", f"{-groups - 1}"),
        to(row_i, "2 * j"),
        f"filter({to(row_j, '2 * i')}, t -> i != j)",
    )
    value_routes = (
        to(tiles.row_keys("rank"), f"rank - {groups}"),
        to(f"sequence(0, {tiles.tile_count - 1})", "2 * rank + 1"),
    )
    sent_edges, sent_values = (
        frame.selectExpr(f"inline(concat({', '.join(routes)}))", "data")
        for frame, routes in ((edges, edge_routes), (values, value_routes))
    )
    return sent_edges.unionByName(sent_values)
