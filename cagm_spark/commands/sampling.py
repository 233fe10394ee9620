"""From a saved model to sample folders. Nothing here reads the confidential graph."""

from __future__ import annotations

import secrets
import zlib
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from cagm_spark.commands.context import Run
from cagm_spark.config.options import SampleOptions
from cagm_spark.errors import CagmError
from cagm_spark.output import arrival, catalog
from cagm_spark.output.folder import (
    CARD,
    MODEL,
    PIECES,
    PRIVACY,
    OutputFolder,
    finish,
    json_bytes,
    need_finished,
)
from cagm_spark.output.record import defaults_of
from cagm_spark.runtime.events import log, stage
from cagm_spark.runtime.spark.deployment import all_in_one_process
from cagm_spark.runtime.storage.base import Storage, join

if TYPE_CHECKING:
    from cagm_spark.model.model import Model

MODULES = ("numba", "cagm_spark.sample.pipeline")
REPORT = "sample.json"


def load_model(storage: Storage, path: str) -> Model:
    from cagm_spark.model.format import from_files

    need_finished(storage, path, "model", MODEL)
    return from_files(lambda name: storage.read_bytes(join(path, name)), path)


def new_seed() -> int:
    return secrets.randbits(32)


def _expect(folder: OutputFolder, record: dict[str, Any]) -> None:
    """A run whose driver ran out of memory may lower its limit, until a sample is finished."""
    free = () if folder.finished("sample-0") else ("driver_max_edges",)
    fixed = {name: value for name, value in record.items() if name not in free}
    folder.expect("sample", fixed, defaults_of(SampleOptions))


def need_shared(run: Run, folder: OutputFolder, record: dict[str, Any]) -> None:
    form, table = record["output_format"], record["output_table"]
    arrival.need_shared(run.spark, folder.storage, folder.path, form, table)


def sample_record(run: Run, folder: OutputFolder) -> dict[str, Any]:
    """What makes samples the same samples. Without a seed, a retry takes the first try's."""
    settings = run.settings
    options = settings.sample_options()
    seed = (folder.recorded("sample") or {}).get("seed", new_seed())
    record = {
        "samples": settings.get("samples", 1),
        "seed": settings.get("seed", seed),
        "output_format": settings.get("output_format", "parquet"),
        "output_table": settings.get("output_table"),
        **vars(options),
    }
    _expect(folder, record)
    for index in range(record["samples"] if record["output_table"] else 0):
        if not folder.storage.exists(folder.child(f"sample-{index}")):
            catalog.need_free(run.spark, f"{record['output_table']}_{index}")
    return record


def describe_model(folder: OutputFolder, model: Model) -> None:
    """Write the privacy statement and the data card, where the folder lacks them."""
    if not folder.storage.exists(folder.child(PRIVACY)):
        folder.write_statement(model.privacy, model.private)
    if not folder.storage.exists(folder.child(CARD)):
        from cagm_spark.model.card import data_card

        folder.storage.write_bytes(folder.child(CARD), data_card(model).encode(errors="replace"))


def sample(run: Run) -> None:
    from cagm_spark.model.format import MANIFEST

    path = run.settings.need("model")
    run.preload, run.arrays_only = MODULES, True
    with run.output() as folder:
        record = sample_record(run, folder)
        storage = run.storage(path)
        model = load_model(storage, path)
        if folder.recorded("fit") is None:  # the model may have been fitted anew since
            record["model"] = zlib.crc32(storage.read_bytes(join(path, MANIFEST)))
            _expect(folder, record)
        elif storage.qualified(path) != folder.child(MODEL):
            raise CagmError(f"{folder.path} holds another model: choose another --output")
        if not model.private:
            folder.need_unpublished("a sample of a model without noise")
            log.warning("NOT PRIVATE: %s was fitted without noise. Do not publish it", path)
        if not folder.finished(f"sample-{record['samples'] - 1}"):
            need_shared(run, folder, record)
        sample_into(run, folder, model, record)


def sample_into(run: Run, folder: OutputFolder, model: Model, record: dict[str, Any]) -> None:
    """Write the samples that `folder` lacks."""
    if not folder.finished("sample-0") and not folder.matches("sample", **record):
        folder.record(sample=(folder.recorded("sample") or {}) | record)
    describe_model(folder, model)
    for index in range(record["samples"]):
        name = f"sample-{index}"
        if folder.finished(name):
            log.info("%s is finished already", folder.child(name))
        else:
            _write(run, folder, model, record, index)
            folder.discard(PIECES)
    folder.discard(PIECES)  # a kill may have come just before the line above


def _write(
    run: Run, folder: OutputFolder, model: Model, record: dict[str, Any], index: int
) -> None:
    spark, name = run.spark, f"sample-{index}"

    from cagm_spark.commands.methods import sample_graph
    from cagm_spark.output.writers import write_sample

    path, seed = folder.child(name), record["seed"]
    table = record["output_table"] and f"{record['output_table']}_{index}"
    if table and folder.storage.exists(path):  # the names were free when that was made
        catalog.drop(spark, table)
    folder.discard(name)
    with ExitStack() as stack:
        with stage(f"draw {name}"):
            options = run.settings.sample_options()
            shared = not (table or record["output_format"] == "graphml")  # by `need_shared`
            pieces = folder.child(PIECES) if shared or all_in_one_process(spark) else None
            graph = stack.enter_context(sample_graph(spark, model, seed, options, index, pieces))
        with stage(f"write {name}"):
            if table:
                catalog.need_free(spark, table)
            report = {"version": 1, "private": model.private, "seed": seed, "index": index}
            form, directed = record["output_format"], model.structure.directed
            report |= {"format": form, "table": table, "directed": directed, "report": graph.report}
            folder.storage.write_bytes(join(path, REPORT), json_bytes(report))
            counts = graph.report.get("edges", {}).get("reached"), len(model.ids)
            rows = graph.edges, graph.vertices
            write_sample(spark, *rows, path, form, table, directed=directed, counts=counts)
            finish(folder.storage, path, model.private)
