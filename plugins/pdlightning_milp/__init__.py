"""Two-stage MILPs from users' own models."""

from pdlightning_milp.problem import Milp

__all__ = ["Milp"]
