"""The measures of what an analyst would get, and the attacks."""

from dataclasses import replace

import igraph
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.stats.contingency import association

from cagm_spark.confidential.evaluate import column_stats, shape
from cagm_spark.confidential.evaluate.attacks import attacks
from cagm_spark.confidential.evaluate.classes import number_classes
from cagm_spark.confidential.evaluate.column_measures import associations
from cagm_spark.confidential.evaluate.compare import compare
from cagm_spark.confidential.evaluate.report import render_report
from cagm_spark.confidential.evaluate.verdict import may_publish
from cagm_spark.confidential.read.encode import encode
from cagm_spark.graph.adjacency import adjacency
from cagm_spark.model.schema import Column, Schema

# The judge draws other sources, outbreaks and orders for Louvain.
RANDOM = {"path_error": 0.03, "spread_error": 0.05, "modularity_error": 0.01, "ari": 0.03}


def both(first, second, schema):
    original = first.stats(schema)
    return original, second.stats(schema, original)


def scores(first, second, schema):
    return compare(*both(first, second, schema), overlapping=False)


def test_the_measures_of_structure_agree_with_their_judge(judge, table, made_up, tmp_path):
    schema = Schema.flags("abcde")
    pair = [
        table(edges, pd.DataFrame(bits.astype(int), columns=schema.bit_names))
        for edges, bits in map(made_up, (1, 2))
    ]
    judged = judge("judge", pair[0].write(tmp_path / "a"), pair[1].write(tmp_path / "b"))
    metrics = scores(*pair, schema)
    assert len(judged) == 12
    assert {name: metrics[name] for name in judged} == pytest.approx(judged, abs=1e-4)


def test_the_measures_of_use_agree_with_their_judge(judge, campus, tmp_path):
    first, second = campus(1), campus(2, noise=0.6)
    second = replace(second, edges=second.edges[::2])
    judged = judge("judge_use", first.write(tmp_path / "a"), second.write(tmp_path / "b"))
    metrics = scores(first, second, campus.schema)
    assert len(judged) == 16 and min(judged.values()) > 0.001
    for name, value in judged.items():
        assert metrics[name] == pytest.approx(value, abs=RANDOM.get(name, 2e-4)), name


def test_sampling_changes_the_measures_little_and_is_said(campus, monkeypatch):
    pair = campus(1, size=3000), campus(2, size=3000, noise=0.6)
    whole = scores(*pair, campus.schema)
    monkeypatch.setattr(column_stats, "MOST_VERTICES", 1500)
    monkeypatch.setattr(column_stats, "MOST_EDGES", 12_000)
    stats = both(*pair, campus.schema)
    part = compare(*stats, overlapping=False)
    assert (
        stats[0].edges.neighbours.shape[0] == 1500 and 11_500 < len(stats[0].edges.sampled) < 12_500
    )
    assert part["column_error"] == whole["column_error"]
    for name, slack in (("pair_error", 0.04), ("mixing_error", 0.02), ("transfer", 0.1)):
        assert part[name] == pytest.approx(whole[name], abs=slack) and part[name] != whole[name]
    assert sum("random" in note for note in part["notes"]) == 2


def test_500_columns_are_all_measured_and_shown(table, made_up):
    schema = Schema.flags(f"a{i}" for i in range(500))
    edges, bits = made_up(1, width=500)
    first = table(edges, pd.DataFrame(bits.astype(int), columns=schema.bit_names))
    second = replace(first, vertices=first.vertices.assign(a499=1))
    stats = both(first, second, schema)
    metrics = compare(*stats, overlapping=False)
    assert metrics["column_error"] == pytest.approx(1 - bits[:, 499].mean())
    assert metrics["pair_error"] == pytest.approx(metrics["column_error"])
    page = render_report(metrics, *stats, None)
    assert "The worst is “a499”" in page and "Show the other 488" in page and len(page) < 2e6


def test_cramers_v_agrees_with_scipy(campus):
    graph = campus(1)
    stats = graph.stats(campus.schema)
    expected = association(pd.crosstab(graph.vertices["year"], graph.vertices["sings"]))
    assert associations(stats.design, stats.columns)[2, 3] == pytest.approx(expected, abs=1e-5)


