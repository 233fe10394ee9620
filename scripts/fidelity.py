#!/usr/bin/env python3
"""Fit, sample and score public graphs on one Spark, and print Markdown tables.

DATA has a folder for each graph, with edges and vertices (NAME.csv or a Parquet folder NAME) and
perhaps a job.toml. A CASE is GRAPH:EPSILON, and then any settings as :NAME=VALUE. GRAPH is a name
in DATA or a path, and EPSILON may be `none`. The default is every case that has a target.

\b
  fidelity.py DATA petster:2 twitch:2:numbers=spread bitcoin:4:directed=keep

A cell is the mean and standard deviation over independent fits, by the measures of cagm evaluate.
A missed target is in bold. No ledger is kept, so use public graphs only.

A file of targets has the columns graph and epsilon, optionally flags (such as --numbers spread)
and source (only `target` rows count), and then one for each measure. A case without settings of
its own takes its target's flags.

--judges names a folder of outside programs, which then score in place of cagm evaluate, each in a
table of its own. judge.py and judge_use.py take an original's folder and a sample's, and print a
JSON object. The first gets only binary attributes and no directed graph; the second gets
--directed for one. They go with targets.csv and targets_use.csv, and a case that has a target is
scored only by the judges whose files name it.
"""

from __future__ import annotations

import itertools
import json
import logging
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import click
import graph_folder
import pyarrow as pa
import pyarrow.parquet as pq
from fidelity_tables import Case, Row, Scores, Targets, markdown, read_targets, summary

from cagm_spark.commands.methods import fit_model, sample_graph
from cagm_spark.confidential.evaluate.compare import compare
from cagm_spark.confidential.evaluate.evaluation import aligned, measure, refined
from cagm_spark.confidential.read.input_graph import InputGraph
from cagm_spark.confidential.read.load import read_graph
from cagm_spark.confidential.read.simplify import TiledGraph, tiled
from cagm_spark.config.input import ReadOptions
from cagm_spark.config.settings import ALL, Settings
from cagm_spark.errors import CagmError
from cagm_spark.runtime.spark.blocks import to_driver
from cagm_spark.runtime.spark.session import spark_session
from cagm_spark.sample.pipeline import Synthetic

OWN = "cagm evaluate"
JUDGES = ("judge", "judge_use")


@dataclass(frozen=True)
class Job:
    case: Case
    folder: Path
    settings: Settings
    targets: dict[str, Scores]
    """For each scorer to run."""


def plan(data: Path, case: Case, targets: Targets, scorers: list[str]) -> Job:
    """Everything that can be refused before Spark starts."""
    named = [known for known in targets if known[:2] == case[:2]]
    if not case.settings and named and case not in named:
        case = named[0]
    folder = Path(case.graph) if "/" in case.graph else data / case.graph
    graph_folder.inputs(folder)
    values: dict[str, object] = {"no_privacy": True}
    if case.epsilon != "none":
        values = {"epsilon": float(case.epsilon)}
    for name, _, text in (setting.partition("=") for setting in case.settings):
        values[name] = text if name not in ALL or ALL[name].type is str else json.loads(text)
    settings = Settings.load(graph_folder.config(folder), values)
    settings.fit_options(), settings.sample_options(), settings.read_options()
    if scorers == [OWN]:
        merged = {k: v for each in targets.get(case, {}).values() for k, v in each.items()}
        return Job(case, folder, settings, {OWN: merged})
    wanted = {name.replace("targets", "judge"): row for name, row in targets.get(case, {}).items()}
    if unknown := sorted(set(wanted) - set(scorers)):
        raise CagmError(f"--judges has no {unknown[0]}.py to go with those targets")
    directed = settings.get("directed") == "keep"
    wanted = wanted or {name: {} for name in scorers if not (directed and name == "judge")}
    return Job(case, folder, settings, wanted)


@contextmanager
def own_measures(source: InputGraph) -> Iterator[Callable[[Synthetic], Scores]]:
    with tiled(refined(source)) as first:
        original = measure(first, first.edge_count)

        def score(made: Synthetic) -> Scores:
            spark, schemas = source.edges.sparkSession, (source.schema, source.edge_schema)
            sample = read_graph(spark, made.edges, made.vertices, ReadOptions(), *schemas)
            with tiled(aligned(sample, first.source)) as second:
                synthetic = measure(second, first.edge_count, original=original)
                metrics = compare(original, synthetic, overlapping=False)
            return {name: value for name, value in metrics.items() if isinstance(value, float)}

        yield score


