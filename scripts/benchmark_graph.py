#!/usr/bin/env python3
"""Write a made-up social graph with EDGES edges to FOLDER/edges and FOLDER/vertices, as Parquet.

Vertices stand in small circles, and circles in communities of uneven size. An edge joins a vertex
to one of its circle, which makes triangles, or to a popular one of its community or of the whole
graph, which makes hubs. Binary attributes follow the communities. The graph is simple, its ids do
not follow its communities, and the same arguments give the same graph. It is made a file at a
time, so any size fits in about 1 GB of memory.
"""

from __future__ import annotations

import math
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import click
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

FILE_EDGES = 1_000_000
IN_COMMUNITY = 0.7  # the share of the draws that leave a circle; the others go anywhere
SKEW = 2.2  # a popularity rank is a uniform number to this power: degrees fall as d^-2.8
ACTIVITY_DEVIATION = 0.8  # of the logarithm of how many edges a vertex starts
SIZE_DECAY = 0.7  # the k-th community's size follows k to the minus this
MOST_VERTICES = 3 * 10**9  # so that the product of two positions fits in 63 bits
EDGE_COLUMNS = """[edge_attributes.weight]
kind = "number"
bins = [1, 2, 3, 4, 5, 6, 7, 10, 100]

[edge_attributes.kind]
kind = "category"
values = ["close", "local", "distant"]
"""


