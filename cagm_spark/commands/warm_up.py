"""Compile the sampler's last kernels in a process of their own, while a first release fits.

They take about half of all the compiling, and the release does the other half as it goes.
The process rewires a made-up graph, and leaves nothing but the kernels on disk.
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

    from cagm_spark.model.shape import Shape
    from cagm_spark.sample import edge_set, swaps
    from cagm_spark.sample.cliques import Planted
    from cagm_spark.sample.matching import Matching
    from cagm_spark.sample.mixing import Mixing, MixingTargets
    from cagm_spark.sample.part import Part
    from cagm_spark.sample.rewire import Rewiring

    rng, degree = np.random.default_rng(0), np.arange(1, 5, dtype=np.int32).repeat(20)
    block, stubs, quotas = 0 * degree, np.stack([degree, 0 * degree]), np.array([[0, 0, 100]])
    part = Part(block, block[:1], degree, stubs, quotas, np.zeros(len(block), np.float32))
    none = Planted(np.zeros((0, 2), np.int32), stubs, quotas, edge_set.new_table(100), block)
    targets = MixingTargets(Shape(None, np.ones(2), np.zeros(2), 4), None)
    mixing = Mixing(targets, block, degree, np.zeros((len(block), 1), np.uint64))
    (matching := Matching(part, none, rng)).mix(mixing, 1)
    graph = Rewiring(matching.edges(), block, degree, mixing, rng)
    for move in (swaps.TRADE, swaps.MIX):
        graph.make(move, 1.0)
    graph.reconnect(0)


if __name__ == "__main__":
    main()
