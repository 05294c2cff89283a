"""List the installed plugins, without importing any of them."""

import argparse

from pdlightning.errors import PluginError
from pdlightning.settings import registry


def run(command: str, arguments: list[str]) -> None:
    argparse.ArgumentParser("pdlightning plugins", description=__doc__).parse_args(arguments)
    print(f"{'name':<26}{'kind':<13}distribution")
    clashes = []
    for kind in registry.KINDS:
        for name, entries in registry.installed(kind).items():
            for entry in entries:
                print(f"{name:<25} {kind:<13}{registry.distribution(entry)}")
            if len(entries) > 1:
                clashes.append(registry.describe_clash(kind, entries))
    if clashes:
        raise PluginError("\n".join(clashes))
