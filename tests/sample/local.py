"""Fit exactly and sample without Spark, by the steps that the pipeline gives to executors."""

import collections

import numpy as np
import pyarrow as pa

from cagm_spark.confidential.fit.exact import fit_exact
from cagm_spark.confidential.queries.in_memory import in_memory
from cagm_spark.config.options import FitOptions
from cagm_spark.model.model import Model
from cagm_spark.model.schema import pack
from cagm_spark.sample import build, finish, pipeline, shards
from cagm_spark.sample.attributes import sample_attributes
from tests import reference as ref


def exact_model(a, bits, schema, community):
    graph = in_memory(ref.edge_list(a), pack(bits), schema)
    schema, *parts = fit_exact(graph, FitOptions(None), community)
    return Model(pa.array(np.arange(len(a))), schema, "cagm", *parts, {"private": False})


def sample(model, seed=0):
    """The edges, as pairs of indices, and the packed attributes."""
    p = pipeline.parameters_for(model, seed, 0)
    vectors = sample_attributes(model, p.rng(0))
    plan = shards.plan(model, lambda: vectors, p)
    p, by_key = plan.parameters, collections.defaultdict(list)
    made = [item for key, _, shard in plan.shards for item in build.build_shard(key, shard, p)]
    for key, _, block in sorted(made + plan.cross, key=lambda item: item[:2]):
        by_key[key].append(block)
    built = [v[0] if "edges" in v[0] else build.build_cross(k, v, p) for k, v in by_key.items()]
    parts = [finish.summary(block) for block in built]
    edges, outcome = finish.finish_on_driver(parts, model.structure, vectors, p)
    return edges, outcome.vectors