@dataclass(frozen=True)
class Town:
    """A vertex's circle and community follow from its position, so nothing is kept for each."""

    edges: int
    degree: int
    seed: int
    close: float

    @cached_property
    def size(self) -> int:
        return 2 * self.edges // self.degree

    @cached_property
    def bounds(self) -> np.ndarray:
        """Where each community starts, and then the size. They number the size's cube root."""
        weights = np.arange(1, round(self.size ** (1 / 3)) + 1) ** -SIZE_DECAY
        return np.unique(np.rint(np.r_[0, np.cumsum(weights)] / weights.sum() * self.size)).astype(
            np.int64
        )

    def community(self, positions: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.bounds, positions, "right") - 1

    def ids(self, positions: np.ndarray) -> np.ndarray:
        """A permutation that puts neighbouring positions far apart."""
        step = int(self.size * (math.sqrt(5) - 1) / 2)
        while math.gcd(step, self.size) > 1:
            step += 1
        return positions * step % self.size

    def parts(self) -> Iterator[tuple[np.ndarray, int]]:
        """The positions of each file's vertices, and how many edges they own."""
        step = max(2 * FILE_EDGES // self.degree, 1)
        for first in range(0, self.size, step):
            last = min(first + step, self.size)
            count = self.edges * last // self.size - self.edges * first // self.size
            yield np.arange(first, last), count

    def draw_edges(self, owners: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """Rows of two positions. A pair belongs to one of its ends, so no other file repeats it."""
        activity = rng.lognormal(0, ACTIVITY_DEVIATION, len(owners))
        found = np.zeros(0, np.int64)
        while len(found) < count:
            u = np.repeat(owners, rng.multinomial(3 * count, activity / activity.sum()))
            v = self._partners(u, rng)
            owned = (u != v) & ((u < v) == ((u + v) % 2 == 0))
            keys = np.sort(np.r_[found, u[owned] * self.size + v[owned]])
            found = keys[np.diff(keys, prepend=-1) > 0]
        return np.column_stack(np.divmod(rng.permutation(found)[:count], self.size))

    def _partners(self, u: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        reach = rng.random(len(u))
        anywhere = rng.integers(0, self.size, len(u))
        at_home = reach < self.close + (1 - self.close) * IN_COMMUNITY
        community = self.community(np.where(at_home, u, anywhere))
        start, size = self.bounds[community], np.diff(self.bounds)[community]
        rank = (size * rng.random(len(u)) ** SKEW).astype(np.int64)
        popular = rank * (2**31 - 1) % size  # a prime, which spreads the hubs over the circles
        circle = (u - start) // self.degree * self.degree
        near = (circle + rng.integers(0, self.degree, len(u))) % size
        return start + np.where(reach < self.close, near, popular)


def edge_table(town: Town, pairs: np.ndarray, returned: float | None, part: int) -> pa.Table:
    if returned is None:
        return pa.table(dict(zip(("src", "dst"), town.ids(pairs).T, strict=True)))
    rng = np.random.default_rng([town.seed, 2, part])
    mutual = rng.random(len(pairs)) < returned / (2 - returned)
    arcs = np.vstack([pairs, pairs[mutual, ::-1]])
    close = np.abs(arcs[:, 0] - arcs[:, 1]) < town.degree
    kind = np.where(close, 0, 1 + np.not_equal(*town.community(arcs).T))
    weight = rng.geometric(np.where(np.r_[mutual, mutual[mutual]], 0.2, 0.4) + 0.2 * kind)
    kinds = pa.array(["close", "local", "distant"]).take(kind)
    return pa.table(
        [*town.ids(arcs).T, weight.clip(1, 99), kinds], ["src", "dst", "weight", "kind"]
    )


def vertex_table(town: Town, positions: np.ndarray, attributes: int, part: int) -> pa.Table:
    """A position past the town's last is a hub's, and is its id too."""
    chances = np.random.default_rng([town.seed, 3]).beta(0.6, 2.4, (attributes, len(town.bounds)))
    rng, community = np.random.default_rng([town.seed, 1, part]), town.community(positions)
    columns = {"id": np.where(positions < town.size, town.ids(positions), positions)}
    for at, chance in enumerate(chances):
        columns[f"a{at}"] = (rng.random(len(positions)) < chance[community]).astype(np.int8)
    return pa.table(columns)


def tables(
    town: Town, hubs: int, attributes: int, returned: float | None
) -> Iterator[tuple[str, pa.Table]]:
    for part, (positions, count) in enumerate(town.parts()):
        pairs = town.draw_edges(positions, count, np.random.default_rng([town.seed, 0, part]))
        yield f"edges/{part}", edge_table(town, pairs, returned, part)
        yield f"vertices/{part}", vertex_table(town, positions, attributes, part)
    if hubs:
        yield "vertices/hubs", vertex_table(town, town.size + np.arange(2), attributes, 0)
    for first in range(0, hubs, FILE_EDGES):
        fans = np.arange(first, min(first + FILE_EDGES, hubs))
        ends = {"src": np.repeat(town.size + np.arange(2), len(fans)), "dst": np.tile(fans, 2)}
        yield f"edges/hubs-{first}", pa.table(ends)


@click.command(help=__doc__, context_settings={"show_default": True})
@click.argument("edges", type=click.FloatRange(1, 1e15))
@click.argument("folder", type=click.Path(path_type=Path))
@click.option("--degree", default=20, type=click.IntRange(2), help="The mean.")
@click.option(
    "--close",
    default=0.5,
    type=click.FloatRange(0, 0.9),
    help="The share of draws within a circle. More gives more clustering.",
)
@click.option("--hubs", default=0, type=click.IntRange(0), help="Add two that share N neighbours.")
@click.option("--attributes", default=16, type=click.IntRange(0))
@click.option(
    "--returned",
    type=click.FloatRange(0, 1),
    help="Write about EDGES arcs, this share of them returned, with two columns and a job.toml.",
)
@click.option("--seed", default=0, type=click.IntRange(0))
def main(
    edges: float,
    folder: Path,
    degree: int,
    close: float,
    hubs: int,
    attributes: int,
    returned: float | None,
    seed: int,
) -> None:
    town = Town(round(edges * (1 - (returned or 0) / 2)), degree, seed, close)
    if not 8 * degree <= town.size <= MOST_VERTICES:
        raise click.UsageError(
            f"that makes {town.size:,} vertices, and a mean degree of {degree} needs from "
            f"{8 * degree:,} to {MOST_VERTICES:,}: change EDGES or --degree"
        )
    if hubs > town.size:
        raise click.UsageError(f"--hubs can be at most the {town.size:,} vertices")
    if hubs and returned is not None:
        raise click.UsageError("--hubs and --returned do not go together")
    if folder.exists():
        raise click.UsageError(f"{folder} exists: name a new folder")
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        draft = Path(scratch, "graph")
        for name, table in tables(town, hubs, attributes, returned):
            (draft / name).parent.mkdir(parents=True, exist_ok=True)
            pq.write_table(table, draft / f"{name}.parquet")
        if returned is not None:
            (draft / "job.toml").write_text(f'directed = "keep"\n\n{EDGE_COLUMNS}')
        shutil.move(draft, folder)


if __name__ == "__main__":
    main()
