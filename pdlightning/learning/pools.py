"""Each example's past solutions, which answer the calls that `model.solve_ratio` spares.

Every decomposition step starts new pools, so a checkpoint need not hold them.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from math import ceil
from typing import Any

import numpy as np

from pdlightning.numerics.arrays import Array
from pdlightning.oracles.protocol import Solver
from pdlightning.oracles.workers import Job, Workers

# A pool keeps its latest solutions: up to MOST if they fit in ENTRIES, and FEWEST in any case.
FEWEST, MOST, ENTRIES = 8, 256, 2**18

Pool = Sequence[Array]


class Pools:
    def __init__(self, solve_ratio: float) -> None:
        self.solve_ratio = solve_ratio
        self._pools: dict[int, Pool] = defaultdict(tuple)

    def map(
        self,
        workers: Workers,
        task: Callable[..., Any],
        jobs: Sequence[Job],
        owners: Sequence[int],
        phase: str = "",
    ) -> Iterator[Any]:
        """`Workers.map`, where each job draws on the pool of the example that owns it."""
        done = self._in_waves(workers, task, jobs, owners)
        results = dict(workers.track(done, len(jobs), phase) if phase else done)
        return (results[index] for index in range(len(jobs)))

    def _in_waves(
        self, workers: Workers, task: Callable[..., Any], jobs: Sequence[Job], owners: Sequence[int]
    ) -> Iterator[tuple[int, Any]]:
        """A job sees only what earlier waves found, so the workers' pace changes nothing.

        An example has one job in the first wave, two in the next, then four, and so on.
        """
        waves, seen = defaultdict(list), Counter[int]()
        for index, owner in enumerate(owners):
            seen[owner] += 1
            waves[seen[owner].bit_length()].append(index)
        for wave in waves.values():
            pooled = [
                Job(
                    jobs[i].where,
                    (self.solve_ratio, self._pools[owners[i]], task, jobs[i].arguments),
                )
                for i in wave
            ]
            for index, (result, found) in zip(wave, workers.map(_run, pooled), strict=True):
                self._pools[owners[index]] = _merged(self._pools[owners[index]], found)
                yield index, result


class PooledOracle:
    """Solves the first rows of each call, and gives each other row the best known solution."""

    def __init__(self, oracle: Solver, solve_ratio: float, pool: Pool) -> None:
        self.problem, self.can_solve, self.proximal = (
            oracle.problem,
            oracle.can_solve,
            oracle.proximal,
        )
        self.found: list[Array] = []
        self._oracle, self._solve_ratio, self._pool = oracle, solve_ratio, pool

    def maximize(self, instance: Any, theta: Array) -> Array:
        solved = self._oracle.maximize(instance, self._share(theta))
        return _completed(solved, theta, self._known(solved), 0.0)

    def solve(self, instance: Any, scenario: Any, theta: Array) -> Array:
        solved = self._oracle.solve(instance, scenario, self._share(theta))
        known = self._known(solved)[-len(theta) :]  # a cost may itself take a solve
        return _completed(solved, theta, known, self.problem.costs(instance, known, scenario))

    def _share(self, theta: Array) -> Array:
        return theta[: ceil(self._solve_ratio * len(theta) * (1 - 1e-12))]

    def _known(self, solved: Array) -> Array:
        self.found.extend(solved)
        return np.array(_merged(self._pool, self.found))


def _completed(solved: Array, theta: Array, known: Array, costs: Array | float) -> Array:
    gains = np.einsum("kd,pd->kp", theta[len(solved) :], known) - costs
    return np.concatenate([solved, known[gains.argmax(axis=1)]])


def _merged(pool: Pool, found: Pool) -> Pool:
    """Without repeats, and with the latest last."""
    latest_first = {row.tobytes(): row for row in reversed([*pool, *found])}
    room = min(MOST, max(FEWEST, ENTRIES // len(found[0])))
    return [*latest_first.values()][:room][::-1]


def _run(
    oracle: Solver, solve_ratio: float, pool: Pool, task: Callable[..., Any], arguments: Any
) -> tuple[Any, Pool]:
    pooled = PooledOracle(oracle, solve_ratio, pool)
    return task(pooled, *arguments), pooled.found
