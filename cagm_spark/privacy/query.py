"""A query: one object that holds a statistic and its sensitivity under each neighbouring relation.

Each is a frozen dataclass whose fields are public or already noisy. The tests find every subclass,
and check its claim on all small graphs.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Sensitivity:
    """The most that a statistic can move. Neither relation has a default: 0 is a claim too."""

    edge: int
    """When one edge or arc is added or removed, or its own attributes change."""
    attribute: int
    """When the attributes of one vertex change."""

    def scale(self, epsilon: Fraction) -> Fraction:
        """The Laplace scale at which the larger privacy loss is `epsilon`."""
        return max(self.edge, self.attribute) / epsilon


class Query(ABC):
    @property
    @abstractmethod
    def name(self) -> str:
        """The mechanism's name in privacy.json."""

    @property
    @abstractmethod
    def sensitivity(self) -> Sensitivity: ...

    @abstractmethod
    def __call__(self, graph: Any) -> np.ndarray:
        """The exact statistic, as integers, in a shape that the query's fields alone decide."""


class CountQuery(Query):
    """Counts, with their sensitivity in L1."""


class ScoreQuery(Query):
    """A score for each candidate, with the sensitivity of any one score."""


class LadderQuery(Query):
    """A count, then a bound on how far one edge moves it. The sensitivity is that of the bound.

    Neither may depend on attributes.
    """

    @property
    def sensitivity(self) -> Sensitivity:
        return Sensitivity(edge=1, attribute=0)


StageReader = Callable[[int, np.ndarray, int], Any]
"""Takes a stage, a label for each vertex of the earlier stages, and the number of labels."""


class StagedQuery(Query):
    """Votes, read a stage at a time. The sensitivity is in L1 over all the stages together.

    A stage is a sparse matrix with a row for each of its vertices. The first columns count the
    vertex's neighbours in earlier stages by label, and the others mark its earlier neighbours in
    its own stage.
    """

    ends: np.ndarray
    """Where the stages end, from 0, in a public order of the vertices."""

    @abstractmethod
    def open(self, graph: Any) -> AbstractContextManager[StageReader]: ...

    def __call__(self, graph: Any) -> np.ndarray:
        """Every stage of a small graph, with a label for each vertex. Merging them moves less."""
        with self.open(graph) as read:
            stages = [read(i, np.arange(first), first) for i, first in enumerate(self.ends[:-1])]
        return np.concatenate([stage.toarray().ravel() for stage in stages])
