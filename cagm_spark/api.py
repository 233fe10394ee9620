"""The Python API. Import these names from `cagm_spark`."""

from __future__ import annotations

import atexit
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any, TypeAlias

from pyspark.sql import DataFrame, SparkSession

from cagm_spark.commands import evaluating, fitting, methods, sampling
from cagm_spark.commands import release as releasing
from cagm_spark.commands.context import Run
from cagm_spark.commands.synthetic import Sample
from cagm_spark.config import settings as s
from cagm_spark.errors import CagmError
from cagm_spark.model.format import to_files
from cagm_spark.model.model import Model
from cagm_spark.output import catalog
from cagm_spark.output.boundary import need_outside
from cagm_spark.output.folder import write_model
from cagm_spark.runtime.events import active_session, log, stage
from cagm_spark.runtime.failures import executor_errors
from cagm_spark.runtime.spark.blocks import from_driver, to_driver
from cagm_spark.runtime.spark.session import spark_session
from cagm_spark.runtime.storage.base import glob_escaped, join
from cagm_spark.runtime.storage.choose import storage_for

if TYPE_CHECKING:
    from graphframes import GraphFrame

    from cagm_spark.confidential.evaluate.evaluation import Evaluation

Table: TypeAlias = "DataFrame | str | os.PathLike[str]"
Edges: TypeAlias = "Table | GraphFrame"

_SCRATCH = s.ALL["scratch"]
_READ = (*s.READ, _SCRATCH)
_FIT = (*s.FIT, *_READ, s.OUTPUT)
_WRITING = ("samples", "output_format", "output_table")
_DRAWING = tuple(each for each in s.SAMPLE if each.name not in _WRITING)


def fit(
    edges: Edges,
    vertices: Table | None = None,
    *,
    communities: Table | None = None,
    **settings: Any,
) -> Model:
    """Fit a model, given `epsilon=E` or `no_privacy=True`.

    With `output=`, the model is saved there, and the same call again returns it and spends nothing.
    Without, every call spends its ε anew.
    """
    inputs = _inputs(edges, vertices, communities)
    with _run(settings, _FIT, *inputs.values()) as run:
        run.settings.fit_options()
        if run.settings.get("output"):
            return releasing.fit(run, **inputs)
        return fitting.fit(run, output="(Python API)", **inputs)


def sample_graph(
    model: Model, *, index: int = 0, spark: SparkSession | None = None, **settings: Any
) -> Sample:
    """Draw a graph, at no cost in budget: the one that `cagm sample` writes as sample-`index`."""
    if not isinstance(model, Model):
        raise CagmError("sample_graph takes a model, from fit or load_model")
    if type(index) is not int or index < 0:
        raise CagmError(f"index must be a whole number from 0, not {index!r}")
    with _run(settings, (*_DRAWING, _SCRATCH), spark=spark) as run:
        return _draw(run, model, run.settings.get("seed", sampling.new_seed()), index)


def release(
    edges: Edges,
    vertices: Table | None = None,
    *,
    communities: Table | None = None,
    **settings: Any,
) -> Sample:
    """`fit`, then `sample_graph`. Keep the result's `model` to draw more graphs for free.

    With `output=`, this writes what `cagm release` does, carries on from what is finished there,
    and returns sample-0.
    """
    inputs = _inputs(edges, vertices, communities)
    with _run(settings, (*_FIT, *s.SAMPLE), *inputs.values()) as run:
        run.settings.fit_options()
        run.settings.sample_options()  # refuse a bad seed while that is free
        if output := run.settings.get("output"):
            return _written(run, releasing.release(run, **inputs), join(output, "sample-0"))
        for name in _WRITING:
            if run.settings.get(name) is not None:
                raise CagmError(f"{name} says what to write: give output= as well")
        model = fitting.fit(run, output="(Python API)", **inputs)
        return _draw(run, model, run.settings.get("seed", sampling.new_seed()), 0)


def inspect(edges: Edges, vertices: Table | None = None, **settings: Any) -> dict[str, Any]:
    """What `cagm inspect --json` prints: exact, and so confidential."""
    sources = _sources(edges, vertices)
    with _run(settings, _READ, *sources) as run:
        return fitting.inspect(run, *sources)


