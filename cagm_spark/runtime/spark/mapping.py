"""`mapInArrow`, such that two in a row share a Python worker and skip the JVM between them."""

from __future__ import annotations

import gc
import sys
import zipimport
from collections.abc import Callable, Iterable
from functools import cache

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql.types import StructType

from cagm_spark.runtime import machine

Batches = Iterable[pa.RecordBatch]
_ORIGIN = "_cagm_origin"


def lighten_worker() -> None:
    """Spare a reused Python worker most of what PySpark spends between tasks.

    It rereads the index of every zip that has an importer, and sweeps every object for garbage.
    Importers are made again when needed, and the modules loaded so far are no garbage.
    """
    for path, importer in list(sys.path_importer_cache.items()):
        if isinstance(importer, zipimport.zipimporter):
            del sys.path_importer_cache[path]
    _freeze(len(sys.modules))


@cache
def _freeze(modules: int) -> None:
    gc.freeze()
    machine.reuse_freed_memory()


def map_batches(
    frame: DataFrame, function: Callable[[Batches], Batches], schema: StructType | str
) -> DataFrame:
    source, earlier = vars(frame).get(_ORIGIN, (frame, iter))

    def both(batches: Batches) -> Batches:
        lighten_worker()
        return function(earlier(batches))

    result = source.mapInArrow(both, schema)
    vars(result)[_ORIGIN] = source, both
    return result


def made_in_python(frame: DataFrame) -> bool:
    return _ORIGIN in vars(frame)


def sealed(frame: DataFrame) -> DataFrame:
    """The same frame, which later maps read from Spark. One that is cached needs that."""
    vars(frame).pop(_ORIGIN, None)
    return frame
