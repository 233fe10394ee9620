"""A made-up graph on which every bound is nearly reached, and the neighbours that reach them."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cagm_spark.confidential.queries.in_memory import MemoryGraph, in_memory
from cagm_spark.model.schema import Column, Schema, pack

CLUBS, CLUB_SIZE, FLAGS = 4, 60, 9
STARS = (1, 2, 3, 4, 6, 8, 11, 16, 22, 32, 45)  # one is near any degree cap or clipping bound
BOOKS = ((24, 0), (40, 6), (42, 42))  # common neighbours, and the further edges of each
ISOLATED_EDGES, HUB = 40, 200
SCHEMA = Schema(
    (
        Column("club", "category", tuple(range(CLUBS + 1))),
        Column("age", "number", (0.0, 30.0, 100.0), "double"),
        Column("income", "number", (0.0, 100.0), "double", ranged=True),
        *Schema.flags(f"flag{i}" for i in range(FLAGS)).columns,
    )
)
LOW, HIGH, RARE = np.c_[
    [[0, 5, 5], [CLUBS - 1, 95, 95], [CLUBS, np.nan, np.nan]], np.eye(3).repeat(FLAGS // 3, 1)
]
"""Rows of attributes with nothing in common. Few ends of edges have anything of the last."""


@dataclass(frozen=True)
class Specimen:
    edges: frozenset[tuple[int, int]]
    rows: np.ndarray
    """Each vertex's club, age, income and flags."""
    pairs: tuple[tuple[int, int], ...]
    """Where an edge matters most."""
    flags: int = FLAGS
    """How many flags the graph has. A narrow table is asked other questions than a wide one."""

    def graph(self) -> MemoryGraph:
        club, age, income = self.rows[:, :3].T
        missing = 1 * np.isnan(age)
        bins = (age >= 30) + 2 * missing
        hot = np.eye(CLUBS + 1)[club.astype(int)], np.eye(3)[bins], np.eye(2)[missing]
        vectors = pack(np.column_stack([*hot, self.rows[:, 3 : 3 + self.flags]]) > 0)
        edges, schema = np.array(list(self.edges)), Schema(SCHEMA.columns[: 3 + self.flags])
        return in_memory(edges, vectors, schema, numbers={"age": age, "income": income})

    def neighbours(self, rng: np.random.Generator, count: int) -> Iterator[tuple[str, Specimen]]:
        """Each with its relation to this graph: the worst cases, then `count` of each at random."""
        n, listed = len(self.rows), sorted(self.edges)
        added = [tuple(sorted(rng.choice(n, 2, replace=False).tolist())) for _ in range(count)]
        removed = [listed[at] for at in rng.integers(len(listed), size=count)]
        for pair in (*self.pairs, *added, *removed):
            yield "edge", replace(self, edges=self.edges ^ {(pair[0], pair[1])})
        changes = [(u, HIGH if self.rows[u, 1] < 50 else LOW) for u, _ in self.pairs]
        changes += [(u, self.rows[v]) for u, v in rng.integers(CLUBS * CLUB_SIZE, size=(count, 2))]
        for vertex, row in changes:
            rows = self.rows.copy()
            rows[vertex] = row
            yield "attribute", replace(self, rows=rows)


def specimen(rng: np.random.Generator) -> Specimen:
    """Clubs, pairs of stars, books of triangles less their spine, isolated edges, and hubs."""
    club = np.arange(CLUBS * CLUB_SIZE) // CLUB_SIZE
    linked = rng.random((len(club),) * 2) < np.where(club[:, None] == club, 0.3, 0.01)
    edges = {(u, v) for u, v in np.argwhere(np.triu(linked, 1)).tolist()}
    age = (rng.random(len(club)) + club) * 100 / CLUBS
    chances = np.where(np.arange(FLAGS) % CLUBS == club[:, None], 0.9, 0.3) * (RARE[3:] == 0)
    liking = rng.random(chances.shape) < chances
    rows, pairs = list(np.column_stack([club, age, age, liking])), []

    def vertices(count: int, row: np.ndarray = LOW) -> list[int]:
        rows.extend([row] * count)
        return list(range(len(rows) - count, len(rows)))

    for size in STARS:
        stars = [vertices(size + 1, row) for row in (LOW, HIGH)]
        edges |= {(star[0], leaf) for star in stars for leaf in star[1:]}
        pairs.append((stars[0][0], stars[1][0]))
    outer = vertices(max(more for _, more in BOOKS))
    for common, more in BOOKS:
        spine, pages = vertices(2), vertices(common)
        edges |= {*itertools.product(spine, pages), *itertools.product(outer[:more], pages)}
        pairs.append((spine[0], spine[1]))
    path, alone = vertices(3), vertices(2 * ISOLATED_EDGES)
    edges |= {(path[0], path[1]), (path[1], path[2]), *zip(alone[::2], alone[1::2], strict=True)}
    pairs += [(outer[0], outer[1]), (path[0], path[2]), (alone[0], alone[2]), (alone[4], alone[5])]
    for row in (RARE, HIGH):
        first, second, hub, *leaves = vertices(HUB + 3, row)
        edges |= {(hub, leaf) for leaf in leaves}
        pairs += [(hub, path[1]), (first, second)]
    return Specimen(frozenset(edges), np.array(rows, float), tuple(pairs))
