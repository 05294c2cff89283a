"""What a checkpoint has learned, ready to decide."""

from types import SimpleNamespace
from typing import Any

from pdlightning.data.graph import as_tensor, gives_arrays
from pdlightning.encoders.affine import AffineScorer
from pdlightning.encoders.shape import FeatureShape
from pdlightning.errors import CheckpointError
from pdlightning.learning.learned import Learned
from pdlightning.problem import Problem
from pdlightning.settings.components import build
from pdlightning.storage.checkpoint import Checkpoint


def restored(checkpoint: Checkpoint, problem: Problem, encoder: Any, regularizer: Any) -> Learned:
    """The default encoder is restored in NumPy, so that deciding need not import torch."""
    state, rule = checkpoint.state, build("regularizer", regularizer)
    weights = _under("iterates", checkpoint.weights)
    is_linear = encoder == {"name": "linear"} and "former_rounding" not in state
    if is_linear and gives_arrays(problem) and (iterates := _affine_iterates(state, weights)):
        return Learned.around(iterates, state, rule)
    learned = Learned.restore(state, build("encoder", encoder), rule)
    try:
        learned.iterates.load_state_dict({key: _tensors(it) for key, it in weights.items()})
    except RuntimeError as error:
        message = f"{checkpoint.path}: its weights do not fit the encoder. {error}"
        raise CheckpointError(message) from None
    return learned


def _affine_iterates(state: dict[str, Any], weights: dict[str, Any]) -> SimpleNamespace | None:
    shape, names = FeatureShape(**state["shape"]), state["guide"].get("weights", 0)
    scorers = {
        name: AffineScorer.of(shape, names, _under(name, weights))
        for name in ("current", "averaged", "imitation")
    }
    return SimpleNamespace(**scorers, **weights["_extra_state"]) if all(scorers.values()) else None


def _under(name: str, weights: dict[str, Any]) -> dict[str, Any]:
    prefix = f"{name}."
    return {key.removeprefix(prefix): it for key, it in weights.items() if key.startswith(prefix)}


def _tensors(value: Any) -> Any:
    """An encoder's extra state may nest them."""
    if isinstance(value, dict):
        return {key: _tensors(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(_tensors, value))
    return as_tensor(value)
