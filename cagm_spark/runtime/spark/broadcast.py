"""Blocks that any task may read without a shuffle. Spark Connect has no such thing."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import ExitStack, suppress

from pyspark.sql import SparkSession

from cagm_spark.runtime.events import is_connect
from cagm_spark.runtime.spark.blocks import Block, decode, encode
from cagm_spark.runtime.spark.deployment import setting

ENCRYPTION = "spark.io.encryption.enabled"


def can_broadcast(spark: SparkSession) -> bool:
    """Under encryption a worker loads every block at once, and cannot read one again."""
    return not is_connect(spark) and (setting(spark, ENCRYPTION) or "").strip().lower() != "true"


class Broadcast:
    """A function for tasks, which gives one of the blocks by its position, until `held` closes."""

    def __init__(self, spark: SparkSession, source: Iterable[Block], held: ExitStack) -> None:
        self._variables = [spark.sparkContext.broadcast(encode(block)) for block in source]
        held.callback(self._remove)

    def __call__(self, position: int) -> Block:
        variable = self._variables[position]
        data = variable.value
        if vars(variable).get("_path"):  # or a worker would come to hold them all
            vars(variable).pop("_value", None)
        return decode(data)

    def _remove(self) -> None:
        """PySpark would keep the blocks' files until the session ends."""
        with suppress(Exception):  # a dead JVM must not hide the error that it caused
            while self._variables:
                self._variables.pop().destroy()
