"""Cached blocks that are read a rank at a time."""

from __future__ import annotations

import math

from pyspark.sql import DataFrame

from cagm_spark.runtime.spark.caching import cached

FEW_RANKS = 8  # up to so many, reading the whole cache for each is quicker than copying


class RankCache:
    """Spark reads all of a cache to find any rows in it. So a run of neighbouring ranks is copied
    to a smaller one, and r ranks in order take about 2√r passes over the blocks instead of r.
    """

    def __init__(self, blocks: DataFrame, ranks: int) -> None:
        self._whole = cached(blocks)
        self._length = math.isqrt(ranks) if ranks > FEW_RANKS else 0
        self._runs: dict[int, DataFrame] = {}

    def of_rank(self, rank: int) -> DataFrame:
        source = self._run(rank // self._length) if self._length else self._whole
        return source.where(f"rank = {rank}")

    def _run(self, number: int) -> DataFrame:
        if number not in self._runs:
            self._drop_run()
            self._runs[number] = cached(self._whole.where(f"rank div {self._length} = {number}"))
        return self._runs[number]

    def _drop_run(self) -> None:
        while self._runs:
            self._runs.popitem()[1].unpersist()

    def close(self) -> None:
        self._drop_run()
        self._whole.unpersist()
