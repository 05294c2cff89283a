"""A trained linear encoder in NumPy. Its scores are those of its `Scorer`, without the import."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pdlightning.encoders.shape import NOT_FINITE, FeatureShape
from pdlightning.errors import require
from pdlightning.numerics.arrays import Array


@dataclass
class AffineScorer:
    shape: FeatureShape
    #: Named as in a `Scorer`'s `state_dict`.
    weights: Mapping[str, Array]

    @classmethod
    def of(cls, shape: FeatureShape, names: int, weights: Mapping[str, Any]) -> Self | None:
        """None unless the weights are just those expected, in single precision."""
        sizes = {"encoder.head.weight": (1, shape.coordinate), "encoder.head.bias": (1,)}
        expected: dict[str, Any] = sizes | ({"named": (names,)} if names else {})
        for key in shape.KEYS:
            if width := getattr(shape, key):
                expected |= {f"scalers.{key}.mean": (width,), f"scalers.{key}.std": (width,)}
        found = {key: it.dtype == np.float32 and it.shape for key, it in weights.items()}
        return cls(shape, weights) if found == expected else None

    def rows(self, batch: Any, slots: Array | None = None) -> list[Array]:
        shape, weights = self.shape, self.weights
        shape.require_in(batch)
        own, (slopes,) = (
            "edge_attr" if shape.decides == "edges" else "x",
            weights["encoder.head.weight"],
        )
        of_own, of_context = np.split(slopes, [getattr(shape, own)])
        with np.errstate(all="ignore"):
            scores = self._weighted(batch, own, of_own) + weights["encoder.head.bias"]
            if shape.context:
                scores += self._weighted(batch, "context", of_context)[shape.owners(batch)]
            scores = scores.astype(np.float32)
        if "named" in weights and slots is not None:
            scores += np.pad(weights["named"], (0, 1))[slots]
        require(np.isfinite(scores).all(), NOT_FINITE)
        return shape.split(scores, batch)

    def _weighted(self, batch: Any, key: str, slopes: Array) -> Array:
        scaled = batch[key].astype(np.float32, copy=False) - self.weights[f"scalers.{key}.mean"]
        scaled /= self.weights[f"scalers.{key}.std"]
        return np.einsum("cf,f->c", scaled, slopes, dtype=np.float64)
