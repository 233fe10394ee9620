import datetime
import shlex
import sys
import tomllib
from dataclasses import replace
from types import SimpleNamespace

import pyarrow as pa
import pytest

from cagm_spark.commands.convert import Tables, library
from cagm_spark.errors import CagmError
from cagm_spark.model.schema import Column, Schema

VERTICES = {
    "id": ["a", "b", "c", "alone"],
    "smokes": ["no", "yes", "no", "no"],
    "floor": [2, None, 1, 1],
    "age": [30.5, None, 7.0, 0.0],
    "joined": [datetime.date(1970, 1, 11), datetime.date(1969, 12, 31), None, None],
    "likes": ["tea;jam", "", "jam", ""],
    "community": [1, 1, 2, 0],
}
EDGES = {"src": ["a", "c"], "dst": ["b", "b"], "weight": [5, -1], "kind": ["work", "kin"]}
COLUMNS = (
    Column("smokes", "flag", ("no", "yes"), "string"),
    Column("floor", "category", (1, 2, 3, None), "int64", 3, 3),
    Column("age", "number", (0.0, 50.0), "double"),
    Column("likes", "multi", ("tea", "jam"), "string"),
)
UNDIRECTED = Tables(pa.table(VERTICES), pa.table(EDGES), columns=COLUMNS)
DIRECTED = replace(UNDIRECTED, directed=True)
FEATURES = {
    "smokes": [0, 1, 0, 0],
    "floor=1": [0, 0, 1, 1],
    "floor=2": [1, 0, 0, 0],
    "floor=3": [0, 0, 0, 0],
    "floor=(other)": [0, 1, 0, 0],
    "age": [30.5, 0, 7, 0],
    "age=(missing)": [0, 1, 0, 0],
    "joined": [10, -1, 0, 0],
    "joined=(missing)": [0, 0, 1, 1],
    "likes=tea": [1, 0, 0, 0],
    "likes=jam": [1, 0, 1, 0],
}
both = pytest.mark.parametrize("tables", [UNDIRECTED, DIRECTED], ids=["undirected", "directed"])


@both
def test_networkx_has_every_vertex_column_and_direction(tables):
    graph = tables.to_networkx()
    assert list(graph) == VERTICES["id"]
    assert graph.nodes["a"] == {name: v[0] for name, v in VERTICES.items() if name != "id"}
    assert graph.number_of_edges() == 2 and graph["c"]["b"] == {"weight": -1, "kind": "kin"}
    assert graph.has_edge("b", "c") == (not tables.directed)


@both
def test_igraph_has_every_vertex_column_and_direction(tables):
    graph = tables.to_igraph()
    assert {name: graph.vs[name] for name in VERTICES} == VERTICES
    assert graph.es[graph.get_eid("c", "b")].attributes() == {"weight": -1, "kind": "kin"}
    assert graph.ecount() == 2 and graph.are_adjacent("b", "c") == (not tables.directed)


def test_a_column_called_name_keeps_its_values_in_igraph():
    tables = Tables(
        pa.table({"id": [7, 9], "name": ["x", "y"]}), pa.table({"src": [9], "dst": [7]})
    )
    graph = tables.to_igraph()
    assert (graph.vs["id"], graph.vs["name"], graph.get_edgelist()) == (
        [7, 9],
        ["x", "y"],
        [(0, 1)],
    )


def check_pyg(fields, directed):
    assert dict(zip(fields["x_names"], fields["x"].T.tolist(), strict=True)) == FEATURES
    assert fields["ids"] == VERTICES["id"] and fields["community"].tolist() == [1, 1, 2, 0]
    assert fields["edge_attr_names"] == ["weight", "weight=(missing)", "kind=kin", "kind=work"]
    arcs = {(0, 1): [5, 0, 0, 1], (2, 1): [-1, 0, 1, 0]}
    if not directed:
        arcs |= {(b, a): values for (a, b), values in arcs.items()}
    ends = map(tuple, fields["edge_index"].T.tolist())
    assert dict(zip(ends, fields["edge_attr"].tolist(), strict=True)) == arcs


@both
def test_the_arrays_for_pytorch_geometric(tables):
    check_pyg(tables.pyg_fields(), tables.directed)


@both
def test_pytorch_geometric_accepts_the_graph_and_learns_on_it(tables):
    pyg = pytest.importorskip("torch_geometric", reason="needs the optional torch_geometric")
    data = tables.to_pyg()
    assert data.validate() and data.is_directed() == tables.directed and data.num_nodes == 4
    check_pyg(data, tables.directed)
    layer = pyg.nn.GATConv(data.num_node_features, 2, edge_dim=data.num_edge_features)
    assert layer(data.x, data.edge_index, data.edge_attr).isfinite().all()


def test_a_graph_without_edges_or_attributes():
    tables = Tables(pa.table({"id": [1, 2]}), pa.table({"src": [1], "dst": [2]}).slice(0, 0))
    assert (tables.to_igraph().vcount(), len(tables.to_networkx())) == (2, 2)
    assert tables.pyg_fields()["edge_index"].shape == (2, 0) and "x" not in tables.pyg_fields()


def test_a_missing_library_is_named_as_its_extra_names_it(monkeypatch, pytestconfig):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(CagmError, match="this needs torch") as raised:
        UNDIRECTED.to_pyg()
    project = tomllib.loads((pytestconfig.rootpath / "pyproject.toml").read_text())["project"]
    wanted = shlex.split(str(raised.value).split("pip install")[1])
    assert wanted == project["optional-dependencies"]["pyg"]


def test_a_library_that_fails_as_it_is_imported_is_named(monkeypatch, tmp_path):
    (tmp_path / "mismatched.py").write_text("import os\nos.removed")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(CagmError, match=r"needs mismatched.*no attribute 'removed'"):
        library("mismatched")


def test_a_sample_converts_up_to_its_limit(spark):
    from cagm_spark import Sample

    edges = spark.createDataFrame([(3, 1, 0.5)], "src int, dst int, weight double")
    vertices = spark.createDataFrame([(3, 1), (1, 0)], "id int, `a.b` int")
    model = SimpleNamespace(
        schema=Schema.flags(["a.b"]), structure=SimpleNamespace(edge_columns=())
    )
    sample = Sample(edges, vertices, model, 0, {}, directed=True)
    assert list(sample.to_networkx(max_rows=3).edges(data="weight")) == [(3, 1, 0.5)]
    graph = sample.to_igraph()
    assert (graph.vs["a.b"], graph.get_edgelist()) == ([0, 1], [(1, 0)])
    with pytest.raises(CagmError, match="has 3 vertices and edges, and max_rows is 2"):
        sample.to_igraph(max_rows=2)