def evaluate_sample(
    sample: Sample, edges: Edges, vertices: Table | None = None, **settings: Any
) -> Evaluation:
    """Compare a sample with its original. The result's `metrics` and `html` are confidential."""
    synthetic = sample.edges, sample.vertices
    with _run(settings, (*_READ, s.ALL["driver_max_edges"]), *synthetic) as run:
        return evaluating.evaluate(run, _sources(edges, vertices), synthetic, sample.model.privacy)


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model to a new or empty folder, in the format that `cagm sample --model` reads."""
    path = os.fspath(path)
    storage = storage_for(active_session(), path)
    if storage.list(path) or (storage.exists(path) and not storage.is_dir(path)):
        raise CagmError(f"{path} is in use: save a model to a new or empty folder")
    if not model.private:
        need_outside(storage, path, "a model without noise")
    write_model(storage, path, to_files(model), model.private)


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model folder, such as OUT/model."""
    path = os.fspath(path)
    return sampling.load_model(storage_for(active_session(), path), path)


def _draw(run: Run, model: Model, seed: int, index: int) -> Sample:
    options = run.settings.sample_options()
    if not model.private:
        log.warning("NOT PRIVATE: this model was fitted without noise")
    with stage("draw a sample"), methods.sample_graph(run.spark, model, seed, options, index) as g:
        edges, vertices = _kept(run, g.edges), _kept(run, g.vertices)
        return Sample(edges, vertices, model, seed, g.report, model.structure.directed)


def _written(run: Run, model: Model, folder: str) -> Sample:
    """A finished sample. CSV and GraphML lose the columns' types, so those are drawn again."""
    storage = run.storage(folder)
    folder = storage.qualified(folder)
    about = json.loads(storage.read_bytes(join(folder, sampling.REPORT)))
    if about["table"]:
        edges, vertices = map(run.spark.table, catalog.names(about["table"]))
    elif about["format"] == "parquet":
        paths = (glob_escaped(join(folder, name)) for name in ("edges", "vertices"))
        edges, vertices = map(run.spark.read.parquet, paths)
    else:
        return _draw(run, model, about["seed"], about["index"])
    return Sample(edges, vertices, model, about["seed"], about["report"], model.structure.directed)


def _kept(run: Run, frame: DataFrame) -> DataFrame:
    """Computed now, so that it outlives the caches that it was made from."""
    if run.settings.get("scratch"):  # Spark will hold nothing, and the scratch goes with the run
        return from_driver(run.spark, to_driver(frame))
    try:
        return frame.localCheckpoint()
    except NotImplementedError:  # Spark Connect 3.5
        frame.persist().count()
        return frame


def _inputs(edges: Any, vertices: Any, communities: Any) -> dict[str, Any]:
    edges, vertices = _sources(edges, vertices)
    return {"edges": edges, "vertices": vertices, "communities": _source(communities)}


def _source(table: Any) -> Any:
    if isinstance(table, str | os.PathLike):
        return os.fspath(table)
    if table is None or hasattr(type(table), "sparkSession"):
        return table
    kind = f"{type(table).__module__.partition('.')[0]} {type(table).__name__}"
    raise CagmError(
        f"expected a Spark DataFrame or a path, not a {kind.removeprefix('builtins ')}: "
        "spark.createDataFrame converts most tables"
    )


def _sources(edges: Any, vertices: Any) -> evaluating.Sources:
    if hasattr(type(edges), "triplets"):  # a GraphFrame, known without importing its package
        if vertices is not None:
            raise CagmError("a GraphFrame has its own vertices: leave out `vertices`")
        edges, vertices = edges.edges, edges.vertices
    if edges is None:
        raise CagmError("edges is missing: give a DataFrame, a GraphFrame or a path")
    return _source(edges), _source(vertices)


def _session(sources: Sequence[Any]) -> SparkSession:
    """The DataFrames' session, or the active one, or a local one that lasts until Python exits."""
    for source in sources:
        if hasattr(source, "sparkSession"):
            return source.sparkSession
    stack = ExitStack()
    atexit.register(stack.close)
    return stack.enter_context(spark_session())


@contextmanager
def _run(
    given: dict[str, Any],
    allowed: Sequence[s.Setting],
    *sources: Any,
    spark: SparkSession | None = None,
) -> Iterator[Run]:
    settings = s.Settings(given)
    names = [setting.name for setting in allowed]
    for name in given:
        if name not in names:
            raise CagmError(
                f"{name} is not a setting of this function: it takes {', '.join(names)}"
            )
    with Run(settings, spark or _session(sources)) as run, executor_errors():
        yield run
