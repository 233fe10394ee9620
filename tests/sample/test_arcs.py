"""Directions and edge attributes, fitted and sampled without Spark, against igraph's counts."""

from collections import Counter
from dataclasses import replace

import igraph
import numpy as np
import pytest

from cagm_spark.confidential.fit.build_model import build_model
from cagm_spark.confidential.fit.cagm import estimate
from cagm_spark.confidential.queries.in_memory import in_memory
from cagm_spark.config.options import FitOptions, SampleOptions
from cagm_spark.errors import CagmError
from cagm_spark.model.arcs import CONTEXT_COUNT
from cagm_spark.model.format import from_files, to_files
from cagm_spark.model.schema import Column, Schema
from cagm_spark.postprocess.arc_tables import value_counts
from cagm_spark.sample import arcs, pipeline
from tests.sample import local

SIZE = 600
CLUB = np.arange(SIZE) % 3
SCHEMA = Schema((Column("size", "number", (0, 1, 2, 3), "int64"), Column("paid")))


def fitted(n, edges, codes, epsilon=None, community=None, directed=True):
    vectors, codes = np.zeros((n, 1), np.uint64), codes.astype(np.uint8)
    graph = in_memory(edges, vectors, Schema(), codes, directed=directed, edge_schema=SCHEMA)
    model = build_model(graph, FitOptions(epsilon), community, estimate)
    return from_files(to_files(model).__getitem__, "the model")


def sampled(model, seed=0):
    """Rows of src, dst and the attributes."""
    p = pipeline.parameters_for(model, seed, 0)
    model = arcs.prepared(model, p)
    placed = arcs.placed_pairs(model.structure, local.sample(model, seed)[0], p)
    pairs = np.bincount(placed["context"], minlength=CONTEXT_COUNT)
    rows = arcs.Rows.fitted(model.structure, pairs, p, SampleOptions())
    ((_, _, block),) = rows(0, [arcs.named(model.ids, placed)])
    return np.column_stack([each.fill_null(3).to_numpy() for each in block.values()])


def clubs(returned):
    """Arcs run from each club to the next. Returned arcs and those in a club are larger."""
    rng = np.random.default_rng(0)
    sends, receives = rng.lognormal(0, 0.8, (2, SIZE)) * (rng.random((2, SIZE)) < 0.8)
    chance = np.array([0.05, 0.01, 0])[(CLUB - CLUB[:, None]) % 3] * np.outer(sends, receives)
    a = (rng.random(chance.shape) < chance) & ~np.eye(SIZE, dtype=bool)
    a |= a.T & (rng.random(a.shape) < returned)
    mood = rng.random(a.shape) < 0.5
    inside = CLUB[:, None] == CLUB
    size = rng.binomial(1, 0.1 + 0.4 * inside + 0.4 * a.T) + (np.triu(mood) | np.triu(mood).T)
    return np.c_[np.argwhere(a), size[a], rng.random(a.sum()) < 0.1 + 0.35 * size[a]]


def facts(rows):
    network = igraph.Graph(SIZE, rows[:, :2], directed=True)
    assert network.is_simple()
    out, into = (np.array(network.degree(mode=mode)) for mode in ("out", "in"))
    mutual, step = np.array(network.is_mutual()), (CLUB[rows[:, 1]] - CLUB[rows[:, 0]]) % 3
    back = network.get_eids(rows[mutual, 1::-1])
    return {
        "arcs": np.log(len(rows)),
        "returned": mutual.mean(),
        "in and out": np.corrcoef(np.log1p([out, into]))[0, 1],
        "send nothing": np.mean(out == 0),
        "receive nothing": np.mean(into == 0),
        "spread of in-degrees": np.log1p(into).std(),
        "onward": np.mean(step == 1) - np.mean(step == 2),
        "size": rows[:, 2].mean(),
        "size and paid": np.corrcoef(rows[:, 2:].T)[0, 1],
        "size inside": np.cov(rows[:, 2], step == 0)[0, 1],
        "size if returned": np.cov(rows[:, 2], mutual)[0, 1],
        "size both ways": np.mean(rows[mutual, 2] == rows[back, 2]) if mutual.mean() > 0.2 else 0,
    }


