"""The queries of directions and edge attributes: on all small graphs, and under the loss meter."""

import copy
import itertools
from collections import Counter
from fractions import Fraction
from functools import cache

import numpy as np
import pytest

from cagm_spark.commands.audit import metering
from cagm_spark.commands.audit.directed import arc_specimen
from cagm_spark.confidential.fit.cagm import estimate
from cagm_spark.confidential.queries import arcs
from cagm_spark.confidential.queries.in_memory import in_memory
from cagm_spark.config.options import FitOptions
from cagm_spark.graph.edge_list import collect_edges
from cagm_spark.model.format import to_files
from cagm_spark.model.model import Model
from cagm_spark.model.schema import Schema
from cagm_spark.privacy.checks.meter import Recorder, Replayer
from cagm_spark.privacy.query import Sensitivity
from tests.privacy.discovery import query_classes

ROWS = (0, 0), (2, 1), (1, 0)
CLASSES = np.array([0, 1, 1]), np.array([1, 0])
KINDS = {kind for kind in query_classes() if kind.__module__ == arcs.__name__}


def graph_of(n, rows, directed):
    """`rows` has the attributes of each arc."""
    edges = np.array(list(rows), int).reshape(-1, 2)
    codes = np.array(list(rows.values()), np.uint8).reshape(-1, 2)
    return in_memory(edges, np.zeros((n, 1), np.uint64), Schema(), codes, directed=directed)


@cache
def all_graphs(n, directed, choices):
    """An axis for each possible arc, on which it is absent or has one of `choices` rows."""
    slots = list((itertools.permutations if directed else itertools.combinations)(range(n), 2))
    graphs = [
        graph_of(n, {arc: row for arc, row in zip(slots, rows, strict=True) if row}, directed)
        for rows in itertools.product((None, *ROWS[:choices]), repeat=len(slots))
    ]
    return graphs, (1 + choices,) * len(slots)


def largest_move(query, graphs, shape):
    values = np.array([query(graph) for graph in graphs], np.int16).reshape(*shape, -1)
    return max(
        np.abs(values.take(a, axis) - values.take(b, axis)).sum(-1).max()
        for axis, size in enumerate(shape)
        for a, b in itertools.combinations(range(size), 2)
    )


def of_directions(n):
    bounds, group = np.array([0, 1, 3]), np.array([0, 1, 1, 2])[:n]
    return [arcs.PairTotals(), arcs.DirectedDegreeSums(bounds), arcs.Flows(group)]


def of_attributes(n, directed):
    label = np.array([0, 2, 4, 0])[:n]
    return [arcs.EdgeValues((3, 2)), arcs.EdgeTables(label, CLASSES, directed)]


def test_every_query_of_arcs_is_tried_here():
    assert {type(query) for query in of_directions(4) + of_attributes(4, True)} == KINDS


def test_every_arc_of_every_directed_graph_on_four_vertices():
    for query in of_directions(4):
        assert largest_move(query, *all_graphs(4, True, 1)) == query.sensitivity.edge, query
    for query in of_attributes(4, True):
        assert largest_move(query, *all_graphs(4, True, 1)) <= query.sensitivity.edge, query


@pytest.mark.parametrize(("n", "directed"), [(3, True), (4, False)])
def test_every_change_of_an_arc_or_its_attributes(n, directed):
    for query in of_attributes(n, directed) + of_directions(n) * directed:
        assert largest_move(query, *all_graphs(n, directed, 3)) == query.sensitivity.edge, query


def test_one_arc_changes_at_most_one_of_the_pairs_that_the_other_queries_read():
    graphs, shape = all_graphs(4, True, 1)

    def joined(graph):
        return np.bincount(collect_edges(graph) @ [4, 1], minlength=16)

    assert largest_move(joined, graphs, shape) == 1


