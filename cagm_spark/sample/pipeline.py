"""From a model and a seed to a synthetic graph in Spark."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from cagm_spark.config.options import SampleOptions
from cagm_spark.model.model import Model, Structure
from cagm_spark.runtime.events import log, stage
from cagm_spark.runtime.machine import require_memory, tidy
from cagm_spark.runtime.progress import Progress
from cagm_spark.runtime.spark import blocks
from cagm_spark.runtime.spark.background import Background
from cagm_spark.runtime.spark.blocks import Block, Item
from cagm_spark.runtime.spark.sending import union
from cagm_spark.sample import arc_shards, arcs, finish, shards
from cagm_spark.sample.attributes import draft_attributes
from cagm_spark.sample.build import build_cross, build_shard, pilot
from cagm_spark.sample.mixing import MixingTargets
from cagm_spark.sample.parameters import Calibration, SamplerParameters
from cagm_spark.sample.pieces import Pieces
from cagm_spark.sample.vertex_table import table_schema, vertex_rows

BLOCK_ROWS = 1_000_000
EDGE_BYTES = 80  # on the driver, in global rewiring
WAVE_SHARDS, WAVE_ROUNDS = 32, 8  # the most shards in a wave, or else for each core
MISSED = 0.05  # a relative error above this is reported as a missed target


@dataclass(frozen=True)
class Synthetic:
    edges: DataFrame
    vertices: DataFrame
    report: dict[str, Any]
    """The model's targets beside what the sample reached. It is as public as the model."""


@dataclass(frozen=True)
class Draw:
    """One sample in the making. What is entered in `caches` lasts until it has been written."""

    spark: SparkSession
    model: Model
    parameters: SamplerParameters
    options: SampleOptions
    caches: ExitStack
    pieces: str | None
    """A folder that the executors share, for what a retry could use."""


@dataclass(frozen=True)
class Generated:
    edges: DataFrame
    """Blocks with the arrays src and dst, in the user's ids, and any edge attributes."""
    vectors: np.ndarray
    report: dict[str, Any]


Vectors = Callable[[], np.ndarray]
"""Waits for the vertices' attribute vectors."""
Generator = Callable[[Draw, Vectors], Generated]
"""Makes the edges. It may rearrange the vectors."""


def parameters_for(model: Model, seed: int, index: int) -> SamplerParameters:
    s = model.structure
    mixing = MixingTargets.of(model)
    firm = s.directed and s.vertex_triangles is not None
    measured = s.block is None or s.vertex_triangles is not None
    return SamplerParameters((seed % 2**128, index), s.edge_count, mixing, firm, measured)


def _piloted(spark: SparkSession, plan: shards.Plan) -> SamplerParameters:
    """The plan's parameters, with calibrations for the shards to start from, if they are many."""
    p, pilots = plan.parameters, list(plan.pilots)
    if not pilots:
        return p
    given = (shard | {"key": key} for key, _, shard in pilots)
    made = blocks.map_blocks(spark, lambda shard: pilot(int(shard["key"]), shard, p), given)
    found = {key: Calibration(**fields) for (key, *_), fields in zip(pilots, made, strict=True)}
    return replace(p, pilots=found)


def _build_shard(key: int, parts: Iterator[Block], p: SamplerParameters) -> Iterator[Item]:
    return build_shard(key, next(parts), p)


def _build_cross(key: int, parts: Iterator[Block], p: SamplerParameters) -> Iterator[Item]:
    """A finished shard among the blocks passes through."""
    listed = list(parts)
    yield key, 0, listed[0] if "edges" in listed[0] else build_cross(key, listed, p)


def _build(spark: SparkSession, plan: shards.Plan) -> DataFrame:
    """One block for each shard and each cross-shard task, holding its vertices and its edges."""
    given = blocks.shuffle(blocks.scatter(spark, plan.shards), plan.count)
    built = blocks.apply(given, partial(_build_shard, p=plan.parameters))
    if not plan.cross:
        return built
    both = blocks.shuffle(built.unionByName(blocks.scatter(spark, plan.cross)), plan.count)
    return blocks.apply(both, partial(_build_cross, p=plan.parameters))