def judged(judges: Path, job: Job, source: InputGraph, made: Synthetic) -> dict[str, Scores]:
    scores = {}
    with tempfile.TemporaryDirectory() as scratch:
        sample, bare = Path(scratch, "sample"), Path(scratch, "bare")
        sample.mkdir()
        for name, frame in (("edges", made.edges), ("vertices", made.vertices)):
            pq.write_table(to_driver(frame), sample / name)
        for name in job.targets:
            original, columns = job.folder, source.schema.columns
            if name == "judge" and any(column.kind != "flag" for column in columns):
                original, edges = bare, Path(graph_folder.inputs(job.folder)[0])
                bare.mkdir()
                (bare / edges.name).symlink_to(edges)
                pq.write_table(pa.table({"id": source.ids}), bare / "vertices")
            command = [sys.executable, "-B", judges / f"{name}.py", original, sample]
            command += ["--directed"] * source.directed
            done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
            if done.returncode:
                raise CagmError(f"{name}.py failed on {job.case.graph}: {done.stderr[-2000:]}")
            scores[name] = json.loads(done.stdout)
    return scores


def run_graph(graph: TiledGraph, jobs: list[Job], runs: int, judges: Path | None) -> Iterator[Row]:
    with ExitStack() as stack:
        own = None if judges else stack.enter_context(own_measures(graph.source))
        for job in jobs:
            found, options = defaultdict(list), job.settings.sample_options()
            for seed in range(runs):
                model = fit_model(graph, job.settings.fit_options())
                with sample_graph(graph.data.sparkSession, model, seed, options) as made:
                    if own:
                        found[OWN].append(own(made))
                    elif judges:
                        for name, scores in judged(judges, job, graph.source, made).items():
                            found[name].append(scores)
            size = graph.vertex_count, graph.edge_count
            yield from (Row(name, job.case, found[name], job.targets[name], size) for name in found)


def run_all(jobs: list[Job], runs: int, judges: Path | None) -> Iterator[Row]:
    with spark_session(light=True) as spark:
        for (folder, options), group in itertools.groupby(
            jobs, lambda job: (job.folder, job.settings.read_options())
        ):
            with tiled(read_graph(spark, *graph_folder.inputs(folder), options)) as graph:
                yield from run_graph(graph, list(group), runs, judges)


FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)


@click.command(help=__doc__)
@click.argument("data", type=FOLDER)
@click.argument("cases", nargs=-1)
@click.option("--runs", default=3, show_default=True, type=click.IntRange(1), help="Fits a case.")
@click.option("--judges", type=FOLDER, help="A folder of outside judges.")
@click.option(
    "--targets",
    "files",
    multiple=True,
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A CSV file of targets. May be repeated.",
)
@click.option("--measures", default="", help="The columns to print, as rho_E,H_d. Default: all.")
@click.option("--keep", type=click.File("a", lazy=False), help="Append each case's scores as JSON.")
def main(
    data: Path,
    cases: tuple[str, ...],
    runs: int,
    judges: Path | None,
    files: tuple[Path, ...],
    measures: str,
    keep: TextIO | None,
) -> None:
    scorers = [name for name in JUDGES if (judges / f"{name}.py").exists()] if judges else [OWN]
    try:
        targets = read_targets(files)
        jobs = [plan(data, case, targets, scorers) for case in map(Case.parse, cases)]
        jobs = jobs or [plan(data, case, targets, scorers) for case in targets]
    except (CagmError, ValueError) as error:
        raise click.UsageError(str(error)) from error
    if not jobs or not scorers:
        raise click.UsageError("give a CASE or --targets" if scorers else f"{judges} has no judge")
    rows = []
    try:
        for row in run_all(jobs, runs, judges):
            rows.append(row)
            click.echo(summary(row), err=True)
            if keep:
                record: dict[str, object] = {
                    "case": str(row.case),
                    "scorer": row.scorer,
                    "runs": row.runs,
                }
                record |= dict(zip(("vertices", "edges"), row.size, strict=True))
                print(json.dumps(record), file=keep, flush=True)
    except CagmError as error:
        raise click.ClickException(str(error)) from error
    finally:  # what was measured is printed even if a later case fails
        click.echo(markdown(rows, measures.split(",") if measures else []))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main()