def test_the_answers_are_those_of_a_count_by_hand():
    rng, n = np.random.default_rng(0), 12
    a = (rng.random((n, n)) < 0.35) & ~np.eye(n, dtype=bool)
    rows = {(u, v): ROWS[rng.integers(3)] for u, v in np.argwhere(a).tolist()}
    graph, both, group = graph_of(n, rows, True), a & a.T, rng.integers(3, size=n)
    assert arcs.PairTotals()(graph).tolist() == [(a | a.T).sum() // 2, both.sum() // 2]
    degrees = (a | a.T).sum(1), a.sum(1), a.sum(0), np.minimum(a.sum(1), a.sum(0)), both.sum(1)
    sums = [[np.minimum(d, 2).sum(), (d - 2).clip(0, 3).sum()] for d in degrees]
    assert arcs.DirectedDegreeSums(np.array([0, 2, 5]))(graph).tolist() == sums

    flows, label, tables = np.zeros((2, 3, 3)), rng.integers(6, size=n), Counter()
    for (u, v), row in rows.items():
        ends = sorted(group[[u, v]]) if both[u, v] else group[[u, v]]
        flows[int(both[u, v]), ends[0], ends[1]] += 0.5 if both[u, v] else 1
        context = label[u] // 3 == label[v] // 3, both[u, v], label[u] % 3, label[v] % 3
        own = [CLASSES[at][code] for at, code in enumerate(row)]
        for at, first in enumerate((0, 76)):
            tables[first + 2 * (np.array(context) @ [18, 9, 3, 1]) + own[at]] += 1
            if both[u, v]:
                low, high = sorted([own[at], CLASSES[at][rows[v, u][at]]])
                tables[first + 72 + 2 * low + high] += 0.5
        tables[152 + 2 * own[0] + own[1]] += 1
    assert np.array_equal(arcs.Flows(group)(graph), flows)
    assert arcs.EdgeTables(label, CLASSES, True)(graph).tolist() == [tables[i] for i in range(156)]
    values = [sum(row[at] == x for row in rows.values()) for at in (0, 1) for x in range(3 - at)]
    assert arcs.EdgeValues((3, 2))(graph).tolist() == values


@pytest.mark.parametrize("directed", [True, False])
def test_the_meter_passes_the_fit_and_fails_any_claim_that_is_one_less(directed):
    rng = np.random.default_rng(0)
    sample = arc_specimen(rng, directed)
    recorder, neighbours = metering.record(sample.graph(), 400), metering.neighbours_of(sample, rng)
    assert all(reading.passed for reading in metering.read_meter(recorder, neighbours))
    calls = [call for call in recorder.calls if type(call.query) in KINDS]
    assert len(calls) == (5 if directed else 2)
    for call in calls:
        claim = call.query.sensitivity.edge
        for less in {Fraction(claim, 2), claim - 1} - {0}:
            wrong, members = (
                copy.copy(call.query),
                {"sensitivity": Sensitivity(edge=less, attribute=0)},
            )
            object.__setattr__(wrong, "__class__", type("Wrong", (type(wrong),), members))
            alone = Recorder(recorder.graph, 400)
            alone.counts(wrong, *call.arguments)
            assert not all(each.passed for each in metering.read_meter(alone, neighbours)), wrong


@pytest.mark.parametrize("epsilon", [0.01, 1, 20])
def test_the_budget_suffices_beside_a_given_partition(epsilon):
    graph = arc_specimen(np.random.default_rng(0), True).graph()
    charged = metering.record(graph, epsilon, given=True).charged("edge")
    assert min(charged[kind.name] for kind in KINDS) > 0
    assert sum(charged.values()) <= epsilon * (1 + 1e-9)


@pytest.mark.parametrize("directed", [True, False])
def test_two_graphs_with_the_same_answers_make_the_same_model(directed):
    first, second = (arc_specimen(np.random.default_rng(s), directed).graph() for s in (0, 1))

    def published(graph, curator):
        parts = estimate(graph, FitOptions(3), None, curator)
        return to_files(Model(graph.source.ids, parts.schema, "cagm", *parts[1:], {}))

    recorder = Recorder(first, 3)
    files = published(first, recorder)
    assert published(second, Replayer(second, Fraction(3), recorder.calls)) == files
    assert 2.9 < sum(recorder.charged("edge").values()) <= 3 + 1e-9
