"""The program of test_lakehouse.py, which needs a JVM that started with the runtimes' jars."""

import sys
from pathlib import Path
from unittest import mock

import cagm_spark
from cagm_spark.commands import fitting
from cagm_spark.graph.edge_list import collect_edges
from cagm_spark.runtime.spark.session import spark_session

jars, edge_file, vertex_file = sys.argv[1:]
HERE = Path.cwd()
CONF = {
    "spark.jars": jars,
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
    "spark.sql.catalog.ice": "org.apache.iceberg.spark.SparkCatalog",
    "spark.sql.catalog.ice.type": "hadoop",
    "spark.sql.catalog.ice.warehouse": str(HERE / "ice"),
    "spark.sql.warehouse.dir": str(HERE / "warehouse"),
    "spark.sql.shuffle.partitions": "2",
    "spark.databricks.delta.snapshotPartitions": "1",
}


def check(spark, provider, database):
    spark.sql(f"CREATE NAMESPACE {database}")
    if provider == "delta":
        spark.conf.set("spark.sql.sources.default", provider)
    edges, vertices = f"{database}.friends", f"{database}.people"
    for name, file in ((edges, edge_file), (vertices, vertex_file)):
        spark.read.csv(file, header=True).write.format(provider).saveAsTable(name)
    true = {frozenset(row) for row in spark.table(edges).collect() if row[0] != row[1]}
    fit_model = fitting.fit_model

    def fit_after_a_change(graph, *rest):
        """Spark reads the table again, as it does when it loses an executor."""
        spark.sql(f"DELETE FROM {edges} WHERE src < 'v2'")
        spark.catalog.clearCache()
        assert len(collect_edges(graph)) == len(true) > spark.table(edges).count()
        return fit_model(graph, *rest)

    out = HERE / provider
    settings = {"epsilon": 2, "output": out, "output_format": "table"}
    settings["output_table"] = f"{database}.synthetic"
    with mock.patch.object(fitting, "fit_model", side_effect=fit_after_a_change) as fitted:
        first = sorted(cagm_spark.release(edges, vertices, **settings).edges.collect())
        (out / "sample-0/_SUCCESS").unlink()  # a retry replaces its own tables
        again = cagm_spark.release(edges, vertices, scratch=f"table:{database}", **settings)
    assert fitted.call_count == 1 and sorted(again.edges.collect()) == first
    assert 0.5 < len(first) / len(true) < 1.5 and again.vertices.count() == 300
    for name in ("edges", "vertices"):
        details = spark.sql(f"DESCRIBE TABLE EXTENDED {database}.synthetic_0_{name}").collect()
        assert [row[1].lower() for row in details if row[0] == "Provider"] == [provider]

    assert cagm_spark.inspect(edges, vertices, scratch=f"table:{database}")["edges"] < len(true)
    assert spark.sql(f"SHOW TABLES IN {database}").count() == 4
    assert not list(HERE.glob("**/cagm_scratch*/**/*.parquet"))
    print(provider, "passed")


with spark_session(conf=CONF, light=True) as session:
    check(session, "iceberg", "ice.graphs")
    check(session, "delta", "lake")
