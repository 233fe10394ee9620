"""The votes that vertices get from their neighbours, one Spark job a stage."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from cagm_spark.graph.tiles import Tile, Tiles, merge_cells, narrow, split_by
from cagm_spark.privacy.query import CountQuery, Sensitivity, StagedQuery, StageReader
from cagm_spark.runtime.spark import blocks
from cagm_spark.runtime.spark.blocks import Block, Item


def _votes(*arrays: np.ndarray) -> Block:
    return {str(at): each.astype(np.int32) for at, each in enumerate(arrays)}


@dataclass(frozen=True, eq=False)
class Votes(StagedQuery):
    """An edge is read in the stage of its later end, and in no other."""

    position: np.ndarray
    """Each vertex's place in the public order."""
    ends: np.ndarray
    name = "communities"
    sensitivity = Sensitivity(edge=1, attribute=0)

    @contextmanager
    def open(self, graph: Tiles) -> Iterator[StageReader]:
        ends = self.ends

        def by_stage(key: int, tile: Tile) -> Iterator[Item]:
            a, b = tile.ends("position")
            late, early = np.maximum(a, b), np.minimum(a, b)
            for stage, at in split_by(np.searchsorted(ends, late, "right") - 1):
                yield key, stage, {"late": late[at], "early": early[at]}

        def read(stage: int, label: np.ndarray, labels: int) -> scipy.sparse.csr_array:
            first, size = int(ends[stage]), int(ends[stage + 1] - ends[stage])
            if len(label) != first or not np.all((label >= 0) & (label < labels)):
                raise ValueError("every vertex of the earlier stages needs a label")
            known = narrow(label)

            def count(key: int, parts: Iterator[Block]) -> Iterator[Item]:
                late, early = blocks.concatenate(parts).values()
                column = early - first + labels
                column[early < first] = known[early[early < first]]
                cells = (late - first).astype(np.int64) * (labels + size) + column
                cells, votes = merge_cells(cells)
                yield key, 0, _votes(votes, *np.divmod(cells, labels + size))

            parts = (block for *_, block in graph.gather(of_stage(stage, count)))
            votes, row, column = blocks.concatenate([_votes(*np.zeros((3, 0))), *parts]).values()
            return scipy.sparse.csr_array((votes, (row, column)), shape=(size, labels + size))

        readings = graph.run(by_stage, {"position": self.position.astype(np.int32, copy=False)})
        with graph.kept(readings, len(ends) - 1) as of_stage:
            yield read


@dataclass(frozen=True, eq=False)
class LaterVotes(CountQuery):
    """(readers, labels): each reader's neighbours that come later in a public order, by label."""

    position: np.ndarray
    label: np.ndarray
    readers: np.ndarray
    name = "correction of communities"
    sensitivity = Sensitivity(edge=1, attribute=0)

    def __call__(self, graph: Tiles) -> np.ndarray:
        labels, row = int(self.label.max()) + 1, np.full(len(self.label), -1, np.int32)
        row[self.readers] = np.arange(len(self.readers))

        def cell(tile: Tile) -> np.ndarray:
            first = np.less(*tile.ends("position"))
            reader = np.where(first, *tile.ends("row"))
            label = np.where(first, *tile.ends("label")[::-1])
            return (reader * np.int64(labels) + label).compress(reader >= 0)

        values = {"position": self.position, "row": row, "label": narrow(self.label)}
        cells, votes = graph.count_cells(cell, **values)
        table = np.zeros(len(self.readers) * labels, np.int64)
        table[cells] = votes
        return table.reshape(-1, labels)
