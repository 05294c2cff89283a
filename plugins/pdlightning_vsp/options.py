"""The problem's options that only concern how files are read."""

from dataclasses import dataclass


@dataclass(kw_only=True)
class ReadingOptions:
    """Args:
    known_in_advance: Tables: further columns that feed the forecast, such as the weather.
    """

    known_in_advance: tuple[str, ...] = ()
