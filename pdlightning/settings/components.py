"""Between objects and their plain-data specs, `{"name": ..., option: value, ...}`."""

import inspect
import pkgutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pdlightning.errors import PluginError, require
from pdlightning.settings import registry
from pdlightning.settings.options import parameters, validate_options
from pdlightning.settings.plain import UNSAVED, to_plain

Spec = str | dict[str, Any]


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
        return plugin(**validate_options(plugin, options, f"{kind} '{name}'"))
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


def speaks_for(cls: type, shortcut: str, *methods: str) -> bool:
    """Whether no subclass has overridden one of `methods` since `shortcut` was defined."""
    latest = next(vars(it) for it in cls.__mro__ if vars(it).keys() & {shortcut, *methods})
    return shortcut in latest


def given_arguments(component: Configurable) -> dict[str, Any]:
    args, kwargs = component._arguments
    return {**dict(zip(parameters(type(component)), args, strict=False)), **kwargs}


def changed_attributes(component: Configurable) -> dict[str, Any]:
    """The attributes, named as arguments, that were set after construction."""
    defaults = {key: it.default for key, it in parameters(type(component)).items()}
    changed = {
        key: value
        for key, original in (defaults | given_arguments(component)).items()
        if to_plain(value := vars(component).get(key, original))
        not in (to_plain(original), UNSAVED)
    }
    if not changed:
        return {}
    args, kwargs = component._arguments
    twin = type(component)(*args, **kwargs)  # the constructor itself may have changed them
    return {k: v for k, v in changed.items() if to_plain(v) != to_plain(vars(twin).get(k))}


def options_of(component: Configurable) -> dict[str, Any]:
    """A component's arguments as plain data, with defaults, which may change between releases."""
    given = given_arguments(component) | changed_attributes(component)
    for key in given.keys() & getattr(component, "code_options", ()):
        given[key] = code_reference(given[key])
    options = {key: to_plain(value) for key, value in given.items()}
    for key, parameter in parameters(type(component)).items():
        if key not in options and (default := to_plain(parameter.default)) != UNSAVED:
            options[key] = default
    return options


def code_reference(code: Any) -> Any:
    """A function, or `file.py:function`, as text that holds in any working directory."""
    if callable(code):
        return registry.name_of("problem", code)
    file, colon, name = str(code).rpartition(".py:")
    return f"{Path(f'{file}.py').expanduser().resolve()}:{name}" if colon else code


def describe(kind: str, component: Any) -> dict[str, Any]:
    """The spec from which `build` makes `component` again."""
    plugin = getattr(component, "__wrapped__", None)
    return {"name": name_of(kind, component), **({} if plugin else options_of(component))}


def name_of(kind: str, component: Any) -> str:
    return registry.name_of(kind, getattr(component, "__wrapped__", type(component)))
