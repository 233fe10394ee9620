"""The distribution of a number or a date, finer than its bins."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from cagm_spark.model.fields import require
from cagm_spark.model.schema import Column

LEAST_MASS = 1e-9  # keeps the distribution function rising, so that it has an inverse


def bin_limits(column: Column) -> np.ndarray:
    """Where each bin starts, and where the last ends. A range includes its greatest value."""
    limits = np.array(column.values, float)
    if column.whole:
        top = np.floor(limits[-1]) if column.ranged else np.ceil(limits[-1])
        limits = np.r_[np.ceil(limits[:-1]), top]
    if column.ranged:
        limits[-1] = following(column, limits[-1])
    return limits


def following(column: Column, values: np.ndarray) -> np.ndarray:
    """The next number of the column's type. Each value stands for the interval up to that."""
    return values + 1 if column.whole else np.nextafter(values, np.finfo(float).max)


def atoms(points: np.ndarray) -> np.ndarray:
    """Which cells between `points` hold just one floating-point number."""
    return np.nextafter(points[:-1], np.inf) == points[1:]


@dataclass(frozen=True, eq=False)
class Density:
    """A histogram, read as a smooth density.

    The distribution function is a monotone rational quadratic spline (Gregory and Delbourgo 1982).
    It is exact for a uniform density and for a tail that falls as 1/x², so the values of a wide
    last cell stay near its start. It passes over `atoms`, which are point masses.
    """

    points: np.ndarray
    masses: np.ndarray
    """The weight between each point and the next."""

    @classmethod
    def of_bins(cls, column: Column, masses: np.ndarray) -> Density:
        """From the weight of each bin. Bins that can hold no value are left out."""
        limits = bin_limits(column)
        wide = np.diff(limits) > 0
        if not wide.any():
            return cls(limits[0] + np.array([0, max(1, np.spacing(limits[0]))]), np.ones(1))
        return cls(np.r_[limits[:-1][wide], limits[-1]], masses[wide])

    def check(self, model: Any) -> None:
        points, masses = self.points, self.masses
        require(masses.size > 0 and points.shape == (masses.size + 1,), "a density cut short")
        require(np.isfinite(points).all() and np.all(np.diff(points) > 0), "points out of order")
        require(masses.ndim == 1 and np.all(masses >= 0), "a negative density")

    def _spline(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The share below each point, and each cell's density at its two ends over its mean."""
        mass = self.masses / max(self.masses.sum(), 1e-300) + LEAST_MASS
        (left, right), wide = np.ones((2, len(mass))), np.flatnonzero(~atoms(self.points))
        if len(wide) > 1:
            own, width = mass[wide], np.diff(self.points)[wide]
            mean, both = own / width, (own[:-1] + own[1:]) / (width[:-1] + width[1:])
            left[wide[1:]], right[wide[:-1]] = mean[:-1] / both, mean[1:] / both
            left[wide[0]], right[wide[-1]] = 1 / right[wide[0]], 1 / left[wide[-1]]
        return np.r_[0, np.cumsum(mass)] / mass.sum(), left, right

    def below(self, values: np.ndarray) -> np.ndarray:
        """The distribution function."""
        below, left, right = self._spline()
        cell = np.searchsorted(self.points[1:-1], values, "right")
        t = np.clip((values - self.points[cell]) / np.diff(self.points)[cell], 0, 1)
        rise, rest = t * (t + left[cell] * (1 - t)), (1 - t) * (1 - t + right[cell] * t)
        return below[cell] + np.diff(below)[cell] * rise / (rise + rest)

    def between(self, points: np.ndarray) -> np.ndarray:
        """The weight between each of these rising points and the next."""
        return np.diff(self.below(points)) * self.masses.sum()

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """The inverse of `below`."""
        below, left, right = self._spline()
        cell = np.searchsorted(below[1:-1], shares, "right")
        y = np.clip((shares - below[cell]) / np.diff(below)[cell], 1e-15, 1 - 1e-15)
        # The odds t / (1 - t) are the positive root of (1 - y) x² + b x - y.
        b = (1 - y) * left[cell] - y * right[cell]
        root = np.abs(b) + np.sqrt(b * b + 4 * y * (1 - y))
        odds = np.where(b > 0, 2 * y / root, root / (2 * (1 - y)))
        width = np.diff(self.points) * ~atoms(self.points)
        return self.points[cell] + width[cell] * odds / (1 + odds)
