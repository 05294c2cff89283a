"""The rule that learning starts from: the relaxed optimum on the forecast scenarios, made whole."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pdlightning import Array, Example
from pdlightning_milp.program import TOLERANCE
from pdlightning_milp.solving import Relaxation, Vertex

DIVE_STEPS = 12
#: A plan this near the relaxation's bound leaves nothing to search for.
SETTLED_GAP = 5e-4


class Plan(NamedTuple):
    """The relaxation's optimum, and the best found with a whole first stage, if any was."""

    relaxed: Vertex
    whole: Vertex | None

    @property
    def values(self) -> Array:
        return (self.whole or self.relaxed).values

    @property
    def is_settled(self) -> bool:
        bound = self.relaxed.cost
        return self.whole is not None and self.whole.cost - bound <= SETTLED_GAP * abs(bound)


@dataclass
class Forecast(Example):
    """Forecast scenarios, with the plan that was made on them."""

    plan: Plan = field(kw_only=True)


def dive(relaxation: Relaxation, start: Vertex, integer: Array) -> Plan:
    """Keep what is whole at `start`. Round the least whole variable the cheaper way, and repeat."""
    vertex: Vertex | None = start
    for step in range(DIVE_STEPS + 1):
        if vertex is None:
            break
        nearest = np.where(integer, vertex.values.round() + 0.0, vertex.values)
        fractions = np.abs(vertex.values - nearest)
        if fractions.max() <= TOLERANCE:
            return Plan(start, vertex._replace(values=nearest))
        if step == 0:
            settled = np.flatnonzero(integer & (fractions <= TOLERANCE))
            relaxation.fix(settled, nearest[settled])
        if step < DIVE_STEPS - 1:
            vertex = _branch(relaxation, fractions.argmax(keepdims=True), vertex.values)
        else:
            relaxation.fix(np.flatnonzero(integer), nearest[integer])
            vertex = relaxation.solve()
    return Plan(start, None)


def _branch(relaxation: Relaxation, column: Array, values: Array) -> Vertex | None:
    sides = []
    for rounding in (np.floor, np.ceil):
        relaxation.fix(column, rounding(values[column]))
        if vertex := relaxation.solve():
            sides.append(vertex)
    if not sides:
        return None
    best = min(sides, key=lambda vertex: vertex.cost)
    relaxation.fix(column, best.values[column].round())
    return best
