"""The part of a model that the attributes are sampled from. docs/attributes.md explains it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cagm_spark.model.cosine import flag_bits
from cagm_spark.model.density import Density
from cagm_spark.model.fields import require
from cagm_spark.model.schema import Schema

if TYPE_CHECKING:
    from cagm_spark.model.model import Model


def variables(schema: Schema) -> np.ndarray:
    """Each bit's variable. An exclusive column is one variable, and so is each binary attribute."""
    starts = flag_bits(schema)
    starts[[span.start for _, span in schema.spans()]] = True
    return np.cumsum(starts) - 1


def joint_axes(schema: Schema) -> tuple[list[int], np.ndarray]:
    """How many values each variable has, and which of them each bit stands for. Unset is 0."""
    variable, flag = variables(schema), flag_bits(schema)
    value = np.arange(len(variable)) - np.searchsorted(variable, variable) + flag
    return np.bincount(variable, 1 + flag).astype(int).tolist(), value


def clipping(amounts: np.ndarray, bound: int) -> np.ndarray:
    """The weights that bring each amount down to `bound`."""
    return np.where(amounts > bound, bound / np.maximum(amounts, 1), 1.0)


def pairs_among(weights: np.ndarray) -> np.ndarray:
    return weights * (weights - 1) // 2


def weight_bins(flags: int) -> np.ndarray:
    """The bin of each Hamming weight up to `flags`: 0, 1, 2 to 3, 4 to 7 and so on."""
    return np.frexp(np.arange(flags + 1))[1].astype(np.int64)


def _check_sums(sums: np.ndarray, slack: np.ndarray, length: int) -> None:
    require(sums.shape == slack.shape == (length,), "attribute sums of the wrong length")
    require(np.isfinite(sums).all() and np.all(slack >= 0), "an attribute sum out of range")


@dataclass(frozen=True, eq=False)
class PairMarginals:
    """How many vertices have both bits of a pair."""

    cells: np.ndarray
    """Rows of two bits, of different variables."""
    counts: np.ndarray
    slack: np.ndarray
    """A sample that misses a count by r is exp(r² / (2 slack)) times less likely."""
    most_pairs: int
    """A vertex's pairs of binary attributes count for at most so much, all together."""

    def check(self, model: Model) -> None:
        cells, width = self.cells, model.schema.width
        require(cells.shape[1:] == (2,) and cells.dtype.kind == "i", "pairs that are not bits")
        require(np.all((cells >= 0) & (cells < width)), "a bit out of range")
        require(np.all(np.not_equal(*variables(model.schema)[cells].T)), "a pair in one column")
        _check_sums(self.counts, self.slack, len(cells))


@dataclass(frozen=True, eq=False)
class DegreeLink:
    """How attributes go with degree: a score of the degree, summed over each bit's vertices."""

    score: np.ndarray
    """By degree, from -1 to 1. The last stands for all higher degrees."""
    sums: np.ndarray
    """For each bit, and then for each of the `weight_bins`."""
    slack: np.ndarray
    most_ones: int
    """A vertex's binary attributes count for at most so much, all together."""

    def check(self, model: Model) -> None:
        bins = weight_bins(int(flag_bits(model.schema).sum()))[-1] + 1
        _check_sums(self.sums, self.slack, model.schema.width + bins)
        require(self.score.ndim == 1 and np.abs(self.score).max() <= 1, "a score out of range")


@dataclass(frozen=True, eq=False)
class Attributes:
    """What the attribute vectors are sampled from."""

    shares: np.ndarray
    """(communities, bits): the share of a community's vertices that have each bit."""

    ones: np.ndarray | None = None
    """(degree bins, flags + 1): the distribution of Hamming weights. None: unmeasured."""

    class_floors: np.ndarray | None = None
    """The least degree in each bin of `ones`."""

    pairs: PairMarginals | None = None
    degree_link: DegreeLink | None = None

    densities: tuple[Density, ...] = ()
    """One for each number or date column, in order, or none at all."""

    block_shares: np.ndarray | None = None
    """(blocks, bits): `shares`, more finely. Only an exact model has them."""

    unmeasured: np.ndarray | None = None
    """The bits that were not counted by community. A sample keeps only their totals."""

    def check(self, model: Model) -> None:
        schema = model.schema
        if (bits := self.unmeasured) is not None:
            require(bits.ndim == 1 and bits.dtype.kind == "i", "unmeasured bits that are not bits")
            require(np.all((bits >= 0) & (bits < schema.width)), "a bit out of range")
        for shares in (each for each in (self.shares, self.block_shares) if each is not None):
            require(shares.shape[1:] == (schema.width,), "shares of the wrong length")
            require(np.all((shares >= 0) & (shares <= 1)), "a share out of range")
        if self.block_shares is not None:
            block = np.asarray(model.structure.block)
            require(block.shape == (len(model.ids),), "shares by block, but no blocks")
            require(np.all((block >= 0) & (block < len(self.block_shares))), "a block out of range")
        if self.ones is not None:
            bins = np.array(self.class_floors).shape
            require(self.ones.ndim == 2 and bins == self.ones.shape[:1], "degree bins do not match")
            require(self.ones.shape[1] <= flag_bits(schema).sum() + 1, "more ones than attributes")
        numbers = sum(column.kind == "number" for column in schema.columns)
        require(len(self.densities) in (0, numbers), "densities that do not match the columns")
