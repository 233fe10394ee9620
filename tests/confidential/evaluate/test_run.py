import json
from dataclasses import replace

import igraph
import numpy as np
import pyarrow as pa
import pytest

from cagm_spark.confidential.evaluate import cesna
from cagm_spark.confidential.evaluate import evaluation as run
from cagm_spark.confidential.evaluate.compare import compare
from cagm_spark.confidential.evaluate.graph_stats import GraphStats
from cagm_spark.confidential.evaluate.report import render_report
from cagm_spark.confidential.evaluate.verdict import may_publish
from cagm_spark.confidential.evaluate.vertex_stats import by_igraph
from cagm_spark.confidential.read.input_graph import InputGraph
from cagm_spark.confidential.read.load import read_graph
from cagm_spark.config.input import ReadOptions
from cagm_spark.errors import CagmError
from cagm_spark.model.schema import Schema, pack
from cagm_spark.privacy.statement import Reading
from cagm_spark.runtime.spark import graphframes

WITHOUT_COMMUNITIES = (
    *("rho_E", "rho_tri", "rho_trans", "rho_c", "H_d", "H_lc", "H_cos", "clustering_by_degree"),
    *("column_error", "pair_error", "mixing_error", "degree_link_error", "transfer"),
)
ON_THE_DRIVER = ("core_error", "path_error", "spread_error")


def schema_of(bits):
    return Schema.flags(f"a{i}" for i in range(bits.shape[1]))


def input_graph(spark, edges, bits):
    frame = spark.createDataFrame(edges.tolist(), "src bigint, dst bigint")
    return InputGraph(frame, pa.array(np.arange(len(bits))), pack(bits), schema_of(bits))


def stats_of(original, synthetic):
    graphs = [by_igraph(edges, pack(x), schema_of(x)) for edges, x in (original, synthetic)]
    before = GraphStats.of(graphs[0])
    return before, GraphStats.of(graphs[1], before)


@pytest.fixture(scope="module")
def pair(made_up):
    return made_up(1), made_up(2)


@pytest.fixture(scope="module")
def expected(pair):
    return compare(*stats_of(*pair))


def test_the_facts_and_densities_agree_with_igraph_and_brute_force(pair, expected):
    edges, bits = pair[0]
    network, facts = igraph.Graph(len(bits), edges), expected["original"]
    stats = stats_of(*pair)[0]
    assert facts["assortativity"] == pytest.approx(network.assortativity_degree())
    assert facts["triangles"] == len(network.list_triangles())
    assert facts["modularity"] == pytest.approx(network.modularity(stats.vertices.communities))
    assert (facts["components"], facts["largest_component"], facts["isolated"]) == (3, 117, 1)
    joined, labels = np.array(network.get_adjacency().data), stats.grouping.labels
    assert stats.density[0, 1] == pytest.approx(joined[labels == 0][:, labels == 1].mean())
    assert stats.density[0, 0] == pytest.approx(
        network.subgraph(np.where(labels == 0)[0]).density()
    )
    assert stats.frequencies == pytest.approx(bits.mean(axis=0))


@pytest.mark.parametrize("small_edges", [run.SMALL_EDGES, 0])
def test_on_the_drivers_sizes_no_jar_is_needed(spark, pair, expected, monkeypatch, small_edges):
    monkeypatch.setattr(run, "SMALL_EDGES", small_edges)
    monkeypatch.setattr(graphframes, "require", lambda spark: pytest.fail("asked for a jar"))
    original = input_graph(spark, *pair[0])
    # A sample as text has its ids in another order, and is never read as mutual pairs.
    sample, order = input_graph(spark, *pair[1]), np.argsort(np.arange(120).astype(str))
    sample = replace(
        sample,
        edges=sample.edges.selectExpr("string(src) src", "string(dst) dst"),
        ids=pa.array(order.astype(str)),
        attributes=sample.attributes[order],
        mutual=True,
    )
    metrics = run.evaluate(spark, original, sample, None).metrics
    for name in (*WITHOUT_COMMUNITIES, *ON_THE_DRIVER, "modularity_kept", "rho_a", "share_error"):
        assert metrics[name] == pytest.approx(expected[name], abs=1e-5)
    assert metrics["synthetic"] == pytest.approx(expected["synthetic"])
    assert metrics["avg_f1_cesna"] == pytest.approx(expected["avg_f1_cesna"])


