"""Contextual assortment: offer each customer a few products, and earn the price of the chosen."""

from pdlightning_assortment.instance import Catalogue, Instance
from pdlightning_assortment.problem import Assortment

__all__ = ["Assortment", "Catalogue", "Instance"]
