"""The votes that vertices get from their neighbours. Spark fetches a stage ahead of its turn."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse

from cagm_spark.graph.tiles import Tile, Tiles, narrow
from cagm_spark.privacy.query import CountQuery, Sensitivity, StagedQuery, StageReader
from cagm_spark.runtime.spark import blocks
from cagm_spark.runtime.spark.blocks import Item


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
        ends = self.ends.tolist()

        def by_stage(key: int, tile: Tile) -> Iterator[Item]:
            a, b = tile.ends("position")
            both = np.sort(np.maximum(a, b).astype(np.int64) << 32 | np.minimum(a, b))
            late, early = (both >> 32).astype(np.int32), both.astype(np.int32)
            for stage, at in enumerate(map(slice, cuts := late.searchsorted(ends), cuts[1:])):
                yield key, stage, {"late": late[at] - ends[stage], "early": early[at]}

        def fetch(stage: int) -> list[scipy.sparse.csr_array]:
            none = dict.fromkeys(("late", "early"), np.zeros(0, np.int32))
            late, early = blocks.concatenate([none, *(x[2] for x in of_stage(stage))]).values()
            shape = ends[stage + 1] - ends[stage], ends[stage + 1]
            return [scipy.sparse.csr_array((np.ones(len(late), bool), (late, early)), shape)]

        def read(stage: int, label: np.ndarray, labels: int) -> scipy.sparse.csr_array:
            links = (ahead.pop(stage)() if stage in ahead else fetch(stage)).pop()
            if stage + 2 < len(ends):
                ahead[stage + 1] = graph.start("the next stage", partial(fetch, stage + 1))
            if len(label) != ends[stage] or not np.all((label >= 0) & (label < labels)):
                raise ValueError("every vertex of the earlier stages needs a label")
            shape = links.shape[0], labels + links.shape[0]
            column = np.concatenate([label, np.arange(labels, shape[1])], dtype=np.int32)
            rows = links.data.astype(np.int32), column[links.indices], links.indptr
            votes = scipy.sparse.csr_array(rows, shape)
            votes.sum_duplicates()
            return votes

        ahead: dict[int, Callable[[], list[scipy.sparse.csr_array]]] = {}  # lists, to be emptied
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
