"""A disk cache for generated data and reference costs. Deleting any of it is safe."""

import contextlib
import inspect
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import joblib
import platformdirs

from pdlightning.settings import registry
from pdlightning.settings.components import UNSAVED, describe
from pdlightning.storage.atomic import atomic_path

T = TypeVar("T")


def cached(
    compute: Callable[[], T],
    components: dict[str, Any],
    settings: Any,
    keep: Callable[[T], bool] = lambda value: True,
) -> T:
    """`compute()`, stored under its settings and the options and code of its components.

    Components defined outside a plugin are never cached, since their changes cannot be seen.
    """
    folder = os.environ.get("PDLIGHTNING_CACHE") or platformdirs.user_cache_dir("pdlightning")
    identities = [_identity(kind, component) for kind, component in components.items()]
    if folder == "off" or None in identities:
        return compute()
    try:
        path = Path(folder) / f"{joblib.hash((identities, settings))}.pickle"
    except Exception:  # settings that do not pickle
        return compute()
    with contextlib.suppress(Exception):  # absent or damaged
        return pickle.loads(path.read_bytes())
    value = compute()
    if keep(value):
        with contextlib.suppress(Exception), atomic_path(path) as scratch:  # read-only or full
            scratch.write_bytes(pickle.dumps(value))
    return value


def _identity(kind: str, component: Any) -> Any:
    spec = describe(kind, component)
    if spec["name"] not in registry.installed(kind) or UNSAVED in spec.values():
        return None
    definition = getattr(component, "__wrapped__", type(component))
    package = sys.modules[definition.__module__.partition(".")[0]]
    folders = getattr(package, "__path__", [])
    files = [file for folder in folders for file in sorted(Path(folder).rglob("*.py"))]
    return spec, [file.read_bytes() for file in files or [Path(inspect.getfile(package))]]
