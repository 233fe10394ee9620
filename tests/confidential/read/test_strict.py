import sys
from datetime import date
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import orc

from cagm_spark.confidential.read import input_graph, simplify
from cagm_spark.confidential.read.load import read_communities, read_graph
from cagm_spark.confidential.read.rows.frames import pinned_table
from cagm_spark.config.input import ReadOptions
from cagm_spark.errors import CagmError
from cagm_spark.graph.edge_list import collect_edges

READ = "cagm_spark.confidential.read."
STRICT = {"load", "strict", "declared", "encode", "merge", "misfits", "simplify", "input_graph"}
STRICT |= {"communities", "rows", "rows.frames", "rows.faults"}
PEOPLE = pa.table(
    {
        "id": ["c", "a", "b"],
        "ok": [True, None, False],
        "pet": ["cat", "newt", None],
        "age": pa.array([0.7, 200, None], pa.float32()),
        "born": [date(2001, 1, 1), None, date(1999, 1, 1)],
        "likes": [["x", "z"], [], ["z"]],
        "community": [10, 9, None],
    }
)
DECLARED = {
    "ok": "flag",
    "pet": {"kind": "category", "values": ["cat"], "missing": "none"},
    "age": {"kind": "number", "bins": [0, 0.7, 99]},
    "born": {"kind": "date", "range": ["2000-01-01", "2010-01-01"]},
    "likes": {"kind": "multi", "values": ["x", "y"]},
}


@pytest.fixture
def paths(files):
    orc.write_table(pa.table({"src": ["a", "b"], "dst": ["b", "c"]}), files.folder / "e.orc")
    pq.write_table(PEOPLE, files.folder / "v.parquet")
    return str(files.folder / "e.orc"), str(files.folder / "v.parquet")


def test_strict_reading_agrees_and_imports_no_text_reader(spark, paths, monkeypatch):
    usual = read_graph(spark, *paths, ReadOptions(attributes=DECLARED, infer_flags=False))
    with monkeypatch.context() as patch:
        for name in [name for name in sys.modules if name.startswith(READ)]:
            parent, _, child = name.rpartition(".")
            patch.delattr(sys.modules.get(parent), child, raising=False)
            patch.delitem(sys.modules, name)
        before = set(sys.modules)
        try:
            from cagm_spark.confidential.read.simplify import tiled

            graph = read_graph(spark, *paths, ReadOptions(attributes=DECLARED, strict=True))
            with tiled(graph) as tiles:
                assert tiles.edge_count == 2
            assert read_communities(spark, paths[1], graph.ids, strict=True).tolist() == [1, 0, 2]
        finally:
            loaded = [name for name in set(sys.modules) - before if name.startswith(READ)]
            for name in loaded:
                del sys.modules[name]
    assert {name.removeprefix(READ) for name in loaded} | {"load"} == STRICT
    assert graph.strict and graph.proven and not usual.strict
    assert (graph.ids, graph.schema) == (usual.ids, usual.schema)
    np.testing.assert_equal(
        (graph.attributes, graph.numbers, graph.misfits),
        (usual.attributes, usual.numbers, usual.misfits),
    )
    assert graph.schema.decode(graph.attributes)["age"].to_pylist() == [0.7, None, 0.7]
    assert graph.misfits["likes"].tolist() == [3, 1, 1]


def test_strict_refusals(spark, files, paths):
    edges, vertices = paths
    twice = spark.sql("SELECT * FROM VALUES 'a', 'a' AS t(id)")
    for sources, options, message in [
        ((edges, None), {}, "needs the public vertex list"),
        ((files.write("e.csv", "src,dst\na,b\n"), vertices), {}, "not Parquet, ORC or a table"),
        (paths, {}, "needs a declared schema"),
        (paths, {"src": "Src"}, "guesses no name"),
        (paths, {"id": "community"}, "all integers or all text"),
        (paths, {"attributes": {"pet": DECLARED["age"]}}, "has the type string"),
        (paths, {"attributes": {"pet": "flag"}}, "declared a flag"),
        (paths, {"attributes": {"ok": {"kind": "flag", "nullable": False}}}, "a missing value"),
        ((edges, twice), {}, "'a' is listed twice"),
    ]:
        with pytest.raises(CagmError, match=message):
            read_graph(spark, *sources, ReadOptions(strict=True, **options))


@pytest.mark.parametrize("strict", [False, True])
def test_no_vertex_decides_the_type_of_a_partition_column(spark, files, paths, strict):
    options = ReadOptions(attributes={"k": {"kind": "category", "values": [1]}}, strict=strict)
    graphs = []
    for last in ("2", "x"):
        table = pa.table({"id": ["a", "b", "c"], "k": ["1", "01", last]})
        pq.write_to_dataset(table, files.folder / last, partition_cols=["k"])
        graphs.append(read_graph(spark, paths[0], str(files.folder / last), options))
    assert graphs[0].schema == graphs[1].schema
    assert graphs[0].attributes.tolist() == graphs[1].attributes.tolist() == [[1], [2], [2]]


def test_text_ids_may_outgrow_one_plain_array(spark, paths, monkeypatch):
    monkeypatch.setattr(input_graph, "TEXT_BYTES", 1)
    for vertices in (None, paths[1]):
        graph = read_graph(spark, paths[0], vertices, ReadOptions())
        assert graph.ids == pa.array(["a", "b", "c"], pa.large_string())
    with simplify.tiled(graph) as tiles:
        assert collect_edges(tiles).tolist() == [[0, 1], [1, 2]]


@pytest.mark.parametrize(
    ("provider", "answer", "read"),
    [
        ("delta", {"version": 7}, "SELECT * FROM db.t VERSION AS OF 7"),
        ("iceberg", ("current-snapshot-id", "42"), "SELECT * FROM db.t VERSION AS OF 42"),
        ("iceberg", ("current-snapshot-id", "none"), "nothing"),
        ("parquet", None, "the table"),
    ],
)
def test_a_table_with_snapshots_is_read_at_one(provider, answer, read):
    """The catalog is a stand-in, since the formats' runtimes are not among the dependencies."""
    described = [
        ("Provider", "delta"),
        ("# Detailed Table Information", ""),
        ("Provider", provider),
    ]

    def frame(what):
        rows = described if what.startswith("DESCRIBE TABLE") else [answer]
        return SimpleNamespace(
            what=what, schema=None, collect=lambda: rows, limit=lambda _: frame("nothing")
        )

    spark = SimpleNamespace(sql=frame, table=lambda _: frame("the table"))
    assert pinned_table(spark, "db.t").what == read
