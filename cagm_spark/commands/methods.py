"""The methods, each behind one interface. Either side of the wall is loaded on first use."""

from __future__ import annotations

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from cagm_spark.errors import CagmError

if TYPE_CHECKING:
    import numpy as np
    from pyspark.sql import SparkSession

    from cagm_spark.confidential.fit.build_model import Estimator
    from cagm_spark.confidential.read.input_graph import InputGraph
    from cagm_spark.confidential.read.simplify import TiledGraph
    from cagm_spark.config.options import FitOptions, SampleOptions
    from cagm_spark.model.model import Model
    from cagm_spark.sample.pipeline import Generator, Synthetic


class Method(Protocol):
    def check_size(self, source: InputGraph) -> None:
        """Refuse too many vertices or the wrong kind of edge, before the edges are shuffled."""

    def check(self, graph: TiledGraph, communities: np.ndarray | None, private: bool) -> None:
        """Refuse what the method cannot take, while that costs nothing."""

    def proven(self, communities_given: bool) -> bool:
        """Whether a private fit has a proven guarantee."""

    def estimator(self) -> Estimator: ...

    def generator(self) -> Generator: ...


class Cagm:
    """The default method. It takes any graph."""

    def check_size(self, source: InputGraph) -> None:
        pass

    def check(self, graph: TiledGraph, communities: np.ndarray | None, private: bool) -> None:
        pass

    def proven(self, communities_given: bool) -> bool:
        return True

    def estimator(self) -> Estimator:
        from cagm_spark.confidential.fit.cagm import estimate

        return estimate

    def generator(self) -> Generator:
        from cagm_spark.sample.pipeline import generate

        return generate


@dataclass(frozen=True)
class Baseline:
    """One of the paper's systems."""

    name: str
    uses_mcmc: bool
    """Whether it finds communities by a Markov chain, which may not have mixed."""

    def check_size(self, source: InputGraph) -> None:
        from cagm_spark.baselines.confidential.fit import check_size

        if source.directed or source.edge_schema.columns:
            what, fix = "edge attributes", "remove [edge_attributes] from the settings"
            if source.directed:
                what, fix = "directions", "leave out --directed keep"
            raise CagmError(
                f"--method {self.name} cannot keep {what}: use the default method, cagm, or {fix}"
            )
        check_size(source, self.name)

    def check(self, graph: TiledGraph, communities: np.ndarray | None, private: bool) -> None:
        from cagm_spark.baselines.confidential.fit import check

        self.check_size(graph.source)
        check(graph, self.name, communities, private)

    def proven(self, communities_given: bool) -> bool:
        return communities_given or not self.uses_mcmc

    def estimator(self) -> Estimator:
        from cagm_spark.baselines.confidential.fit import fit

        return fit

    def generator(self) -> Generator:
        from cagm_spark.baselines.sample.distribute import generate_in_spark

        return generate_in_spark


METHODS: dict[str, Method] = {
    "cagm": Cagm(),
    "paper": Baseline("paper", uses_mcmc=True),
    "dcsbm": Baseline("dcsbm", uses_mcmc=True),
    "tricycle": Baseline("tricycle", uses_mcmc=False),
}


def fit_model(
    graph: TiledGraph, options: FitOptions, communities: np.ndarray | None = None
) -> Model:
    """Fit by the method that `options` names."""
    from cagm_spark.confidential.fit.build_model import build_model

    return build_model(graph, options, communities, METHODS[options.method].estimator())


def sample_graph(
    spark: SparkSession,
    model: Model,
    seed: int,
    options: SampleOptions,
    index: int = 0,
    pieces: str | None = None,
) -> AbstractContextManager[Synthetic]:
    """Sample by the method that the model was fitted with."""
    from cagm_spark.sample.pipeline import draw

    return draw(spark, model, seed, options, index, METHODS[model.method].generator(), pieces)
