"""What the terminal shows."""

import contextlib
import sys
import warnings


def prepare() -> None:
    shorten_warnings()
    for stream in (sys.stdout, sys.stderr):  # a console's code page may lack θ
        with contextlib.suppress(AttributeError, ValueError):
            stream.reconfigure(errors="replace")  # type: ignore[union-attr]


def shorten_warnings() -> None:
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
