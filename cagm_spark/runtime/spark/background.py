"""Spark jobs that run while the driver does something else."""

from __future__ import annotations

import contextvars
import threading
import uuid
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import AbstractContextManager, suppress
from typing import Any

from pyspark.sql import SparkSession

from cagm_spark.runtime.events import is_connect, jobs_named
from cagm_spark.runtime.spark.deployment import all_in_one_process, parallelism

INHERITED = ("spark.jobGroup.id", "spark.job.interruptOnCancel", "spark.scheduler.pool")
CANCELS, PAUSE = 50, 0.2  # a job that has not been submitted yet escapes a cancel

most_tasks: contextvars.ContextVar[int | None] = contextvars.ContextVar("most_tasks", default=None)
"""The limit on the tasks of one stage, in this thread."""


def _half(spark: SparkSession) -> int | None:
    """An older Spark may hand a task all its blocks at once, so there tasks are never merged."""
    if all_in_one_process(spark) and tuple(map(int, spark.version.split(".")[:2])) >= (4, 1):
        return max(parallelism(spark) // 2, 1)
    return None


class Background(AbstractContextManager["Background"]):
    """Work in a thread, whose jobs have the caller's group, pool and tags, and a tag of its own.

    Work that is in no `hurry` leaves half of a local Spark's cores to the driver and its own jobs,
    and gives way to them on the other half.
    """

    def __init__(
        self, spark: SparkSession, label: str, work: Callable[[], Any], hurry: bool = True
    ) -> None:
        self._tag = f"cagm-{uuid.uuid4().hex}"
        self._future: Future[Any] = Future()
        if is_connect(spark):
            tags, add, self._cancel = spark.getTags(), spark.addTag, spark.interruptTag
            properties = {}
        else:
            context: Any = spark.sparkContext
            tags, add, self._cancel = (
                context.getJobTags(),
                context.addJobTag,
                context.cancelJobsWithTag,
            )
            properties = {name: context.getLocalProperty(name) for name in INHERITED}
        tags, limit = {*tags, self._tag}, None if hurry else _half(spark)

        def run() -> None:
            try:
                most_tasks.set(limit)
                for tag in tags:
                    add(tag)
                for name, value in properties.items():
                    context.setLocalProperty(name, value)
                with jobs_named(spark, label):
                    result = work()
                self._future.set_result(result)
            except BaseException as error:
                self._future.set_exception(error)

        variables = contextvars.copy_context()
        self._thread = threading.Thread(target=variables.run, args=(run,), daemon=True)
        self._thread.start()

    def __call__(self) -> Any:
        """Wait for the result, or raise the work's error."""
        return self._future.result()

    def __exit__(self, *error: object) -> None:
        """Cancel what still runs."""
        with suppress(Exception):  # a dead JVM must not hide the error that it caused
            for _ in range(CANCELS):
                if not self._future.done():
                    self._cancel(self._tag)
                    self._thread.join(PAUSE)
