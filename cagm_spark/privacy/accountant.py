"""The two-column account of what a fit spends, in exact arithmetic."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction


def exact(value: float | Fraction) -> Fraction:
    """A number as the decimal that the user wrote: 0.1 is one tenth."""
    return value if isinstance(value, Fraction) else Fraction(str(value))


def float_above(value: Fraction) -> float:
    """The least float that is not below `value`."""
    near = float(value)
    return near if near >= value else math.nextafter(near, math.inf)


def float_below(value: Fraction) -> float:
    return -float_above(-value) + 0.0


@dataclass(frozen=True)
class Charge:
    """What one mechanism costs under a change of one edge, and of one vertex's attributes."""

    name: str
    edge: Fraction
    attribute: Fraction
    noise: str
    scale: float | None = None
    """Only where it is public."""
    caveat: str | None = None
    """Why the mechanism's guarantee is unproven, if it is."""


class OverspendError(RuntimeError):
    """A method asked for more than its budget. That is a fault in the method, not in the input."""


class Accountant:
    """Neighbours differ in an edge or in attributes, never both, so each column may reach ε."""

    def __init__(self, epsilon: float | Fraction) -> None:
        if not 0 < epsilon < math.inf:
            raise ValueError(f"epsilon must be positive and finite, not {epsilon}")
        self.epsilon = exact(epsilon)
        self.charges: list[Charge] = []

    @property
    def edge_left(self) -> Fraction:
        return self.epsilon - sum(charge.edge for charge in self.charges)

    @property
    def attribute_left(self) -> Fraction:
        return self.epsilon - sum(charge.attribute for charge in self.charges)

    def charge(self, charge: Charge) -> None:
        costs = charge.edge, charge.attribute
        if not all(isinstance(cost, Fraction) and cost >= 0 for cost in costs) or not any(costs):
            raise ValueError(f"{charge.name}: a cost must be an exact, positive fraction")
        if charge.edge > self.edge_left or charge.attribute > self.attribute_left:
            raise OverspendError(f"{charge.name} would take the total past epsilon")
        self.charges.append(charge)