def test_beyond_the_drivers_size_graphframes_gives_the_same_answers(
    spark, pair, expected, monkeypatch
):
    for user in ("graph.communities", "confidential.evaluate.vertex_stats"):
        monkeypatch.setattr(f"cagm_spark.{user}.collect_edges", lambda _: pytest.fail("collected"))
    graphs = [input_graph(spark, *graph) for graph in pair]
    metrics = run.evaluate(spark, *graphs, None, driver_max_edges=0).metrics
    for name in (*WITHOUT_COMMUNITIES, "assortativity_error"):
        assert metrics[name] == pytest.approx(expected[name], abs=1e-5)
    assert metrics["attacks"]["link"]["success"] == expected["attacks"]["link"]["success"]
    assert [metrics[name] for name in ON_THE_DRIVER] == [None] * 3
    assert any(note.startswith("Cores, distances") for note in metrics["notes"])
    for name in ("components", "largest_component"):
        assert metrics["original"][name] == expected["original"][name]
    assert metrics["community_algorithm"] == "label propagation"
    assert metrics["original"]["modularity"] > 0.9 * expected["original"]["modularity"]


def test_a_sample_of_another_graph_is_refused(spark, pair, made_up):
    original = input_graph(spark, *pair[0])
    with pytest.raises(CagmError, match="its vertices are not those"):
        run.evaluate(spark, original, input_graph(spark, *made_up(2, size=119)), None)
    with pytest.raises(CagmError, match="its attributes are not those"):
        run.evaluate(spark, original, input_graph(spark, *made_up(2, width=2)), None)


def test_cesna_is_skipped_with_a_note_above_its_limit(pair, monkeypatch):
    monkeypatch.setattr(cesna, "MAX_EDGES", 100)
    both = stats_of(*pair)
    metrics = compare(*both)
    assert metrics["avg_f1_cesna"] is None
    assert "CESNA was skipped" in render_report(metrics, *both, None)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("size", "width", "first", "second"),
    [
        (1, 0, [], []),
        (4, 2, [], [(0, 1)]),
        (4, 70, [(0, 1), (0, 2), (0, 3)], []),
        (3, 1, [(0, 1), (1, 2), (0, 2)], [(0, 1), (1, 2), (0, 2)]),
    ],
)
def test_degenerate_graphs_give_strict_json_and_a_page(size, width, first, second):
    bits = np.zeros((size, width), bool)
    both = stats_of(*((np.array(e, int).reshape(-1, 2), bits) for e in (first, second)))
    metrics = compare(*both)
    assert json.loads(json.dumps(metrics, allow_nan=False))["synthetic"]["edges"] == len(second)
    assert "Do not publish" in render_report(metrics, *both, None)


def test_what_the_original_was_read_without_is_a_caution(spark, tmp_path):
    (tmp_path / "e.csv").write_text("src,dst\n0,1\n")
    (tmp_path / "v.csv").write_text("id,tall,pay,community\n0,1,3.5,7\n1,0,2.5,7\n")
    edges, vertices = str(tmp_path / "e.csv"), str(tmp_path / "v.csv")
    original = read_graph(spark, edges, vertices, ReadOptions())
    synthetic = read_graph(spark, edges, vertices, ReadOptions(), Schema.flags(["tall"]))
    privacy = {"epsilon": 2.0, "protected": Reading(directed=True, edge_attributes=True).protected}
    missed = run.not_compared(original, synthetic, privacy)
    assert [sentence.partition(",")[0] for sentence in missed] == [
        f"The sample has {part}" for part in ("the columns 'pay'", "directions", "edge attributes")
    ]
    verdict = may_publish({"attacks": {}, "not_compared": missed}, privacy)
    assert verdict.grade == "rough" and verdict.warnings == missed
    assert "changing one arc (a mutual pair is two)" in verdict.reasons[0]
    whole = replace(synthetic, unread=("community",))
    assert run.not_compared(original, whole, {"protected": Reading().protected}) == []
