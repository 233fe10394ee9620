"""The distribution of Hamming weights, and the clipping bounds that follow from it."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np
import scipy.optimize
import scipy.special

from cagm_spark.postprocess.marginals import CLEAR

REMAINING = 3  # deviations of the noise, by which the vertices beyond a bin count as seen
DECAYS = 0.01, 0.9  # from one Hamming weight to the next, where the noise begins
POWERS = -np.expm1(np.linspace(-0.3, 1.8, 16))  # from 0.26 to -5, closest together near 0
MISFIT = 0.1  # the relative error to expect of a smooth tail, in a bin that it was fitted to
CLIPPING_BIAS = 0.4  # the relative error to expect in a sum, for each share of it that is clipped


def _expected_tail(counts: np.ndarray, first: int, last: int, deviation: float) -> np.ndarray:
    """The posterior mean of each bin past `last`, given the noisy `counts` from `first` on.

    The prior is a grid of Conway-Maxwell-Poisson tails, in which bin k has the one before it times
    a power of k. The power is -1 for independent attributes, 0 for a geometric tail, and above 0
    for a heavier one. A wide distribution's tail may be half as long as what lies before it.
    """
    weights, slowest = np.arange(first, len(counts)), max(DECAYS[1], 1 - 2 / (last + 1))
    grid = np.meshgrid(np.linspace(DECAYS[0], slowest, 48), POWERS)
    decays, powers = (axis.reshape(-1, 1) for axis in grid)
    steps = decays * (np.maximum(weights, 1) / (last + 1)) ** powers
    tails, seen = np.cumprod(np.minimum(steps, slowest), axis=1), counts[first:]
    precision = 1 / np.hypot(deviation, MISFIT * seen * (weights <= last))
    tails *= np.maximum(tails @ (seen * precision**2) / (tails**2 @ precision**2), 0)[:, None]
    posterior = scipy.special.softmax(-math.sqrt(2) * np.abs(tails - seen) @ precision)
    return posterior @ tails[:, last + 1 - first :]


def _below(counts: np.ndarray, total: float) -> np.ndarray:
    """The running sum of noisy counts, given their true total."""
    return np.cumsum(counts + (total - counts.sum()) / len(counts))


def _tail(histogram: np.ndarray, size: float, deviation: float) -> np.ndarray:
    """The last bins, shrunk toward a smooth tail.

    They are those that stand clear of the noise neither singly nor all together.
    """
    below, bins = _below(histogram, size), len(histogram)
    counted = np.arange(1, bins + 1)
    bridge = deviation * np.sqrt(counted * (bins - counted) / bins)  # the deviation of `below`
    clear = np.flatnonzero(histogram > deviation * (CLEAR + math.log(bins)))
    last = max([int(np.argmax(size - below <= REMAINING * bridge + 1e-3)), *clear[-1:]])
    median = int(np.argmax(below >= size / 2))
    expected = _expected_tail(histogram, min(max(median, last // 2), last), last, deviation)
    scatter = expected + (MISFIT * expected) ** 2
    tail = expected + scatter / (scatter + deviation**2) * (histogram[last + 1 :] - expected)
    tail = np.maximum(tail, 0) * (expected >= 0.5)
    return tail * size / max(2 * tail.sum(), size)


def trimmed(histogram: np.ndarray, size: int, deviation: float) -> np.ndarray:
    """A noisy histogram whose tails of noise, which would invent extreme vertices, die away.

    The bins between the tails may each be under the noise too. So they come from an isotonic
    regression of their running sum, which keeps their mean.
    """
    deviation = max(deviation, 1e-3)
    upper = _tail(histogram, size, deviation)
    body = histogram[: len(histogram) - len(upper)]
    rest = size - upper.sum()
    lower = _tail(body[::-1], rest, deviation)[::-1]
    rest -= lower.sum()
    rising = scipy.optimize.isotonic_regression(_below(body[len(lower) :], rest)).x
    return np.r_[lower, np.diff(rising[:-1].clip(0, rest), prepend=0, append=rest), upper]


def tilted(chances: np.ndarray, mean: float) -> np.ndarray:
    """The distribution with this mean that is nearest to `chances` in relative entropy."""
    weights = np.arange(len(chances))
    chances = chances + 1e-9 * (np.abs(weights - mean) < 1)  # so that the mean is within reach
    logs = np.log(chances, out=np.full(len(chances), -np.inf), where=chances > 0)

    def excess(tilt: float) -> float:
        return float(scipy.special.softmax(logs + tilt * weights) @ weights - mean)

    if not excess(-50) < -1e-9 < 1e-9 < excess(50):
        return np.eye(1, len(chances), round(mean))[0]
    return scipy.special.softmax(logs + scipy.optimize.brentq(excess, -50, 50) * weights)


def clipping_bound(
    amounts: np.ndarray,
    numbers: np.ndarray,
    cells: float,
    moved: Callable[[int], float],
    epsilon: Fraction,
) -> tuple[int, float]:
    """The bound that best trades noise for bias, and the share of the total that it keeps.

    numbers[i] vertices each add amounts[i] to `cells` sums, whose sensitivity is `moved(bound)`.
    """
    total = float(numbers @ amounts)
    if total <= 0:
        return int(amounts[-1] > 0), 1.0
    bounds = np.unique(np.rint(np.geomspace(1, amounts[-1], 40)).astype(int))
    kept = np.minimum(amounts, bounds[:, None]) @ numbers / total
    deviation = math.sqrt(2) * np.array([moved(b) for b in bounds.tolist()]) / float(epsilon)
    noise = deviation * cells / (kept * total)
    error = noise**2 + (CLIPPING_BIAS * (1 - kept)) ** 2
    best = np.flatnonzero(error <= error.min() * (1 + 1e-6) + 1e-10)[-1]
    return int(bounds[best]), float(kept[best])
