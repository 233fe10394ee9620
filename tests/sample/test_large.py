"""What only a large graph goes through, with the limits lowered."""

import errno
import os
import random
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import igraph
import numpy as np
import pyarrow.parquet as pq
import pytest

from cagm_spark.model.format import to_files
from cagm_spark.model.schema import Schema
from cagm_spark.output.folder import write_model
from cagm_spark.runtime.spark import blocks
from cagm_spark.runtime.storage.base import LocalStorage
from cagm_spark.sample import (
    attributes,
    build,
    cliques,
    finish,
    parameters,
    pipeline,
    quotas,
    shards,
)
from tests import reference as ref
from tests.sample import local

N = 1800


@pytest.fixture(scope="module")
def town():
    random.seed(0)
    rng = np.random.default_rng(0)
    parts = [igraph.Graph.Watts_Strogatz(1, size, 6, 0.3) for size in (1200, 300, 300)]
    a = ref.matrix(N, igraph.disjoint_union(parts).get_edgelist()) | ref.random_graph(rng, N, 0.001)
    community = np.repeat([1, 2, 3], [1200, 300, 300])
    flags = rng.random((N, 3)) < community[:, None] / [4, 6, 12]
    return a, flags, local.exact_model(a, flags, Schema.flags("abc"), community)


def test_shards_that_meet_the_totals_need_no_rewiring_on_the_driver(monkeypatch, town):
    a, _, model = town
    monkeypatch.setattr(shards, "SHARD_STUBS", 8000)
    monkeypatch.setattr(parameters, "SMALL_GRAPH", 100)
    monkeypatch.setattr(finish, "TOLERANCE", np.array([0.05, 0.05]))
    monkeypatch.setattr(finish, "Rewiring", None)
    real, fake = (igraph.Graph(N, edges) for edges in (ref.edge_list(a), local.sample(model)[0]))
    assert fake.is_simple() and fake.ecount() == pytest.approx(real.ecount(), rel=0.01)
    assert len(fake.list_triangles()) == pytest.approx(len(real.list_triangles()), rel=0.05)


def test_many_shards_start_from_the_calibration_of_a_few(spark, monkeypatch, town):
    monkeypatch.setattr(shards, "SHARD_STUBS", 1500)
    monkeypatch.setattr(parameters, "SMALL_GRAPH", 100)
    a, _, model = town
    p = pipeline.parameters_for(model, 0, 0)
    plan = shards.plan(model, attributes.draft_attributes(model, p.rng(0)).finished, p)
    p = pipeline._piloted(spark, plan)
    assert 2 <= len(p.pilots) <= plan.count / 6
    found = 0
    for key, _, shard in plan.shards:
        assert p.calibration_for(key) is not None
        built = next(build.build_shard(key, shard, p))[2]
        found += len(igraph.Graph(built["edges"].tolist()).list_triangles())
    real = igraph.Graph(N, ref.edge_list(a))
    assert found == pytest.approx(len(real.list_triangles()), rel=0.05)


@pytest.mark.parametrize("surplus, everyone", [(0.012, False), (0.1, True)])
def test_a_small_gap_is_closed_by_a_few_shards(spark, monkeypatch, town, surplus, everyone):
    monkeypatch.setattr(shards, "SHARD_STUBS", 3000)
    model = town[2]
    p = pipeline.parameters_for(model, 0, 0)
    vectors = attributes.sample_attributes(model, p.rng(0))
    plan = shards.plan(model, lambda: vectors, p)
    p = plan.parameters
    built = {key: next(build.build_shard(key, shard, p))[2] for key, _, shard in plan.shards}
    whole = {key: finish.extract(finish.summary(x), p.edge_count) for key, x in built.items()}
    frames = (blocks.scatter(spark, [(k, 0, v) for k, v in x.items()]) for x in (built, whole))

    def triangles(parts):
        edges = np.concatenate([part["index"][part["edges"]] for part in parts])
        return len(igraph.Graph(N, edges.tolist()).list_triangles())

    wanted = round(triangles(built.values()) * (1 - surplus))
    s = replace(model.structure, triangles=wanted, clustering=None)
    with ExitStack() as caches:
        frame, outcome = finish.finish_on_shards(*frames, s, vectors, p, caches)
        after = {key: part for key, _, part in blocks.gather(frame)}
    assert triangles(after.values()) == outcome.reached[0] == pytest.approx(wanted, rel=0.007)
    changed = [not np.array_equal(built[key]["edges"], after[key]["edges"]) for key in built]
    assert all(changed) if everyone else 0 < sum(changed) <= len(built) / 2