def test_dates_are_cut_into_fifths_and_labelled_as_dates():
    labels, cut = number_classes(Column("d", "number", (0, 999), "date"), np.arange(101.0))
    assert labels[:2] == ("up to 1970-01-21", "1970-01-21 to 1970-02-10")
    assert cut(np.array([20, 21, 500, np.nan])).tolist() == [0, 1, 4, 5]


def test_values_beyond_the_declared_range_count_as_they_are():
    column, values = Column("x", "number", (0, 59), ranged=True), np.r_[:75, [np.inf] * 25]
    _, cut = number_classes(column, encode(column, pa.array(values))[2])
    assert np.bincount(cut(values), minlength=5).tolist() == [20, 20, 20, 15, 25]
    assert np.bincount(cut(values.clip(0, 59)), minlength=5).tolist() == [20, 20, 60, 0, 0]


@pytest.mark.parametrize("seed", range(5))
def test_triangles_cores_and_distances_agree_with_igraph(seed):
    rng = np.random.default_rng(seed)
    edges = np.argwhere(np.triu(rng.random((64, 64)) < 0.03 * (1 + seed), 1))
    network, matrix = igraph.Graph(64, edges), adjacency(edges, 64)
    parts = network.connected_components()
    corners = np.bincount(np.array(network.list_triangles(), int).ravel(), minlength=64)
    assert shape.vertex_triangles(edges, np.diff(matrix.indptr)).tolist() == corners.tolist()
    assert shape.core_numbers(matrix).tolist() == network.coreness()
    found = shape.mean_distance(matrix, np.array(parts.membership))
    assert found == pytest.approx(np.mean(parts.giant().distances()))


def test_a_contagion_on_a_random_graph_reaches_what_theory_says():
    edges = np.random.default_rng(0).integers(0, 20_000, (80_000, 2))
    # Two transmissions a vertex: the reach s solves s = 1 - exp(-2s).
    assert shape.outbreak(edges, 20_000, 0.25) == pytest.approx(0.7968, abs=0.01)


def test_both_attacks_expose_a_copy(campus):
    found = attacks(*both(campus(1), campus(1), campus.schema))
    for outcome in found.values():
        assert outcome["success"] == 1 and outcome["risk_at_least"] > 0.8


def test_knowledge_of_communities_and_degrees_is_not_counted_as_a_leak(campus):
    first, second = campus(1, size=2000), campus(2, size=2000)
    link = attacks(*both(first, second, campus.schema))["link"]
    real = set(map(tuple, first.edges))
    assert link["success"] == np.mean([tuple(edge) in real for edge in second.edges])
    assert link["control"] > 3 * link["blind"] and link["risk"] < 0.02


def test_what_a_community_gives_away_is_shown_though_it_is_no_leak(campus):
    first, second = campus(1, size=2000), campus(2, size=2000)
    metrics = {"attacks": attacks(*both(first, second, campus.schema))}
    guess, block = metrics["attacks"]["attribute"]["by_community"], np.arange(2000) % 4
    commonest = second.vertices["year"].groupby(block).transform(lambda x: x.mode()[0])
    assert guess["column"] == "year"
    assert guess["success"] == pytest.approx(np.mean(commonest == first.vertices["year"]), abs=0.02)
    assert "gives away “year”" in may_publish(metrics, {"epsilon": 2.0}).reasons[-1]


def test_the_attack_finds_the_one_column_that_leaks_and_how_much(campus):
    schema = Schema(campus.schema.columns[::3])
    first, second = campus(1, size=2000), campus(2, size=2000)
    assert attacks(*both(first, second, schema))["attribute"]["risk_at_least"] < 0.02
    second.vertices.loc[:999, "dorm"] = first.vertices["dorm"]
    found = attacks(*both(first, second, schema))["attribute"]
    assert found["column"] == "dorm" and found["risk"] == pytest.approx(0.5, abs=0.06)
