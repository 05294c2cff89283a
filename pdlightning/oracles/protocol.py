"""What a regularizer may ask of a problem and its oracle."""

from typing import Any, Protocol

from pdlightning.numerics.arrays import Array
from pdlightning.problem import Problem


class Solver(Protocol):
    """A problem with the methods of its `Oracle`, whose answers are checked and counted."""

    problem: Problem
    can_solve: bool

    def maximize(self, instance: Any, theta: Array) -> Array: ...

    def solve(self, instance: Any, scenario: Any, theta: Array) -> Array: ...

    def proximal(self, instance: Any, scenario: Any, theta: Array, curvature: Array) -> Array: ...
