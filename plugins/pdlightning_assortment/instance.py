"""Instances. A scenario is an array with each product's utility, less that of buying nothing."""

from dataclasses import dataclass
from typing import Any

from pdlightning import Array

MAX_PRODUCTS = 10_000


@dataclass
class Catalogue:
    """Products by name, with their prices and a row of further features for each."""

    names: list[str]
    prices: Array
    features: Array
    #: Whether it is the generator's, whose true choice model is known.
    generated: bool = False


@dataclass
class Instance:
    """A customer who may be offered at most `capacity` products. `row` is the user's, if any."""

    catalogue: Catalogue
    context: Array
    capacity: int
    row: Any = None
    name: str = ""
