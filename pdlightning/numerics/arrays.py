"""The type of decisions and scores."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
