"""Timing rivals side by side."""

from collections.abc import Callable, Mapping
from statistics import median
from time import perf_counter


def race(
    rivals: Mapping[str, Callable[[], object]], rounds: int, calls: int = 1
) -> dict[str, float]:
    """Each one's median seconds a call. They take turns of `calls`, after an untimed round."""
    seconds: dict[str, list[float]] = {name: [] for name in rivals}
    for _ in range(rounds + 1):
        for name, run in rivals.items():
            start = perf_counter()
            for _ in range(calls):
                run()
            seconds[name].append((perf_counter() - start) / calls)
    return {name: median(times[1:]) for name, times in seconds.items()}
