"""Assortativities from noisy sums over the edges, as posterior means under mild priors."""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp, softmax

# Published degree assortativities of social graphs lie between about -0.2 and 0.6 (Newman 2003).
DEGREE_PRIOR = 0.25**2 * np.array([[1, 0.8], [0.8, 1]])
SPREADS = 0.01 * 2.0 ** np.arange(6)  # how much columns may differ, equally likely
APART = 0.02  # the chance that a column has the widest of them, whatever the others have
COMMON_SPREAD = 0.1  # the prior deviation of what all the columns share
COMMONS, STRETCHES = np.linspace(-0.4, 0.4, 161), 2.0 ** np.arange(-5, 5)
"""The grids for what they share, and for a factor on the noise's variance."""
LEAST_SPREAD, RELATIVE_SPREAD = 0.02, 0.7  # how much the values of one column may differ
LARGEST_ERROR = 0.5


def degree_assortativity(seen: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The correlation of each degree feature, and its standard error."""
    gain = DEGREE_PRIOR @ np.linalg.inv(DEGREE_PRIOR + np.diag(errors**2))
    variance = np.diag(DEGREE_PRIOR - gain @ DEGREE_PRIOR)
    return np.clip(gain @ seen, -1, 1), np.sqrt(np.maximum(variance, 0))


def _pooled(
    seen: np.ndarray, noise: np.ndarray, draws: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Posterior means and variances, for values that scatter by one of SPREADS round one mean.

    Each was `seen` through a sum of Laplace `draws` with the variance `noise`. That is a normal
    whose variance is gamma, and its long tail must not be taken for a column that stands out.
    """
    stretch = np.tile(STRETCHES, 2)[:, None]
    apart = np.repeat([False, True], len(STRETCHES))[:, None]
    spread = np.where(apart, SPREADS[-1], SPREADS[:, None, None]) ** 2
    total = spread + noise * stretch  # by spread, case and value
    prior = softmax(draws * (np.log(stretch) - stretch), axis=0) * np.where(apart, APART, 1 - APART)
    evidence, moments = [], []
    for common in COMMONS:
        logs = np.log(prior + 1e-300) - ((seen - common) ** 2 / total + np.log(total)) / 2
        chance, gain = softmax(logs, axis=1), spread / total
        mean = common + (seen - common) * gain
        evidence.append(logsumexp(logs, axis=1).sum(1) - (common / COMMON_SPREAD) ** 2 / 2)
        moments.append([(chance * x).sum(1) for x in (mean, mean**2 + spread * (1 - gain))])
    mean, square = np.einsum("cs,cmsv->mv", softmax(np.array(evidence)), np.array(moments))
    return mean, np.maximum(square - mean**2, 0)


def bit_assortativity(
    sums: np.ndarray, scale: np.ndarray, variable: np.ndarray, variance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each bit's assortativity and its standard error, where `sums` ≈ `scale` * assortativity.

    The bits of an exclusive column share a `variable`. Columns are estimated first, since noise
    hides less of them, and their values then differ as far as the noise lets that be seen.
    """
    scale = np.maximum(scale, 1e-6)
    size, count = np.bincount(variable, scale), np.bincount(variable)
    column, doubt = _pooled(np.bincount(variable, sums) / size, variance * count / size**2, count)
    spread = (LEAST_SPREAD + RELATIVE_SPREAD * np.abs(column)) ** 2 * (count > 1)
    prior, signal = column[variable], spread[variable] * scale**2
    shrinkage = signal / (signal + variance + 1e-12)
    values = prior + (sums / scale - prior) * shrinkage
    errors = np.sqrt(doubt[variable] + spread[variable] * (1 - shrinkage))
    return np.clip(values, -1, 1), np.minimum(errors, LARGEST_ERROR)