@pytest.mark.parametrize("returned", [0, 0.3, 0.97, 1])
def test_an_exact_model_keeps_directions_and_attributes(returned):
    rows = clubs(returned)
    model = fitted(SIZE, rows[:, :2], rows[:, 2:], community=1 + CLUB)
    found = [facts(sampled(model, seed)) for seed in range(6)]
    mean = {name: np.mean([each[name] for each in found]) for name in found[0]}
    # Cliques may pass their quotas, and so join a few of the many vertices that only send.
    assert mean == pytest.approx(facts(rows), abs=0.025)


def test_roles_use_up_the_stubs_and_keep_the_edges_between_communities():
    rows = clubs(0.1)
    model = fitted(SIZE, rows[:, :2], rows[:, 2:], community=1 + CLUB)
    s = arcs.prepared(model, pipeline.parameters_for(model, 0, 0)).structure
    ends, counts = s.block_pairs[:, :2], s.block_pairs[:, 2]
    assert len(set(s.block)) > 9
    assert np.array_equal(
        np.bincount(ends.ravel(), counts.repeat(2)), np.bincount(s.block, s.degree)
    )
    home = dict(zip(s.block, s.community, strict=True))
    found = Counter()
    for a, b, count in s.block_pairs:
        found[home[a], home[b]] += count * (home[a] != home[b])
    assert +found == {(a, b): count for a, b, count in s.pairs}


def test_buyers_stay_buyers():
    rng = np.random.default_rng(0)
    edges = np.argwhere(rng.random((500, 100)) < 0.05) + np.array([0, 500])
    made = sampled(fitted(SIZE, edges, np.zeros_like(edges)))
    assert len(set(made[:, 0]) & set(made[:, 1])) < 0.02 * SIZE


@pytest.mark.parametrize("epsilon", [None, 1e-4, 1, 1e6])
@pytest.mark.parametrize("directed", [True, False])
def test_tiny_graphs_give_simple_graphs(epsilon, directed):
    full = np.argwhere(~np.eye(4, dtype=bool) if directed else np.tri(4, k=-1))
    for n, edges in ((1, full[:0]), (5, full[:0]), (2, full[:1]), (4, full), (40, full)):
        made = sampled(fitted(n, edges, edges % 2, epsilon, directed=directed))
        assert igraph.Graph(n, made[:, :2], directed=directed).is_simple()
        assert epsilon or len(made) == len(edges)


def test_noise_in_the_far_bins_does_not_move_the_mean():
    column, rng = Column("n", "number", tuple(range(41)), "int64"), np.random.default_rng(0)
    true = np.r_[0, 5000, 2000, 500, np.zeros(37)]
    counts = value_counts(column, true + rng.laplace(0, 20, 41).round(), true.sum(), 800)
    assert np.abs(counts - true).sum() < 300 and not counts[5:].any()


def test_a_model_whose_parts_do_not_match_is_refused():
    rows = clubs(0.3)
    model = fitted(SIZE, rows[:, :2], rows[:, 2:], community=1 + CLUB)
    d, own = model.structure.directions, model.structure.edge_attributes
    first = own.columns[0]
    faults = [
        {"directions": replace(d, **fault)}
        for fault in ({"group": d.group + 9}, {"degrees": d.degrees[1:]}, {"flows": -d.flows})
    ] + [
        {"edge_attributes": replace(own, columns=(replace(first, **fault), own.columns[1]))}
        for fault in ({"classes": first.classes + 1}, {"by_context": first.by_context[1:]})
    ]
    for fault in faults:
        files = to_files(replace(model, structure=replace(model.structure, **fault)))
        with pytest.raises(CagmError, match="damaged"):
            from_files(files.__getitem__, "the model")
