"""Stages, notices and warnings. They go through `logging`; `console` prints them for the CLI."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TYPE_CHECKING

from cagm_spark.runtime import machine

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

LONG_STAGE = 5.0  # seconds; a shorter stage leaves too little to be worth tidying

log = logging.getLogger("cagm_spark")

_open_stages: ContextVar[tuple[str, ...]] = ContextVar("open_stages", default=())


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Mark a step of the run. Stages may nest, and Spark's UI shows their jobs under the name.

    The name is logged, so it must hold nothing that was read from the confidential graph.
    """
    path = (*_open_stages.get(), name)
    token = _open_stages.set(path)
    log.info("%s", name, extra={"event": "start", "stages": path})
    began, status = time.monotonic(), "failed"
    try:
        with jobs_named(active_session()):
            yield
        if time.monotonic() - began > LONG_STAGE:
            machine.tidy()
        status = "done"
    finally:
        _open_stages.reset(token)
        seconds = round(time.monotonic() - began, 3)
        details = {"event": "stage", "stages": path, "status": status, "seconds": seconds}
        log.debug("%s: %s in %.1f s", name, status, seconds, extra=details)


@contextmanager
def jobs_named(spark: SparkSession | None, *inner: str) -> Iterator[None]:
    """Label this thread's Spark jobs by the open stages, and give the old label back afterwards."""
    label = "cagm: " + " / ".join((*_open_stages.get(), *inner))
    if spark is None:
        yield
    elif is_connect(spark):
        tag = label.replace(",", ";")  # Connect has tags, without commas, for descriptions
        spark.addTag(tag)
        try:
            yield
        finally:
            spark.removeTag(tag)
    else:
        context = spark.sparkContext
        previous = context.getLocalProperty("spark.job.description")
        context.setJobDescription(label)
        try:
            yield
        finally:
            with suppress(Exception):  # a dead JVM must not hide the error that it caused
                context.setJobDescription(previous)  # type: ignore[arg-type]


def active_session() -> SparkSession | None:
    """This thread's Spark session, if there is one. Never imports or starts Spark."""
    sql = sys.modules.get("pyspark.sql")
    return sql.SparkSession.getActiveSession() if sql else None


def is_connect(spark: object) -> bool:
    """Whether this is a Spark Connect session, which has no sparkContext and no JVM."""
    return ".connect." in type(spark).__module__
