"""What past contexts say about a new one: its features, its likeness to them, and a forecast."""

from pdlightning.contexts.encoding import ContextEncoding
from pdlightning.contexts.likeness import Likeness
from pdlightning.contexts.ridge import Ridge

__all__ = ["ContextEncoding", "Likeness", "Ridge"]
