"""Compile the sampler's kernels in a process of their own, while a first release reads and fits.

Every worker would otherwise compile them for itself, with the others waiting. The process releases
a made-up graph in memory, and leaves nothing but the kernels on disk. It changes only the speed.
"""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from cagm_spark.runtime.spark.deployment import all_in_one_process, parallelism

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


@contextmanager
def compiling_ahead(spark: SparkSession) -> Iterator[None]:
    """This does nothing where the kernels are on disk, cannot be, or run on other machines."""
    from cagm_spark.runtime.jit import awaits_caching
    from cagm_spark.sample.swaps import improve

    process, quiet = None, subprocess.DEVNULL
    if all_in_one_process(spark) and parallelism(spark) > 1 and awaits_caching(improve):
        with suppress(OSError):
            command = [sys.executable, "-m", __name__]
            process = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
    try:
        yield
    finally:
        if process:
            process.kill()
            process.wait()


def main() -> None:
    import numpy as np

    from cagm_spark.commands.audit.specimen import specimen
    from cagm_spark.commands.methods import fit_model
    from cagm_spark.config.options import FitOptions
    from cagm_spark.sample import attributes, build, pipeline, shards

    rng = np.random.default_rng(0)
    model = fit_model(specimen(rng).graph(), FitOptions(50))
    vectors = attributes.draft_attributes(model, rng).finished
    plan = shards.plan(model, vectors, pipeline.parameters_for(model, 0, 0))
    next(build.build_shard(0, next(plan.shards)[2], plan.parameters))


if __name__ == "__main__":
    main()
