"""Runs the paper's grid of graphs, budgets and methods. It is for public graphs only."""

from __future__ import annotations

import itertools
import json
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from cagm_spark.commands.methods import fit_model, sample_graph
from cagm_spark.commands.reproduce import results as tables
from cagm_spark.commands.reproduce.published import BUDGETS
from cagm_spark.confidential.evaluate.compare import compare
from cagm_spark.confidential.evaluate.graph_stats import GraphStats
from cagm_spark.confidential.evaluate.report import MEASURES
from cagm_spark.confidential.evaluate.vertex_stats import by_igraph
from cagm_spark.confidential.read.load import read_graph
from cagm_spark.confidential.read.simplify import TiledGraph, tiled
from cagm_spark.config.input import ReadOptions
from cagm_spark.config.options import METHODS, FitOptions, SampleOptions
from cagm_spark.errors import CagmError
from cagm_spark.graph.edge_list import collect_edges
from cagm_spark.graph.groups import positions
from cagm_spark.runtime.spark.blocks import to_driver
from cagm_spark.runtime.spark.session import spark_session

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

RUN_VERSION = 1


@click.command()
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--output", required=True, type=click.Path(file_okay=False, path_type=Path))
@click.option("--runs", default=10, show_default=True, type=click.IntRange(0), help="Runs a cell.")
@click.option("--method", "methods", multiple=True, type=click.Choice(METHODS), default=METHODS)
@click.option("--graph", "graphs", multiple=True, type=click.Choice(BUDGETS), default=[*BUDGETS])
def main(
    data: Path, output: Path, runs: int, methods: tuple[str, ...], graphs: tuple[str, ...]
) -> None:
    """Rerun the paper's experiments on DATA/GRAPH/edges.csv and vertices.csv.

    Each run is kept as a file in OUTPUT/METHOD/, and only the missing ones are made. The tables and
    the chart cover every run in OUTPUT, so methods and graphs can be run apart.
    """
    try:
        _run_missing(data, output, runs, methods, graphs)
        records = read_runs(output)
    except CagmError as error:
        raise click.UsageError(str(error)) from error
    if not records:
        raise click.UsageError(f"{output} holds no runs; give --runs 1 or more")
    (output / "tables.md").write_text(tables.markdown(records), "utf-8")
    tables.chart(records).savefig(output / "avg-f1.png", dpi=90)
    click.echo(f"Wrote {output / 'tables.md'} and {output / 'avg-f1.png'}")


def read_runs(output: Path) -> list[dict[str, Any]]:
    records = []
    for path in sorted(path for method in METHODS for path in (output / method).glob("*.json")):
        try:
            records.append(json.loads(path.read_bytes()))
            if records[-1]["format_version"] != RUN_VERSION:
                raise ValueError("another version")
        except (ValueError, KeyError, TypeError) as error:
            raise CagmError(f"{path}: not a run that this version reads; delete it") from error
    return records


def _run_missing(
    data: Path, output: Path, runs: int, methods: tuple[str, ...], graphs: tuple[str, ...]
) -> None:
    missing = [
        (path, name, FitOptions(epsilon, method), run)
        for run, name, method in itertools.product(range(runs), graphs, methods)
        for epsilon in (None, *BUDGETS[name])
        if not (path := output / method / f"{name}-{epsilon or 'exact'}-{run}.json").exists()
    ]
    if not missing:
        return
    with ExitStack() as stack:
        spark = stack.enter_context(spark_session())
        originals = {}
        for name in dict.fromkeys(name for _, name, _, _ in missing):
            edges, vertices = (str(data / name / f"{part}.csv") for part in ("edges", "vertices"))
            source = read_graph(spark, edges, vertices, ReadOptions())
            graph = stack.enter_context(tiled(source))
            stats = by_igraph(
                collect_edges(graph), source.attributes, source.schema, source.numbers
            )
            originals[name] = graph, GraphStats.of(stats)
        for done, (path, name, options, run) in enumerate(missing, 1):
            cell = {"graph": name, "epsilon": options.epsilon, "method": options.method}
            scores = _score(spark, *originals[name], options, run)
            path.parent.mkdir(parents=True, exist_ok=True)
            partial = path.with_suffix(".partial")
            partial.write_text(json.dumps({"format_version": RUN_VERSION} | cell | scores))
            partial.replace(path)
            click.echo(f"{done} of {len(missing)}: {path}")


def _score(
    spark: SparkSession, graph: TiledGraph, original: GraphStats, options: FitOptions, seed: int
) -> dict[str, Any]:
    model = fit_model(graph, options)
    with sample_graph(spark, model, seed, SampleOptions()) as made:
        sample = read_graph(spark, made.edges, made.vertices, ReadOptions(), model.schema)
        ends = [positions(c.combine_chunks(), sample.ids) for c in to_driver(made.edges).columns]
    vertices = by_igraph(np.column_stack(ends), sample.attributes, sample.schema, sample.numbers)
    metrics = compare(original, GraphStats.of(vertices, original))
    return {name: metrics.get(name) for name in MEASURES}
