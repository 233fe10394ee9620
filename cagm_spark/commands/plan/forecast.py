"""What is likely to survive at an ε, by regression on releases of public graphs.

measured.csv has a row for each release. A range holds the errors that the regression makes on a
graph when it is fitted to the others alone, but for the twentieth that lie furthest to each side.
The error in the edge count needs no regression, since the noise behind it is known.
"""

from __future__ import annotations

import csv
import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from importlib import resources
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit, ndtri

from cagm_spark.confidential.fit.allocation import degree_budgets
from cagm_spark.postprocess.degrees import bin_bounds, laplace_variance

TAIL = 0.05
LEAST_ERROR = 0.002  # errors below this are all alike to a reader
Curve = Callable[[np.ndarray], np.ndarray]


class Scale(NamedTuple):
    link: Curve
    """From the linear predictor to the measure."""
    even: Curve
    """From the measure to a scale on which its errors have about one spread, and back."""
    back: Curve


SHARE = Scale(
    expit,
    lambda share: np.arcsin(np.sqrt(np.clip(share, 0, 1))),
    lambda angle: np.sin(np.clip(angle, 0, np.pi / 2)) ** 2,
)
ERROR = Scale(
    np.exp,
    lambda error: np.log(error + LEAST_ERROR),
    lambda size: np.maximum(np.exp(size) - LEAST_ERROR, LEAST_ERROR),
)
REGRESSED = {"modularity_kept": SHARE, "rho_tri": ERROR, "rho_c": ERROR}
MEASURES = ("modularity_kept", "rho_E", "rho_tri", "rho_c")


class Range(NamedTuple):
    low: float
    likely: float
    high: float


def _features(vertices: np.ndarray, edges: np.ndarray, epsilon: np.ndarray) -> np.ndarray:
    sizes = np.log(np.column_stack([vertices, 2 * edges / vertices, epsilon]))
    return np.column_stack([np.ones(len(sizes)), sizes])


def _fitted(scale: Scale, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    def errors(weights: np.ndarray) -> np.ndarray:
        return scale.even(scale.link(x @ weights)) - scale.even(y)

    return least_squares(errors, np.zeros(x.shape[1])).x


@dataclass(frozen=True)
class Regression:
    scale: Scale
    weights: np.ndarray
    margins: np.ndarray

    @classmethod
    def of(cls, scale: Scale, x: np.ndarray, y: np.ndarray, graph: np.ndarray) -> Regression:
        errors = np.zeros(len(y))
        for name in np.unique(graph):
            out = graph == name
            guess = scale.link(x[out] @ _fitted(scale, x[~out], y[~out]))
            errors[out] = scale.even(y[out]) - scale.even(guess)
        low, high = np.quantile(errors, [TAIL, 1 - TAIL])
        return cls(scale, _fitted(scale, x, y), np.array([min(low, 0), 0, max(high, 0)]))

    def at(self, x: np.ndarray) -> Range:
        centre = self.scale.even(self.scale.link(x @ self.weights))
        return Range(*self.scale.back(centre + self.margins).round(3).tolist())


@cache
def _learnt() -> tuple[np.ndarray, dict[str, Regression]]:
    text = resources.files(__package__).joinpath("measured.csv").read_text()
    names, *rows = csv.reader(text.splitlines())
    table = dict(zip(names, np.array(rows).T, strict=True))
    x = _features(*(table[name].astype(float) for name in ("vertices", "edges", "epsilon")))
    return x, {
        name: Regression.of(scale, x, table[name].astype(float), table["graph"])
        for name, scale in REGRESSED.items()
    }


def _edge_error(vertices: int, edges: int, epsilon: float) -> Range:
    """The degrees' total has a draw of noise for each bin of degrees, and about as many for hubs.

    The sampler may then fail to place a few edges.
    """
    draws = len(bin_bounds(math.isqrt(2 * edges)))
    budgets = degree_budgets(Fraction(epsilon), vertices, given=False)
    variance = sum(laplace_variance(2 / part) for part in budgets)
    sizes = ndtri((1 + np.array([TAIL, 0.5, 1 - TAIL])) / 2) * math.sqrt(draws * variance)
    errors = sizes / (2 * edges) + [0, 0, LEAST_ERROR]
    return Range(*np.maximum(errors, LEAST_ERROR).round(3).tolist())


def forecast(vertices: int, edges: int, epsilon: float) -> tuple[dict[str, Range], bool]:
    """Each measure's range, and whether the sizes and ε lie among those that were measured.

    A graph with more vertices than any measured one is treated as the largest of them.
    """
    seen, regressions = _learnt()
    (x,) = _features(*np.array([[vertices], [edges], [epsilon]], float))
    within = bool(np.all((seen.min(0) - 1e-9 <= x) & (x <= seen.max(0) + 1e-9)))
    x[1] = min(x[1], seen[:, 1].max())
    ranges = {name: each.at(x) for name, each in regressions.items()}
    ranges["rho_E"] = _edge_error(vertices, edges, epsilon)
    return {name: ranges[name] for name in MEASURES}, within
