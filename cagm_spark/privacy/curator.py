"""The one way from an exact statistic to a noisy one. Each answer is charged, then drawn."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from cagm_spark.privacy import noise
from cagm_spark.privacy.accountant import (
    Accountant,
    Charge,
    OverspendError,
    float_above,
    float_below,
)
from cagm_spark.privacy.query import (
    CountQuery,
    LadderQuery,
    Query,
    ScoreQuery,
    StagedQuery,
    StageReader,
)

if TYPE_CHECKING:
    import scipy.sparse

    from cagm_spark.privacy.race import Race

ROUNDING = Fraction(1, 1 << 16)
"""A mechanism that uses floating point sets (1 + ε) times this aside for floating-point error."""


def usable(epsilon: Fraction) -> Fraction:
    """What a mechanism that uses floating point may run at, when it is charged `epsilon`."""
    return max(epsilon - (1 + epsilon) * ROUNDING, Fraction(0))


class LabelPropagation:
    """Reads the stages of one query in turn, each at most once, and so each edge at most once."""

    def __init__(self, read: StageReader, stages: int, epsilon: float, source: Any) -> None:
        self._read, self._left, self._noise = read, list(range(stages)), source
        self._epsilon = epsilon

    def _next(self, label: np.ndarray, labels: int) -> scipy.sparse.csr_array:
        if not self._left:
            raise OverspendError("every stage that was charged for has been read")
        return self._read(self._left.pop(0), label, labels)

    @property
    def flip(self) -> float:
        """The chance that a randomised response is false."""
        return 1 / (1 + math.exp(min(self._epsilon, noise.LARGEST_GAP)))

    def respond(self) -> np.ndarray:
        """The first stage: for each vertex and each earlier one, a response on their edge."""
        linked = self._next(np.zeros(0, int), 0).astype(bool).toarray()
        pairs = linked[np.tri(len(linked), k=-1, dtype=bool)]
        return self._noise.randomised_response(pairs, self.flip)

    def race(self, label: np.ndarray, labels: int, classes: np.ndarray) -> Race:
        """The next stage, given a label for each earlier vertex and a class for each of its own."""
        return self._noise.race(self._next(label, labels), classes, self._epsilon)


class Curator:
    """Holds the confidential graph, so that a fit needs no other access to it."""

    def __init__(self, graph: Any, epsilon: float | Fraction) -> None:
        self._graph = graph
        self._prepared: dict[Query, Callable[[], np.ndarray]] = {}
        self.accountant = Accountant(epsilon)
        self.notes: list[str] = []
        """What the noisy answers say about how far to trust them."""

    @property
    def epsilon(self) -> Fraction:
        return self.accountant.epsilon

    def _noise(self, name: str) -> Any:
        """The source of the named mechanism's draws. Only the loss meter replaces it."""
        return noise

    def _exact(self, query: Query, kind: type) -> np.ndarray:
        if not isinstance(query, kind):
            raise TypeError(f"{query.name}: this mechanism takes a {kind.__name__}")
        values = np.asarray(self._prepared.pop(query, lambda: query(self._graph))())
        if not np.issubdtype(values.dtype, np.integer):
            raise TypeError(f"{query.name}: only integers can take discrete noise")
        return values

    def prepare(self, query: Query, hurry: bool = True) -> None:
        """Let Spark start on a query that will be asked later. This tells the caller nothing."""
        self._prepared[query] = self._graph.start(query.name, lambda: query(self._graph), hurry)

    def counts(self, query: CountQuery, epsilon: Fraction) -> np.ndarray:
        """Counts under discrete Laplace noise. The relation that moves them less pays less."""
        moves, scale = query.sensitivity, query.sensitivity.scale(epsilon)
        costs = moves.edge / scale, moves.attribute / scale
        self.accountant.charge(Charge(query.name, *costs, "discrete Laplace", float_above(scale)))
        exact = self._exact(query, CountQuery)
        return self._noise(query.name).discrete_laplace(exact, float_above(scale))

    def ladder(self, query: LadderQuery, epsilon: Fraction) -> int:
        """A count under the ladder mechanism. Its bound, and so its spread, stay confidential."""
        self.accountant.charge(Charge(query.name, epsilon, Fraction(0), "ladder"))
        count, bound = self._exact(query, LadderQuery).tolist()
        return self._noise(query.name).ladder(count, bound, float_above(2 / epsilon))

    def select(self, query: ScoreQuery, epsilon: Fraction, count: int = 1) -> list[int]:
        """The positions of `count` high scores, best first. All the draws are made here."""
        moves, scale = query.sensitivity, query.sensitivity.scale(epsilon)
        costs = moves.edge / scale, moves.attribute / scale
        self.accountant.charge(Charge(query.name, *costs, "permute-and-flip"))
        exact = self._exact(query, ScoreQuery).ravel()
        rate = float_below(usable(epsilon / count) / (2 * scale * epsilon))
        left, chosen = list(range(len(exact))), []
        for _ in range(min(count, len(left))):
            scores = rate * (exact[left] - exact[left].max())
            chosen.append(left.pop(self._noise(query.name).permute_and_flip(scores)))
        return chosen

    @contextmanager
    def propagation(self, query: StagedQuery, epsilon: Fraction) -> Iterator[LabelPropagation]:
        """Charge once for all the stages, in which one edge is one response or one vote."""
        moves, kind = query.sensitivity, "randomised response and race"
        self.accountant.charge(Charge(query.name, epsilon, Fraction(0), kind))
        if moves.attribute:
            raise TypeError(f"{query.name}: votes must not depend on attributes")
        rate = float_below(usable(epsilon) / moves.edge)
        with query.open(self._graph) as read:
            yield LabelPropagation(read, len(query.ends) - 1, rate, self._noise(query.name))
