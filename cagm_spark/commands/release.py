"""The commands that write a model: fit, and release, which goes on to sample."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from cagm_spark.commands import fitting, sampling
from cagm_spark.commands.context import Run
from cagm_spark.output.folder import MODEL, OutputFolder
from cagm_spark.runtime.events import log

if TYPE_CHECKING:
    from cagm_spark.model.model import Model


def _model(
    run: Run, folder: OutputFolder, frames: Mapping[str, Any], sample: dict[str, Any] | None = None
) -> Model:
    """The saved model, fitted first if need be. A first try and a retry sample the same bytes."""
    run.arrays_only = run.settings.fit_options().epsilon is not None
    if sample is None:
        fitted = bool(fitting.fit_into(run, folder, frames))
    else:
        ready = partial(sampling.need_shared, run, folder, sample)
        fitted = bool(fitting.fit_into(run, folder, frames, ready, sample=sample))
    model = sampling.load_model(folder.storage, folder.child(MODEL))
    if not (fitted or model.private):
        log.warning("NOT PRIVATE: %s was fitted without noise. Do not publish it", folder.path)
    return model


def fit(run: Run, **frames: Any) -> Model:
    """`frames` are edges, vertices and communities, where the settings do not name them."""
    run.settings.fit_options()
    run.preload = fitting.MODULES
    with run.output() as folder:
        model = _model(run, folder, frames)
        sampling.describe_model(folder, model)
        return model


def release(run: Run, **frames: Any) -> Model:
    run.settings.fit_options()
    with run.output() as folder:
        return release_into(run, folder, **frames)


def release_into(run: Run, folder: OutputFolder, **frames: Any) -> Model:
    run.preload = (*fitting.MODULES, *sampling.MODULES)
    run.compile_ahead = True
    record = sampling.sample_record(run, folder)
    model = _model(run, folder, frames, record)
    sampling.sample_into(run, folder, model, record)
    return model
