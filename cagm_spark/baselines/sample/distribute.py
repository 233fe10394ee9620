"""Hand a baseline's graph, which is made on the driver, to Spark."""

from __future__ import annotations

from cagm_spark.baselines.sample.generate import generate
from cagm_spark.runtime.events import stage
from cagm_spark.sample.pipeline import Draw, Generated, Vectors, send_edges


def generate_in_spark(draw: Draw, vectors: Vectors) -> Generated:
    with stage("generate edges"):
        edges, report = generate(draw.model, vectors(), draw.parameters.rng(1))
        return Generated(send_edges(draw.spark, draw.model.ids, edges), vectors(), report)
