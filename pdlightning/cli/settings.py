"""Settings as nested plain data, merged from config files and dotted flags."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from pdlightning.errors import ConfigError, require, suggest
from pdlightning.settings.components import as_spec

Settings = dict[str, Any]
SECTIONS = ("seed_everything", "problem", "model", "data", "trainer")
COMPONENTS = (("problem",), ("model", "oracle"), ("model", "encoder"), ("model", "regularizer"))
SWITCHES = ("help", "print_config")


@dataclass
class Request:
    """A command line. Flags override config files, wherever they stand."""

    configs: Settings = field(default_factory=dict)
    flags: Settings = field(default_factory=dict)
    #: Left for jsonargparse, which knows how to build loggers, callbacks and strategies.
    trainer_flags: list[str] = field(default_factory=list)
    #: Flags of the command itself, such as ckpt_path.
    options: dict[str, str] = field(default_factory=dict)
    allow: list[str] = field(default_factory=list)

    @property
    def settings(self) -> Settings:
        return merge(self.configs, self.flags)


def parse_request(arguments: list[str], options: tuple[str, ...]) -> Request:
    """Read a command line whose command takes the flags `options` beside the settings."""
    request = Request()
    for key, text in _pairs(arguments):
        section = key.partition(".")[0]
        if key in (*options, *SWITCHES):
            request.options[key] = text
        elif key == "allow":
            request.allow.append(text)
        elif key == "config":
            request.configs = merge(request.configs, read_config(Path(text)))
        elif section == "trainer":
            request.trainer_flags.append(f"--{key}={text}")
        elif section in SECTIONS:
            flag: Any = _flag_value(key, text)
            for part in reversed(key.split(".")):
                flag = {part: flag}
            request.flags = merge(request.flags, _normalise(flag))
        else:
            hint = suggest(section, (*SECTIONS, *options, "config", "allow"))
            raise ConfigError(f"Unknown flag --{key}. {hint}")
    return request


def _pairs(arguments: list[str]) -> Iterator[tuple[str, str]]:
    words = iter({"-h": "--help", "-c": "--config"}.get(word, word) for word in arguments)
    for word in words:
        require(word.startswith("--"), f"Expected a flag such as --config, and found '{word}'.")
        key, equals, text = word[2:].partition("=")
        if not equals and key not in SWITCHES:
            text = next(words, "--")
            require(not text.startswith("--"), f"The flag --{key} needs a value.")
        yield key, text


def _flag_value(key: str, text: str) -> Any:
    """Text stays text until the setting's type is known, so that `007` keeps its zeros."""
    if text.lower() in ("null", "true", "false") or text.startswith(("[", "{")):
        return _load_yaml(text, f"--{key}")
    return text


def _load_yaml(text: str | bytes, origin: object) -> Any:
    try:
        _refuse_repeated_keys(yaml.compose(text, yaml.SafeLoader), origin)
        return yaml.safe_load(text)
    except yaml.YAMLError as error:
        raise ConfigError(f"{origin} is not valid YAML: {error}") from None


def _refuse_repeated_keys(node: yaml.Node | None, origin: object) -> None:
    """PyYAML would keep the last, and drop a whole earlier section."""
    seen = set()
    for key, value in node.value if isinstance(node, yaml.MappingNode) else []:
        line, name = key.start_mark.line + 1, str(key.value)
        require(name not in seen, f"{origin}, line {line}: '{name}' appears twice. Merge the two.")
        seen.add(name)
        _refuse_repeated_keys(value, origin)


def read_config(path: Path) -> Settings:
    """A config file, with its data paths taken from its own folder."""
    require(path.is_file(), f"{path}: no such config file. `pdlightning init` writes one.")
    settings = _load_yaml(path.read_bytes(), path) or {}
    require(isinstance(settings, dict), f"{path} must hold a mapping of settings.")
    for key in settings:
        require(key in SECTIONS, f"{path}: unknown section '{key}'. {suggest(str(key), SECTIONS)}")
    settings = _normalise(settings)
    for holder, key in data_files(settings):
        named = holder[key]
        files = [str(path.parent / Path(str(one)).expanduser()) for one in listed(named)]
        holder[key] = files if isinstance(named, list) else files[0]
    return settings


def listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def data_files(settings: Settings) -> list[tuple[Settings, str]]:
    """Where the settings name a file, as (mapping, key)."""
    data = settings.get("data", {})
    tables = data.get("tables") or {}
    require(isinstance(tables, dict), "data.tables must map table names to files.")
    places = [(data, "path"), *((tables, name) for name in tables)]
    return [(holder, key) for holder, key in places if holder.get(key)]


def _normalise(settings: Settings) -> Settings:
    for section in {"model", "data", "trainer"} & settings.keys():
        settings[section] = settings[section] or {}
        require(isinstance(settings[section], dict), f"'{section}' must be a mapping of settings.")
    for *parents, kind in COMPONENTS:
        holder = functools.reduce(lambda outer, key: outer.get(key, {}), parents, settings)
        if holder.get(kind) is not None:
            holder[kind] = as_spec(holder[kind], kind)
    return settings


def merge(base: Settings, layer: Settings, path: tuple[str, ...] = ()) -> Settings:
    """`layer` over `base`. Naming another component or class drops the options of the old one."""
    identity = "name" if path in COMPONENTS else "class_path"
    if identity in base and layer.get(identity, base[identity]) != base[identity]:
        return layer
    merged = dict(base)
    for key, value in layer.items():
        both = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = merge(base[key], value, (*path, key)) if both else value
    return merged


def flatten(settings: Mapping[str, Any], prefix: str = "") -> Settings:
    """The settings by dotted name."""
    flat: Settings = {}
    for key, value in settings.items():
        nested = isinstance(value, dict) and value
        flat |= flatten(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat
