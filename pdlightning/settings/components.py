"""Between objects and their plain-data specs, `{"name": ..., option: value, ...}`."""

import inspect
import pkgutil
from collections.abc import Callable, Mapping
from pathlib import PurePath
from typing import Any, Self, get_type_hints

import pydantic

from pdlightning.errors import ConfigError, PluginError, require, suggest
from pdlightning.settings import registry

Spec = str | dict[str, Any]
UNSAVED = "<python object>"


class Configurable:
    """Remembers its constructor's arguments, so that checkpoints and workers can rebuild it."""

    _arguments: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        self = super().__new__(cls)
        object.__setattr__(self, "_arguments", (args, kwargs))
        return self


def as_spec(spec: Any, kind: str) -> dict[str, Any]:
    """Spell a bare name, or Lightning's `class_path` and `init_args`, as a full spec."""
    if isinstance(spec, str):
        return {"name": spec}
    require(isinstance(spec, Mapping), f"The {kind} must be a name or a mapping, not {spec!r}.")
    full = {"name" if key == "class_path" else key: value for key, value in spec.items()}
    return {**(full.pop("init_args", None) or {}), **full}


def build(kind: str, spec: Any) -> Any:
    """The object that a name or spec describes. Anything else is taken to be that object."""
    if not isinstance(spec, str | Mapping):
        return spec
    options = as_spec(spec, kind)
    name = options.pop("name", None)
    require(
        isinstance(name, str),
        f"The {kind} needs a name. Valid: {', '.join(registry.installed(kind))}.",
    )
    plugin = find(kind, name)
    if inspect.isclass(plugin):
        return plugin(**validate_options(plugin.__init__, options, f"{kind} '{name}'"))
    require(not options, f"The {kind} '{name}' is a function and takes no options.")
    return plugin


def find(kind: str, name: str) -> Any:
    """The plugin with this registered name or import path."""
    if "." not in name or name in registry.installed(kind):
        return registry.load(kind, name)
    try:
        return pkgutil.resolve_name(name)
    except Exception as error:
        raise PluginError(f"Cannot import the {kind} '{name}': {error}") from error


def parameters(constructor: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The named parameters of an `__init__`, without `self`."""
    return {
        name: parameter
        for name, parameter in list(inspect.signature(constructor).parameters.items())[1:]
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    }


def validate_options(
    constructor: Callable[..., Any], options: Mapping[str, Any], owner: str
) -> dict[str, Any]:
    """Check `options` against a constructor's signature, and convert them to its types."""
    known = parameters(constructor)
    for key, parameter in known.items():
        require(
            key in options or parameter.default is not parameter.empty,
            f"The setting '{key}' of {owner} is missing.",
        )
    try:
        hints = get_type_hints(constructor, include_extras=True)
    except NameError:  # annotations that exist only for type checkers
        hints = {}
    valid = {}
    for key, value in options.items():
        if key not in known:
            raise ConfigError(f"Unknown setting '{key}' for {owner}. {suggest(str(key), known)}")
        require(
            not (isinstance(value, str) and value == UNSAVED),
            f"The setting '{key}' of {owner} was a Python object, which checkpoints do not "
            "store. Build it in Python and pass it to Policy.load.",
        )
        valid[key] = _convert(value, hints.get(key, Any), f"'{key}' of {owner}")
    return valid


def _convert(value: Any, annotation: Any, setting: str) -> Any:
    config = pydantic.ConfigDict(arbitrary_types_allowed=True, coerce_numbers_to_str=True)
    try:
        # The tuple lets the config apply to dataclass annotations too.
        adapter = pydantic.TypeAdapter(tuple[annotation], config=config)
        return adapter.validate_python((value,))[0]
    except pydantic.ValidationError as error:
        causes = dict.fromkeys(cause["msg"].removeprefix("Input ") for cause in error.errors())
        raise ConfigError(f"The setting {setting} is {value!r}: {', or '.join(causes)}.") from None


def options_of(component: Configurable) -> dict[str, Any]:
    """A component's arguments as plain data, with defaults, which may change between releases."""
    args, kwargs = component._arguments
    known = parameters(type(component).__init__)
    given = {**dict(zip(known, args, strict=False)), **kwargs}
    options = {key: to_plain(value) for key, value in given.items()}
    for key, parameter in known.items():
        if key not in options and (default := to_plain(parameter.default)) != UNSAVED:
            options[key] = default
    return options


def describe(kind: str, component: Any) -> dict[str, Any]:
    """The spec from which `build` makes `component` again."""
    if function := getattr(component, "__wrapped__", None):
        return {"name": registry.name_of(kind, function)}
    return {"name": registry.name_of(kind, type(component)), **options_of(component)}


def to_plain(value: Any) -> Any:
    """`value` in types that YAML and a weights-only checkpoint hold, or else `UNSAVED`."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, PurePath):
        return str(value)
    if getattr(value, "shape", None) == ():
        return value.item()
    if isinstance(value, list | tuple):
        items = [to_plain(item) for item in value]
        return UNSAVED if UNSAVED in items else items
    if isinstance(value, Mapping):
        pairs = to_plain(list(value.items()))
        return UNSAVED if pairs == UNSAVED else dict(pairs)
    return UNSAVED