def _build_in_pieces(
    draw: Draw, plan: shards.Plan, piloted: Callable[[], SamplerParameters]
) -> tuple[DataFrame, list[DataFrame], DataFrame]:
    """The same blocks, in waves that are each kept: the shards, any cross edges, and extracts."""
    inputs = plan.parameters.seed, plan.parameters.mixing.values.tolist()
    pieces = Pieces(draw.spark, draw.pieces, draw.caches, inputs)
    progress = Progress("Building the edges")

    def step(build: Callable[..., Iterator[Item]], count: int, *given: DataFrame) -> DataFrame:
        p = piloted()  # the first wave has been packed meanwhile

        def task(key: int, parts: Iterator[Block]) -> Iterator[Item]:
            for item in build(key, parts, p):
                yield item
                if not item[1]:
                    yield key, -1, finish.extract(finish.summary(item[2]), p.edge_count)

        return blocks.apply(blocks.shuffle(union(given), count), task)

    size = pieces.as_before("wave", max(WAVE_SHARDS, WAVE_ROUNDS * blocks.parallelism(draw.spark)))
    size = -(-plan.count // -(-plan.count // size))
    begun, waves = [], []
    for first in range(0, plan.count, size):
        wave = partial(step, _build_shard, min(size, plan.count - first))
        begun.append(pieces.begun(itertools.islice(plan.shards, size), wave))
        if first:  # with the next wave in Spark's queue, no core waits for the last tasks of this
            waves.append(begun.pop(0)())
            progress.reached(first / (plan.count + len(plan.cross)))
    waves.append(begun.pop()())
    extracts, built, sent = map(union, zip(*waves, strict=True))
    if not plan.cross:
        return built, [], extracts
    cross = pieces.begun(plan.cross, partial(step, _build_cross, len(plan.cross), sent))()
    return built, [cross.built], extracts.unionByName(cross.extracts)


def _summaries(built: DataFrame) -> list[Block]:
    def summarise(key: int, parts: Iterator[Block]) -> Iterator[Item]:
        yield from ((key, 0, finish.summary(part)) for part in parts)

    return [block for _, _, block in blocks.gather(blocks.apply(built, summarise))]


def _named(ids: pa.Array, edges: np.ndarray) -> Block:
    return {"src": ids.take(edges[:, 0]), "dst": ids.take(edges[:, 1])}


def send_edges(spark: SparkSession, ids: pa.Array, edges: np.ndarray) -> DataFrame:
    firsts = enumerate(range(0, len(edges), BLOCK_ROWS))
    parts = ((key, 0, _named(ids, np.sort(edges[at : at + BLOCK_ROWS]))) for key, at in firsts)
    return blocks.scatter(spark, parts)


def _name_shards(built: DataFrame) -> DataFrame:
    """In `built`, "edges" holds positions in "id" and in "index", the vertices' indices."""

    def name(key: int, parts: Iterator[Block]) -> Iterator[Item]:
        for part in parts:
            edges = part["edges"]
            swapped = np.greater(*part["index"].take(edges).T)
            edges = np.where(swapped, edges.T[::-1], edges.T).T
            yield key, 0, _named(part["id"], edges)

    return blocks.apply(built, name)


def _report(s: Structure, outcome: finish.Outcome) -> dict[str, Any]:
    _, edges, reached = outcome
    figures = {
        "edges": (s.edge_count, edges),
        "triangles": (s.triangles, round(reached[0])),
        "clustering": (s.clustering, round(reached[1] / max(len(s.community), 1), 6)),
    }
    report = {k: {"target": t, "reached": r} for k, (t, r) in figures.items() if t is not None}
    for name, (target, value) in figures.items():
        if target is not None and abs(value - target) > MISSED * target + 1e-3:
            log.warning(f"the sample missed the model's {name}: {value:g} for {target:g}")
    return report


def _on_shards(draw: Draw, model: Model, vectors: Vectors) -> Generated:
    s = model.structure
    with stage("build edges and finish on shards"):
        plan = shards.plan(model, vectors, draw.parameters)
        piloted = Background(draw.spark, "pilots", partial(_piloted, draw.spark, plan))
        draw.caches.enter_context(piloted)
        tidy()
        built, cross, extracts = _build_in_pieces(draw, plan, piloted)
        del plan
        p = piloted()
        built, outcome = finish.finish_on_shards(built, extracts, s, vectors(), p, draw.caches)
        built, report = union([built, *cross]), _report(s, outcome)
        if not arcs.needed(s):
            return Generated(_name_shards(built), outcome.vectors, report)
        rows, report = arc_shards.on_shards(built, model, p, draw.options, report, draw.caches)
        return Generated(rows, outcome.vectors, report)


def _on_driver(draw: Draw, model: Model, vectors: Vectors) -> Generated:
    spark, s = draw.spark, model.structure
    task = f"finishing {s.edge_count:,} edges on the driver"
    require_memory(s.edge_count * EDGE_BYTES, task, "lower --driver-max-edges")
    with stage("build edges"):
        plan = shards.plan(model, vectors, draw.parameters)
        p = _piloted(spark, plan)
        built = _build(spark, replace(plan, parameters=p))
        del plan
        parts = _summaries(built)
    with stage("finish on the driver"):
        edges, outcome = finish.finish_on_driver(parts, s, vectors(), p)
        report = _report(s, outcome)
        if not arcs.needed(s):
            return Generated(send_edges(spark, model.ids, edges), outcome.vectors, report)
        rows, report = arcs.on_driver(spark, model, edges, p, draw.options, report)
        return Generated(rows, outcome.vectors, report)


def generate(draw: Draw, vectors: Vectors) -> Generated:
    """The default method's edges."""
    model = arcs.prepared(draw.model, draw.parameters)
    fits = model.structure.edge_count <= draw.options.driver_max_edges
    return (_on_driver if fits else _on_shards)(draw, model, vectors)


@contextmanager
def draw(
    spark: SparkSession,
    model: Model,
    seed: int,
    options: SampleOptions,
    index: int,
    generator: Generator,
    pieces: str | None = None,
) -> Iterator[Synthetic]:
    """Sample number `index` of a seed. Its DataFrames may be read until the block ends."""
    table_schema(model, options)  # refuses bad options before any work is done
    parameters = parameters_for(model, seed, index)
    with ExitStack() as caches:
        with stage("sample attributes"):
            draft = draft_attributes(model, parameters.rng(0))
            work = partial(draft.finished, partial(blocks.map_blocks, spark))
            vectors = caches.enter_context(Background(spark, "in parts", work, hurry=False))
        made = generator(Draw(spark, model, parameters, options, caches, pieces), vectors)
        ends = arcs.edge_schema(model, options)
        vertices = vertex_rows(spark, model, made.vectors, options, parameters.rng(7))
        yield Synthetic(blocks.to_rows(made.edges, ends), vertices, made.report)
