"""From rows of ids to the tiled simple graph, in one shuffle and with no join."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame

from cagm_spark.confidential.read.encode import values_of
from cagm_spark.confidential.read.input_graph import MOST_DROPPED, InputGraph, join_ids
from cagm_spark.confidential.read.merge import Rules, edge_codes, edge_misfits, firsts
from cagm_spark.errors import CagmError
from cagm_spark.graph.groups import group_count, group_of, narrowed, positions
from cagm_spark.graph.tiles import Tiles, split_by, tile_groups, tile_key
from cagm_spark.runtime.events import log
from cagm_spark.runtime.machine import require_memory
from cagm_spark.runtime.spark import blocks
from cagm_spark.runtime.spark.blocks import Block, Item
from cagm_spark.runtime.spark.mapping import map_batches

BUFFER_ROWS, BUFFER_BYTES = 2_000_000, 128 << 20
GROUP_BYTES = 128 << 20  # the most, on average, in the ids and attributes of a group
VERTEX_BYTES = 50  # on the driver, beside ids and attributes
REASONS = (
    "edges to an unlisted vertex",
    "self-loops",
    "repeated or reversed edges",
    "edges that are not mutual",
)


@dataclass(frozen=True)
class TiledGraph(Tiles):
    """A tile's block has `u` and `v`, the simple undirected pairs.

    In a directed graph it has `arcs` too: 1 for u to v, 2 for v to u and 3 for both. With edge
    attributes it has `codes`, of shape (pairs, 2 if directed else 1, columns): each value's index
    or bin, for u to v and then for v to u. An arc that is absent has zeros there.
    """

    source: InputGraph
    dropped: dict[str, int]
    """Rows that did not become an edge, by reason. Exact, so only `inspect` may show them."""
    misfits: dict[str, np.ndarray] = field(default_factory=dict)
    """As in `source`, for the edge columns."""


def _route(
    batches: Iterable[pa.RecordBatch], names: list[str], groups: int, rules: Rules
) -> Iterator[pa.RecordBatch]:
    """Pack the rows of an input partition by tile."""

    def flush(buffer: list[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        table = pa.Table.from_batches(buffer)
        arrays = {name: table[name].combine_chunks() for name in names}
        for name in names[2:]:
            arrays[name] = values_of(rules.columns[int(name[1:])], arrays[name])
        keys = tile_key(group_of(arrays["src"], groups), group_of(arrays["dst"], groups))
        arrays |= {end: narrowed(arrays[end]) for end in names[:2]}
        for key, rows in split_by(keys):
            block = {name: array.take(rows) for name, array in arrays.items()}
            yield blocks.to_batch(key, groups, blocks.encode(block))

    buffer, rows, size = [], 0, 0
    for batch in batches:
        buffer.append(batch)
        rows, size = rows + len(batch), size + batch.get_total_buffer_size()
        if rows >= BUFFER_ROWS or size >= BUFFER_BYTES:
            yield from flush(buffer)
            buffer, rows, size = [], 0, 0
    if rows:
        yield from flush(buffer)


def _simplify(key: int, parts: Iterator[Block], rules: Rules) -> Iterator[Item]:
    """`parts` is the ids of the groups, then the rows. Rank 0 is the tile, and rank 1 a tally."""
    i, j = tile_groups(key)
    sides = [next(parts)["ids"] for _ in {i, j}]
    rows = list(parts)
    if not rows:
        return
    ends = join_ids([part.pop(end) for end in ("src", "dst") for part in rows], sides[0].type)
    ids = join_ids(sides, sides[0].type)
    src, dst = positions(ends, ids).reshape(2, -1)
    unknown = ends.filter(pa.array(np.r_[src, dst] < 0))
    known = (src >= 0) & (dst >= 0)
    keep = known & (src != dst)
    src, dst = src[keep].astype(np.int64), dst[keep].astype(np.int64)
    keys = np.minimum(src, dst) << 32 | np.maximum(src, dst)
    oriented = rules.mutual or rules.directed
    keys = keys << 1 | (src > dst) if oriented else keys
    pairs = np.sort(keys)
    pairs = pairs[firsts(pairs)]
    tile, note, distinct, one_way = {}, {}, len(pairs), 0
    if oriented and distinct:
        starts = np.flatnonzero(firsts(pairs >> 1))
        arcs, pairs = np.add.reduceat((pairs & 1) + 1, starts), pairs[starts] >> 1
        if rules.mutual:
            pairs, distinct, one_way = pairs[arcs == 3], len(pairs), int((arcs != 3).sum())
        else:
            tile["arcs"] = arcs.astype(np.uint8)
    if len(pairs) and rules.columns:
        values = {name: array[keep] for name, array in blocks.concatenate(rows).items()}
        keys = keys >> 1 if rules.mutual else keys
        tile["codes"], note["misfits"], disputes = edge_codes(keys, values, pairs, rules)
        for at, pair in disputes[:1]:
            note |= {"disputed": np.array([at]), "ends": ids.take([pair >> 32, pair & 0xFFFFFFFF])}
    if len(pairs):
        offset = 0 if i == j else len(sides[0])
        u, v = (pairs >> 32).astype(np.int32), ((pairs & 0xFFFFFFFF) - offset).astype(np.int32)
        yield key, 0, {"u": u, "v": v, "groups": np.array([i, j]), **tile}
    tally = [len(known) - known.sum(), known.sum() - len(src), len(src) - distinct, one_way]
    yield key, 1, {"tally": np.array(tally), "unknown": pc.unique(unknown).sort()[:1], **note}


def _shuffle_rows(graph: InputGraph, ids: pa.Array, layout: Tiles) -> DataFrame:
    groups = len(layout.members)
    rules = Rules(graph.mutual, graph.directed, graph.edge_schema.columns, graph.merges)
    cells = [f"x{at}" for at, rule in enumerate(rules.merges) if rule != "count"]
    route = partial(_route, names=["src", "dst", *cells], groups=groups, rules=rules)
    rows = map_batches(graph.edges, route, blocks.SCHEMA)
    sides = blocks.scatter(
        graph.edges.sparkSession,
        ((0, g, {"ids": ids.take(at)}) for g, at in enumerate(layout.members)),
    ).selectExpr(f"explode({layout.row_keys('rank')}) as key", "rank", "data")
    together = blocks.shuffle(rows.unionByName(sides), layout.tile_count)
    return blocks.apply(together, lambda key, parts: _simplify(key, parts, rules))


@contextmanager
def tiled(graph: InputGraph) -> Iterator[TiledGraph]:
    """The simple graph, cached in Spark until the block ends."""
    held = graph.ids.nbytes + graph.attributes.nbytes
    require_memory(
        len(graph.ids) * VERTEX_BYTES + 3 * held,
        f"a graph of {len(graph.ids):,} vertices",
        "give it more (on a cluster, spark.driver.memoryOverhead)",
    )
    ids = graph.ids.cast(pa.int64()) if pa.types.is_integer(graph.ids.type) else graph.ids
    cores = blocks.parallelism(graph.edges.sparkSession)
    count = graph.row_count or graph.edges.count()
    groups = max(group_count(len(ids), count, cores), held // GROUP_BYTES)
    group = group_of(ids, groups)
    members = [np.flatnonzero(group == g).astype(np.int32) for g in range(groups)]
    del group
    cached = blocks.cached(_shuffle_rows(graph, ids, Tiles(graph.edges, members)))
    try:
        tallies = [block for _, _, block in blocks.gather(cached.where("rank = 1"))]
        unknown = [value for block in tallies for value in block["unknown"].to_pylist()]
        if unknown and not graph.drop_unknown:
            raise CagmError(
                f"{graph.edges_name}: an edge names the vertex {min(unknown)!r}, which "
                f"{graph.vertices_name} lacks; add that vertex, or pass --drop-unknown to leave "
                "such edges out"
            )
        counts = sum((block["tally"] for block in tallies), np.zeros(len(REASONS), int))
        dropped = {why: int(count) for why, count in zip(REASONS, counts, strict=True) if count}
        if 2 * counts[0] > count:
            log.warning(MOST_DROPPED, graph.edges_name)
        found = edge_misfits(graph, tallies)
        made = TiledGraph(cached.where("rank = 0"), members, graph, graph.dropped | dropped, found)
        with made.held:
            yield made
    finally:
        cached.unpersist()
