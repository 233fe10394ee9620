"""The directions of a graph's arcs, and the attributes of its edges."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cagm_spark.confidential.evaluate import classes
from cagm_spark.confidential.evaluate.measures import absolute_error, hellinger, total_variation
from cagm_spark.confidential.read.simplify import TiledGraph
from cagm_spark.graph.tiles import cells_block, tile_groups
from cagm_spark.model.schema import Column, Schema
from cagm_spark.runtime.spark import blocks
from cagm_spark.runtime.spark.blocks import Block, Item

FINE_BINS = 2048
MOST_NUMBERS = 1_000_000  # that stand in for a histogram when its fifths are found
FORWARD, BACKWARD = 1, 2  # the bits of a tile's `arcs`


@dataclass(frozen=True, eq=False)
class Directions:
    out_degrees: np.ndarray
    in_degrees: np.ndarray

    @classmethod
    def of(cls, graph: TiledGraph) -> Directions:
        def ends(key: int, parts: Iterator[Block]) -> Iterator[Item]:
            (tile,) = parts
            forward, backward = tile["arcs"] & FORWARD > 0, tile["arcs"] & BACKWARD > 0
            sides = (tile["u"], forward, backward), (tile["v"], backward, forward)
            for group, (vertex, leaving, entering) in zip(tile_groups(key), sides, strict=True):
                cells = np.r_[2 * vertex[leaving], 2 * vertex[entering] + 1]
                yield group, key, cells_block(cells, np.ones(len(cells)))

        return cls(*graph.gather_cells(blocks.apply(graph.data, ends), 2).T.copy())

    def facts(self, joined_pairs: int) -> dict[str, Any]:
        arcs, logs = int(self.out_degrees.sum()), np.log1p([self.out_degrees, self.in_degrees])
        varied = np.ptp(logs, axis=1).all()
        return {
            "arcs": arcs,
            "reciprocity": 2 * (arcs - joined_pairs) / max(arcs, 1),
            "in_out_correlation": float(np.corrcoef(logs)[0, 1]) if varied else None,
        }


def direction_measures(
    directions: tuple[Directions, Directions], facts: tuple[dict[str, Any], dict[str, Any]]
) -> dict[str, Any]:
    return {
        "H_out": hellinger(*(np.bincount(each.out_degrees) for each in directions)),
        "H_in": hellinger(*(np.bincount(each.in_degrees) for each in directions)),
        "reciprocity_error": absolute_error(*(each["reciprocity"] for each in facts)),
        "in_out_error": absolute_error(*(each["in_out_correlation"] for each in facts)),
    }


def with_fine_bins(schema: Schema) -> Schema:
    """Tiles keep only a number's bin, so these bins are narrow enough to stand for its value."""

    def refined(column: Column) -> Column:
        declared = np.array(column.values, float)
        low, span = declared[0], declared[-1] - declared[0]
        steps = np.r_[np.linspace(0, 1, FINE_BINS + 1), np.geomspace(1e-9, 1, FINE_BINS)]
        whole = np.ceil(low) + np.arange(FINE_BINS)
        edges = np.unique(np.r_[declared, low + span * steps, whole].clip(low, declared[-1]))
        # The top of the range gets a bin of its own.
        edges = np.r_[edges, np.nextafter(edges[-1], np.inf)]
        return replace(column, values=tuple(edges.tolist()), ranged=False)

    return Schema(tuple(refined(c) if c.kind == "number" else c for c in schema.columns))


def edge_histograms(graph: TiledGraph) -> list[tuple[Column, np.ndarray]]:
    """For each edge attribute, how many edges or arcs have each value or bin."""
    columns = graph.source.edge_schema.columns
    sizes = [len(column.values) for column in columns]

    def count(key: int, parts: Iterator[Block]) -> Iterator[Item]:
        (tile,) = parts
        rows = tile["codes"][:, 0]
        if "arcs" in tile:
            rows = tile["codes"][tile["arcs"][:, None] & np.array([FORWARD, BACKWARD]) > 0]
        yield key, 0, {str(at): np.bincount(rows[:, at], minlength=n) for at, n in enumerate(sizes)}

    totals = [np.zeros(size, np.int64) for size in sizes]
    for _, _, block in blocks.gather(blocks.apply(graph.data, count)) if columns else ():
        for at, total in enumerate(totals):
            total += block[str(at)]
    return list(zip(columns, totals, strict=True))


def edge_column_measures(
    original: list[tuple[Column, np.ndarray]], synthetic: list[tuple[Column, np.ndarray]]
) -> dict[str, Any]:
    found = []
    for (column, before), (_, after) in zip(original, synthetic, strict=True):
        labels, codes = _classes(column, before)
        table = np.array([np.bincount(codes, counts, len(labels)) for counts in (before, after)])
        used = np.flatnonzero(table.any(axis=0))
        found.append(
            {
                "name": column.name,
                "error": total_variation(*table),
                "classes": [labels[at] for at in used],
                "frequencies": (table[:, used] / table.sum(axis=1)[:, None].clip(1)).tolist(),
            }
        )
    return {"edge_column_error": max(each["error"] for each in found), "edge_columns": found}


def _classes(column: Column, counts: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
    """The classes that a vertex attribute would have, and the class of each value or bin."""
    if column.kind == "flag":
        return tuple(map(str, column.values)), np.arange(2)
    if column.kind == "number":
        values = np.array([*column.values[:-1], np.nan], float)
        copies = np.ceil(counts / max(counts.sum() / MOST_NUMBERS, 1)).astype(int)
        labels, cut = classes.number_classes(column, np.repeat(values, copies))
        return labels, cut(values)
    kept, names = classes.commonest(counts), classes.value_labels(column)
    codes = np.full(len(counts), len(kept))
    codes[kept] = np.arange(len(kept))
    return (*(names[at] for at in kept), classes.OTHERS), codes