@pytest.mark.parametrize("seed", range(3))
def test_hubs_keep_their_degrees_across_shards(monkeypatch, town, seed):
    """Each hub is alone in its block, and is joined to a third of every community."""
    a, rng = town[0].copy(), np.random.default_rng(seed)
    a[:2, 2:] |= rng.random((2, N - 2)) < 1 / 3
    a |= a.T
    model = local.exact_model(a, np.zeros((N, 0), bool), Schema(()), town[2].structure.community)
    block = np.r_[0, 1, 2 + np.arange(2, N) // 30]
    pairs = quotas.merged(np.c_[block[ref.edge_list(a)], np.ones(a.sum() // 2, int)])
    model = replace(model, structure=replace(model.structure, block=block, block_pairs=pairs))
    model = replace(model, attributes=replace(model.attributes, block_shares=None))
    monkeypatch.setattr(shards, "SHARD_STUBS", 4000)
    monkeypatch.setattr(finish, "made_up", lambda edges, *_: edges)
    graph = igraph.Graph(N, local.sample(model, seed)[0])
    assert graph.is_simple()
    assert graph.degree([0, 1]) == pytest.approx(a[:2].sum(1), rel=0.02)


def test_a_hash_of_the_quotas_gives_the_same_graph_as_a_table(monkeypatch, town):
    edges = local.sample(town[2])[0]
    monkeypatch.setattr(cliques, "MOST_CELLS", 0)
    assert np.array_equal(local.sample(town[2])[0], edges)


def test_a_table_drawn_in_parts_keeps_its_counts_wherever_it_is_drawn(spark, monkeypatch, town):
    _, flags, model = town
    monkeypatch.setattr(attributes, "PILOT_ROWS", (200, 200))
    monkeypatch.setattr(attributes, "PART_ROWS", 600)
    drawn = [
        attributes.draft_attributes(model, np.random.default_rng(1)).finished(run)
        for run in (map, partial(blocks.map_blocks, spark))
    ]
    assert np.array_equal(*drawn)
    found = drawn[0] >> np.arange(3, dtype=np.uint64) & np.uint64(1)
    for label in (1, 2, 3):
        members = model.structure.community == label
        assert found[members].mean(0) == pytest.approx(flags[members].mean(0), abs=0.03)


@pytest.mark.parametrize("lost", [False, True])
def test_a_retry_keeps_the_whole_pieces(spark, cagm, monkeypatch, tmp_path, town, lost):
    write_model(LocalStorage(), str(tmp_path / "model"), to_files(town[2]), False)
    monkeypatch.setattr(shards, "SHARD_STUBS", 8000)
    monkeypatch.setattr(pipeline, "WAVE_SHARDS", 2)
    monkeypatch.setattr(pipeline, "WAVE_ROUNDS", 0)
    command = ["sample", "--model", tmp_path / "model", "--driver-max-edges", 1, "--seed", 4]
    write, marks, full_at = LocalStorage.write_bytes, [], 1

    def write_bytes(self, path, data):
        if path.endswith("whole"):
            if len(marks) == full_at:
                raise OSError(errno.ENOSPC, "No space left on device", path)
            marks.append(os.path.basename(os.path.dirname(path)))
        write(self, path, data)

    def edges(name):
        return sorted(tuple(r.values()) for r in pq.read_table(tmp_path / name).to_pylist())

    monkeypatch.setattr(LocalStorage, "write_bytes", write_bytes)
    assert cagm(*command, "--output", tmp_path / "retried").returncode == 1
    full_at = None
    if lost:
        next(tmp_path.glob(f"retried/_pieces/{marks.pop()}/*/sign=0/part-*")).unlink()
    monkeypatch.setattr(pipeline, "WAVE_SHARDS", 3)  # as on a larger cluster
    assert cagm(*command, "--output", tmp_path / "retried").returncode == 0
    retried, marks = marks, []
    monkeypatch.setattr(pipeline, "WAVE_SHARDS", 2)
    assert cagm(*command, "--output", tmp_path / "straight").returncode == 0
    assert retried == marks and len(marks) > 2  # so no piece was finished twice
    assert edges("retried/sample-0/edges") == edges("straight/sample-0/edges")
    assert not (tmp_path / "retried/_pieces").exists()
