"""Plain data and arrays, to and from what a weights-only checkpoint can hold."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdlightning.data.graph import as_tensor
from pdlightning.errors import require
from pdlightning.settings.plain import UNSAVED, to_plain


def packed(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return as_tensor(value.copy())
    if isinstance(value, np.ndarray | np.generic):
        return packed(value.tolist())
    if isinstance(value, Mapping):
        return {packed(key): packed(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return _alike(value, map(packed, value))
    require(
        to_plain(value) != UNSAVED,
        f"summarise_history must give plain data and arrays, and not a {type(value).__name__}.",
    )
    return to_plain(value)


def unpacked(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: unpacked(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return _alike(value, map(unpacked, value))
    return value.numpy() if hasattr(value, "numpy") else value


def _alike(original: Any, items: Any) -> Any:
    return tuple(items) if isinstance(original, tuple) else list(items)
