"""PySpark's daemon, with the libraries loaded once, before it forks the workers that need them."""

import importlib
from contextlib import suppress

MODULES = (
    "pandas",
    "pyarrow.compute",
    "scipy.sparse.csgraph",
    "cagm_spark.runtime.spark.blocks",
    "numba",
)

if __name__ == "__main__":
    with suppress(Exception):  # a worker fails again where it needs the module, and can say so
        for name in MODULES:
            importlib.import_module(name)
        importlib.import_module("numba.core.registry").cpu_target.target_context.refresh()
        importlib.import_module("pyspark.daemon")
        importlib.import_module("cagm_spark.runtime.spark.mapping").lighten_worker()
    importlib.import_module("pyspark.daemon").manager()
